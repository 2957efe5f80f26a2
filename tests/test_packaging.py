import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

PROJECT = Path(__file__).parents[1]
FOLDERS = {"vfcortex": "vfcortex"} | {n: f"vfcortex/{n}" for n in ("normative", "reports", "cli")}


def test_the_wheel_holds_every_source_file_in_one_package(tmp_path):
    expected = set()
    for folder, installed in FOLDERS.items():
        clutter = shutil.ignore_patterns("__pycache__", ".*")
        copy = shutil.copytree(PROJECT / folder, tmp_path / folder, ignore=clutter)
        expected |= {f"{installed}/{p.relative_to(copy)}" for p in copy.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, tmp_path)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", tmp_path]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
