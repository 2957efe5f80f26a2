"""The benchmarks' bookkeeping: what counts as worse, and what the one command then does."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
SCRIPT = """from targets import Scoreboard
if __name__ == "__main__":
    board = Scoreboard()
    board.figure("found", {}, low=90, known={})
    board.finish()
"""


@pytest.mark.parametrize(
    ("value", "known", "status", "words"),
    [
        (95, None, 0, "a: passed"),
        (80, 80, 0, "MISSED (known)"),
        (79, 80, 1, "MISSED (worse)"),
        (89, None, 1, "MISSED (worse)"),
        ("float('nan')", 80, 1, "MISSED (worse)"),
        ("1 / 0", None, 1, "a: FAILED"),
    ],
)
def test_the_run_fails_only_if_something_got_worse(tmp_path, value, known, status, words):
    folder = tmp_path / "benchmarks"
    folder.mkdir()
    for name in ("run.py", "targets.py"):
        shutil.copy(BENCHMARKS / name, folder)
    (folder / "a.py").write_text(SCRIPT.format(value, known))
    (folder / "b.py").write_text(SCRIPT.format(100, None))
    done = subprocess.run([sys.executable, folder / "run.py"], capture_output=True, text=True)
    summary = done.stdout.partition("== Summary")[2]
    assert done.returncode == status and words in summary and "b: passed" in summary
