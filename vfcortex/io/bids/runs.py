"""Finding runs, and their companions, in a BIDS study and its fMRIPrep derivatives."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from vfcortex.errors import InputError, listed
from vfcortex.io.bids.inheritance import entities

# In order of preference.
SPACES = ("fsnative", "fsaverage", "fsaverage6", "fsaverage5", "T1w")
_SURFACE_ENDINGS = (".gii", ".gii.gz", ".mgh", ".mgz")
_VOLUME_ENDINGS = (".nii.gz", ".nii")
_SIDES = {"l": "lh", "lh": "lh", "r": "rh", "rh": "rh"}
# These tell one run's files apart, not one run from another.
_FILE_ENTITIES = {"space", "hemi", "desc", "den", "res", "echo", "part", "recording"}

RunKey = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class RunFiles:
    """One run's files.

    Attributes
    ----------
    name
        Its BIDS name, without a suffix.
    raw
        Where its raw BOLD file is or would be, from which sidecars are inherited.
    bold
        For each space, the ``lh`` and ``rh`` files, or the ``volume``.
    """

    name: str
    raw: Path
    bold: Mapping[str, Mapping[str, Path]]
    events: Path | None
    aperture: Path | None
    confounds: Path | None

    @property
    def entities(self) -> dict[str, str]:
        return entities(self.name)


def _key(path: Path) -> RunKey:
    return tuple(sorted(item for item in entities(path).items() if item[0] not in _FILE_ENTITIES))


def _name(path: Path) -> str:
    parts = path.name.partition(".")[0].split("_")
    return "_".join(p for p in parts if "-" in p and p.partition("-")[0] not in _FILE_ENTITIES)


def _listing(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if not path.name.startswith("."))


def hemisphere_of(path: Path) -> str | None:
    """``lh`` or ``rh``, if a file's name has ``hemi-L``, or begins as FreeSurfer's do."""
    start = path.name[:2] if path.name[2:3] == "." else ""
    return _SIDES.get(entities(path).get("hemi", start).lower())


def _bold_part(path: Path) -> tuple[str, str] | None:
    """The space, and ``lh``, ``rh`` or ``volume``, if this is preprocessed BOLD that we can use."""
    found = entities(path)
    space, suffix = found.get("space"), path.name.partition(".")[0].rpartition("_")[2]
    if space not in SPACES or found.get("desc", "preproc") != "preproc":
        return None
    if space == "T1w":
        return (
            (space, "volume") if suffix == "bold" and path.name.endswith(_VOLUME_ENDINGS) else None
        )
    hemi = hemisphere_of(path)
    # Older fMRIPrep names have no suffix: …_space-fsnative_hemi-L.func.gii.
    if hemi and path.name.endswith(_SURFACE_ENDINGS) and (suffix == "bold" or "-" in suffix):
        return space, hemi
    return None


def _inherited(folders: list[list[Path]], key: RunKey, endings: tuple[str, ...]) -> Path | None:
    """The nearest file with such an ending whose entities are all the run's."""
    for files in folders:
        applying = [
            path for path in files if path.name.endswith(endings) and set(_key(path)) <= set(key)
        ]
        if applying:
            return max(applying, key=lambda path: len(_key(path)))
    return None


def _raw_name(name: str, files: list[Path]) -> str:
    """The raw BOLD file's name. A multi-echo run has sidecars only under its echoes' names."""
    key = _key(Path(name))
    found = (entities(path) for path in files if "_bold." in path.name and _key(path) == key)
    own = next((each for each in found if each.get("part", "mag") == "mag"), {})
    parts = [f"{entity}-{own[entity]}" for entity in ("echo", "part") if entity in own]
    return "_".join([name, *parts, "bold.nii.gz"])


def sessions(bids_dir: Path, fmriprep_dir: Path) -> Iterator[tuple[str, str | None]]:
    """Each participant and session with functional data, raw or preprocessed."""
    found = {
        folder.relative_to(root).parts[:-1]
        for root in (bids_dir, fmriprep_dir)
        for pattern in ("sub-*/func", "sub-*/ses-*/func")
        for folder in root.glob(pattern)
    }
    for participant, *session in sorted(found):
        yield participant, session[0] if session else None


def find_runs(
    bids_dir: Path, fmriprep_dir: Path, participant: str, session: str | None
) -> list[RunFiles]:
    """Every run of a visit that has preprocessed BOLD, or events of its own."""
    place = Path(participant, session or "", "func")
    derived = _listing(fmriprep_dir / place)
    above = [_listing(bids_dir / folder) for folder in (place, *place.parents)] + [derived]
    bold: dict[RunKey, dict[str, dict[str, Path]]] = defaultdict(lambda: defaultdict(dict))
    names: dict[RunKey, str] = {}
    for path in derived:
        if part := _bold_part(path):
            bold[_key(path)][part[0]].setdefault(part[1], path)
            names.setdefault(_key(path), _name(path))
    for path in above[0]:
        key = _key(path)
        if path.name.endswith("_events.tsv") and (
            key in names or not any(set(key) <= set(other) for other in names)
        ):
            names[key] = _name(path)
    confounds = {
        _key(path): path
        for path in derived
        if path.name.endswith(("confounds_timeseries.tsv", "confounds_regressors.tsv"))
    }
    return [
        RunFiles(
            name=name,
            raw=bids_dir / place / _raw_name(name, above[0]),
            bold={space: dict(files) for space, files in bold[key].items()},
            events=_inherited(above, key, ("_events.tsv",)),
            aperture=_inherited(above, key, ("_aperture.npz", "_aperture.npy")),
            confounds=confounds.get(key),
        )
        for key, name in sorted(names.items(), key=lambda item: item[1])
    ]


def fmriprep_folder(bids_dir: Path) -> Path:
    usual = bids_dir / "derivatives" / "fmriprep"
    # Before version 21, fMRIPrep made its own folder inside the one that it was given.
    return usual / "fmriprep" if (usual / "fmriprep").is_dir() else usual


def subjects_folders(bids_dir: Path, fmriprep_dir: Path) -> list[Path]:
    return [
        fmriprep_dir / "sourcedata" / "freesurfer",
        bids_dir / "derivatives" / "freesurfer",
        fmriprep_dir.parent / "freesurfer",
    ]


def find_subject(folders: list[Path], participant: str, sessions: list[str | None]) -> Path:
    """The FreeSurfer subject of the first of these sessions that has one, else the person's own."""
    names = [f"{participant}_{session}" if session else participant for session in sessions]
    for name in (*names, participant, participant.removeprefix("sub-")):
        for folder in folders:
            if (folder / name / "surf").is_dir():
                return folder / name
    # fMRIPrep names a subject for the sessions that it was made from, as in sub-01_ses-1+2.
    for folder in folders:
        found = sorted(path.parent for path in folder.glob(f"{participant}_ses-*/surf"))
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


def find_transform(fmriprep_dir: Path, participant: str, session: str | None) -> Path | None:
    """fMRIPrep's transform between FreeSurfer's scan and its own T1w."""
    for place in (session or "", "", "ses-*"):
        for ends in ("from-fsnative_to-T1w", "from-T1w_to-fsnative"):
            pattern = Path(participant, place, "anat", f"sub-*_{ends}_mode-image_xfm.txt")
            for path in sorted(fmriprep_dir.glob(str(pattern))):
                return path
    return None
