"""fMRIPrep's folders, and how its versions differ in slice timing and FreeSurfer subjects."""

import re
from collections.abc import Sequence
from os.path import lexists
from pathlib import Path

from vfcortex.errors import InputError, listed
from vfcortex.io.bids.inheritance import entities, inherited_sidecar, number_field
from vfcortex.io.bids.runs import RunFiles, find_bold
from vfcortex.io.files import is_present, listing
from vfcortex.io.images.bold import read_header
from vfcortex.io.images.surfaces import count_vertices
from vfcortex.io.stored.sidecar import read_json
from vfcortex.io.tables.text import decode, read_bytes

# From this version, a FreeSurfer subject is named for the session of its T1w: sub-01_ses-1.
_SESSION_SUBJECTS = (25, 2)
# Seconds. A StartTime beyond this is in some other unit.
_LATEST_START = 60.0


def fmriprep_folder(bids_dir: Path) -> Path:
    usual = bids_dir / "derivatives" / "fmriprep"
    # Before version 21, fMRIPrep made its own folder inside the one that it was given.
    return usual / "fmriprep" if (usual / "fmriprep").is_dir() else usual


def subjects_folders(bids_dir: Path, fmriprep_dir: Path) -> list[Path]:
    """Where FreeSurfer's subjects may be, the likeliest first."""
    return [
        fmriprep_dir / "sourcedata" / "freesurfer",
        bids_dir / "derivatives" / "freesurfer",
        fmriprep_dir.parent / "freesurfer",
    ]


def fmriprep_version(fmriprep_dir: Path) -> tuple[int, int] | None:
    """The first two numbers of the version that wrote a folder, if it was fMRIPrep."""
    path = fmriprep_dir / "dataset_description.json"
    about = read_json(path) if is_present(path) else {}
    # Versions before 20.2 wrote PipelineDescription.
    makers = about.get("GeneratedBy", about.get("PipelineDescription"))
    for maker in makers if isinstance(makers, list) else [makers]:
        if isinstance(maker, dict) and str(maker.get("Name")).lower() == "fmriprep":
            found = re.match(r"v?(\d+)\.(\d+)", str(maker.get("Version")))
            return (int(found[1]), int(found[2])) if found else None
    return None


def start_time(run: RunFiles, fmriprep_dir: Path, tr: float) -> tuple[float | None, str]:
    """When the first volume was sampled, in seconds, and a remark if that had to be inferred.

    Slice-timing correction moves it into the TR. fMRIPrep records that as ``StartTime`` only from
    version 20.2.4. Earlier versions corrected every run that had ``SliceTiming``, to the middle of
    the slices' times. The result is None for a run that was not corrected and states no time.
    """
    # It is the same in every space, and older surface files have no sidecar of their own.
    files = [*(path for space in run.bold.values() for path in space.values()), *run.other_bold]
    sidecars = {path: inherited_sidecar(path) for path in files}
    for path, fields in sidecars.items():
        if (start := number_field(fields, "StartTime", path)) is not None:
            if abs(start) > _LATEST_START:
                raise InputError(path, f"its StartTime is {start:g}", "Give it in seconds")
            return start, ""
    times = inherited_sidecar(run.raw).get("SliceTiming")
    timed = isinstance(times, list) and len(times) > 1
    stated = (fields.get("SliceTimingCorrected") for fields in sidecars.values())
    corrected = next((value for value in stated if value is not None), None)
    log = _log(run, fmriprep_dir)
    if corrected is None:
        corrected = _reported_correction(run, fmriprep_dir)
    if corrected is None and timed and fmriprep_version(fmriprep_dir):
        corrected = not re.search(r"(?m)^ignore = .*slicetiming", log)
    if corrected is not True:
        return None, ""
    chosen = re.search(r"(?m)^slice_time_ref = ([01](?:\.\d+)?)", log)
    first, last = 0.0, tr
    if (
        isinstance(times, list)
        and timed
        and all(isinstance(t, int | float) and 0 <= t < tr for t in times)
    ):
        first, last = min(times), max(times)
    start = first + (float(chosen[1]) if chosen else 0.5) * (last - first)
    return start, f"slice-time corrected with no StartTime, so taken as sampled at {start:.3g} s"


def records(run: RunFiles, fmriprep_dir: Path) -> list[Path]:
    """fMRIPrep's summary of a run, and its settings each time that it ran, the latest last."""
    subject = fmriprep_dir / f"sub-{run.entities.get('sub')}"
    summaries = [
        path
        for path in listing(subject / "figures")
        if path.name.endswith("desc-summary_bold.html")
        and run.entities.items() <= entities(path).items()
    ]
    return [*summaries[:1], *sorted(subject.glob("log/*/fmriprep.toml"))]


def _text(path: Path) -> str:
    return decode(path, read_bytes(path))[0]


def _log(run: RunFiles, fmriprep_dir: Path) -> str:
    logs = [path for path in records(run, fmriprep_dir) if path.suffix == ".toml"]
    return _text(logs[-1]) if logs else ""


def _reported_correction(run: RunFiles, fmriprep_dir: Path) -> bool | None:
    for path in records(run, fmriprep_dir):
        if said := re.search(r"Slice timing correction: (\w+)", _text(path)):
            return said[1] == "Applied"
    return None


def find_transform(fmriprep_dir: Path, participant: str, session: str | None) -> Path | None:
    """fMRIPrep's transform between FreeSurfer's scan and its own T1w."""
    for place in (session or "", "", "ses-*"):
        for ends in ("from-fsnative_to-T1w", "from-T1w_to-fsnative"):
            pattern = Path(participant, place, "anat", f"sub-*_{ends}_mode-image_xfm.txt")
            for path in sorted(fmriprep_dir.glob(str(pattern))):
                return path
    return None


def _subjects(folders: Sequence[Path], names: Sequence[str]) -> list[Path]:
    """The subjects of these names or patterns that exist, in the order of the names."""
    found = (path for name in names for folder in folders for path in _named(folder, name))
    return list(
        dict.fromkeys(path for path in found if lexists(path / "surf") or not path.exists())
    )


def _named(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(name)) if "*" in name else [folder / name] * lexists(folder / name)


def find_subject(folders: Sequence[Path], participant: str, sessions: Sequence[str | None]) -> Path:
    """The FreeSurfer subject of the first of these sessions that has one, else the person's own."""
    names = [f"{participant}_{session}" if session else participant for session in sessions]
    if found := _subjects(folders, [*names, participant, participant.removeprefix("sub-")]):
        return found[0]
    # fMRIPrep names a subject for the sessions that it was made from, as in sub-01_ses-1+2.
    for folder in folders:
        found = _subjects([folder], [f"{participant}_ses-*"])
        if len(found) > 1:
            raise InputError(
                folder,
                f"has the subjects {listed([path.name for path in found])}, and none is a visit's",
                f"Link the one that the data were sampled on as {participant}",
            )
        if found:
            return found[0]
    raise InputError(
        folders[0] / participant,
        "there is no FreeSurfer subject with a surf folder here",
        "Say where the subjects are with --fs-subjects-dir",
    )


def subject_used(
    folders: Sequence[Path], fmriprep_dir: Path, participant: str, sessions: Sequence[str | None]
) -> Path:
    """The FreeSurfer subject that the first of a person's ``sessions`` was preprocessed with.

    Each run of recon-all gives a mesh its own number of vertices, so the session's surface files
    decide if they can. Otherwise the subject is the one that this version of fMRIPrep would use.
    """
    session, version = sessions[0], fmriprep_version(fmriprep_dir)
    found = _subjects(folders, [participant, participant.removeprefix("sub-"), f"{participant}_*"])
    if len(found) < 2:
        return find_subject(folders, participant, sessions)
    bold = find_bold(listing(fmriprep_dir / participant / (session or "") / "func")).values()
    native = [run["fsnative"]["lh"] for run in bold if "lh" in run.get("fsnative", {})]
    transform = find_transform(fmriprep_dir, participant, session)
    if version is not None and version < _SESSION_SUBJECTS:
        first = None
    elif transform is not None and (version is not None or not native):
        first = (label := entities(transform).get("ses")) and f"ses-{label}"
    else:
        first = session if native or not bold else None
    by_name = find_subject(folders, participant, [first or None, None, *sessions])
    size = (
        read_header(native[0]).n_vertices
        if native
        else _anatomical_size(fmriprep_dir, participant, session)
    )
    fitting = (path for path in (by_name, *found) if size and count_vertices(path, "lh") == size)
    return next(fitting, by_name)


def _anatomical_size(fmriprep_dir: Path, participant: str, session: str | None) -> int | None:
    """The number of vertices in fMRIPrep's own copy of the left hemisphere's pial surface."""
    for place in (session or "", "", "ses-*"):
        for path in sorted(
            fmriprep_dir.glob(str(Path(participant, place, "anat/*_pial.surf.gii")))
        ):
            if (
                entities(path).get("hemi") == "L"
                and "space" not in entities(path)
                and path.is_file()
            ):
                points = re.search(rb'Dim0="(\d+)"', read_bytes(path))
                return int(points[1]) if points else None
    return None
