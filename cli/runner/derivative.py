"""The top of the output folder, as a BIDS derivative."""

from pathlib import Path

from vfcortex.cli.runner.cache import OutputCache
from vfcortex.errors import InputError
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.stored.sidecar import read_json, write_json
from vfcortex.measuring.study import Study
from vfcortex.version import __version__

_DESCRIPTION = "dataset_description.json"
# BIDS has no names yet for these.
_IGNORED = """*_sectors.*
*_table.*
*_report.*
*_failed.txt
maps
progress
group
norms.json
index.html
"""
_README = """Visual fields measured from fMRI by vfcortex. Research use only.

Start with index.html. Each visit has a sector table (*_sectors.tsv) and a report (*_report.pdf).
The JSON file beside each table gives its units, settings, software versions and inputs.
"""


def check_output_folder(root: Path, study: Study) -> None:
    """Refuse a folder that holds inputs, or another tool's outputs."""
    if root.is_file():
        raise InputError(root, "is a file", "Name a folder for the outputs")
    inputs = [study.fmriprep, *study.subjects, *study.folder.glob("sub-*")]
    inside = any(root.resolve().is_relative_to(path.resolve()) for path in inputs if path.is_dir())
    theirs = False
    if (root / _DESCRIPTION).is_file():
        makers = read_json(root / _DESCRIPTION).get("GeneratedBy")
        theirs = "'vfcortex'" not in str(makers)
    if theirs or inside or root.resolve() == study.folder.resolve():
        raise InputError(
            root,
            "belongs to another data set, which is never modified",
            f"Choose a folder of its own, such as {study.folder / 'derivatives' / 'vfcortex'}",
        )


def study_name(study: Study) -> str:
    path = study.folder / _DESCRIPTION
    return str((path.exists() and read_json(path).get("Name")) or "Visual fields")


def start_derivative(root: Path, study: Study) -> None:
    """Describe the output folder."""
    simulated = study.simulated()
    description = {
        "Name": "vfcortex visual fields" + (" (SIMULATED)" if simulated else ""),
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "vfcortex", "Version": __version__}],
        "Simulated": simulated,
    }
    cache, key = OutputCache(root, root, "dataset"), {"described": description}
    with cache.locked():
        if cache.record()["steps"] == key and (root / _DESCRIPTION).is_file():
            return
        with cache.staging(key, keep=("README", ".bidsignore")) as stage:
            write_json(stage / _DESCRIPTION, description)
            for name, text in (("README", _README), (".bidsignore", _IGNORED)):
                if not (root / name).exists():
                    write_text(stage / name, text)
