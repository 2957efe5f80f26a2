"""Run every benchmark, or those named: ``python benchmarks/run.py [NAME ...]``.

Exits 0 unless a benchmark stops, misses a target that it used to meet, or misses a known one by
more than before. Each one's output is kept in ``build/benchmarks``.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
LOGS = FOLDER.parent / "build" / "benchmarks"


def benchmarks() -> dict[str, Path]:
    """The scripts that keep a scoreboard. The other files here are their shared code."""
    scripts = (path for path in sorted(FOLDER.glob("*.py")) if path.name != Path(__file__).name)
    return {path.stem: path for path in scripts if "__main__" in path.read_text("utf-8")}


def run(script: Path) -> tuple[bool, list[str]]:
    """Whether a benchmark passed, and the lines that it printed."""
    environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
    lines = []
    with subprocess.Popen(
        [sys.executable, "-u", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env=environment | {"PYTHONIOENCODING": "utf-8"},
    ) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line.rstrip())
    return process.returncode == 0, lines


def main(names: list[str]) -> int:
    known = benchmarks()
    if unknown := sorted(set(names) - set(known)):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from {', '.join(known)}.")
    LOGS.mkdir(parents=True, exist_ok=True)
    summary, failed = [], 0
    for name in names or known:
        print(f"\n== {name}", flush=True)
        start = time.perf_counter()
        passed, lines = run(known[name])
        (LOGS / f"{name}.txt").write_text("\n".join(lines) + "\n", "utf-8")
        failed += not passed
        seconds = time.perf_counter() - start
        summary.append(f"{name}: {'passed' if passed else 'FAILED'} in {seconds:.0f} s")
        summary += [f"    {line}" for line in lines if "MISSED" in line or "SKIPPED" in line]
    print("\n== Summary", *summary, sep="\n")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
