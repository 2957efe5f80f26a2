"""The demo, installed outside the checkout from a wheel and from a git URL, and its time."""

import sys
import tempfile
from pathlib import Path

from processes import timed
from targets import Scoreboard

PROJECT = Path(__file__).resolve().parents[1]


def main() -> None:
    board = Scoreboard()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        timed("git", "clone", "--quiet", PROJECT, folder / "clone")
        timed(sys.executable, "-m", "build", "--wheel", "--outdir", folder, folder / "clone")
        sources = {"wheel": next(folder.glob("*.whl")), "git": f"git+{PROJECT.as_uri()}"}
        for name in sys.argv[1:] or sources:
            programs = folder / name / "bin"
            timed(sys.executable, "-m", "venv", folder / name)
            timed(programs / "pip", "install", "--quiet", sources[name])
            seconds, _ = timed(programs / "vfcortex", "demo", f"{name}-demo", cwd=folder)
            reports = len(list((folder / f"{name}-demo").rglob("*.pdf")))
            board.figure(f"{name}: first demo, {reports} PDFs", seconds, high=90, unit=" s")
    board.finish()


if __name__ == "__main__":
    main()
