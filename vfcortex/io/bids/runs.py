"""Finding runs, and their companions, in a BIDS study and its fMRIPrep derivatives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os.path import lexists
from pathlib import Path

from vfcortex.io.bids.events import is_placeholder
from vfcortex.io.bids.inheritance import entities
from vfcortex.io.files import is_present, listing

# In order of preference.
SPACES = ("fsnative", "fsaverage", "fsaverage6", "fsaverage5", "T1w")
_SURFACE_ENDINGS = (".gii", ".gii.gz", ".mgh", ".mgz")
_VOLUME_ENDINGS = (".nii.gz", ".nii")
_APERTURE_ENDINGS = ("_aperture.npz", "_aperture.npy")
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
    other_bold
        Its preprocessed BOLD in any other space, whose sidecars may say more.
    """

    name: str
    raw: Path
    bold: Mapping[str, Mapping[str, Path]]
    events: Path | None
    aperture: Path | None
    confounds: Path | None
    other_bold: tuple[Path, ...] = ()

    @property
    def entities(self) -> dict[str, str]:
        return entities(self.name)

    @property
    def task(self) -> str:
        return self.entities.get("task", "")

    @property
    def has_own_events(self) -> bool:
        """False if it has no events, or inherits them from a file that other runs may share."""
        return self.events is not None and _key(self.events) == _key(self.raw)

    @property
    def described_files(self) -> list[Path]:
        """The files whose sidecars describe the run."""
        preprocessed = (path for files in self.bold.values() for path in files.values())
        return [path for path in (self.events, self.raw, *preprocessed) if path]


def _key(path: Path) -> RunKey:
    return tuple(sorted(item for item in entities(path).items() if item[0] not in _FILE_ENTITIES))


def _name(path: Path) -> str:
    parts = path.name.partition(".")[0].split("_")
    return "_".join(p for p in parts if "-" in p and p.partition("-")[0] not in _FILE_ENTITIES)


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
    if found.get("part", "mag") != "mag":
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


def _is_series(path: Path) -> bool:
    return "_bold." in path.name and path.suffix not in (".json", ".html", ".svg")


def _inherited(folders: list[list[Path]], key: RunKey, endings: tuple[str, ...]) -> list[Path]:
    """The nearest and most specific files with such an ending whose entities are all the run's.

    There are several if the run has one for each echo or part. That of the whole run is first.
    """
    for files in folders:
        applying = [
            path for path in files if path.name.endswith(endings) and set(_key(path)) <= set(key)
        ]
        if applying:
            most = max(len(_key(path)) for path in applying)
            own = (path for path in applying if len(_key(path)) == most)
            return sorted(own, key=lambda path: len(entities(path)))
    return []


def _real_events(files: list[Path]) -> Path | None:
    """Converters write an empty events file for each echo, and people fill in only one."""
    for path in files[:-1]:
        if not (path.is_file() and is_placeholder(path)):
            return path
    return files[-1] if files else None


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
        (*folder.relative_to(root).parts, "")[:2]
        for root in (bids_dir, fmriprep_dir)
        for pattern in ("sub-*", "sub-*/ses-*")
        for folder in root.glob(pattern)
        # A link that leads nowhere may hide data, so it is kept, to be refused by name.
        if "." not in folder.name and (lexists(folder / "func") or not folder.exists())
    }
    for participant, session in sorted(found):
        yield participant, session or None


def find_bold(files: list[Path]) -> dict[RunKey, dict[str, dict[str, Path]]]:
    """The usable BOLD among some files: by run, by space, and as ``lh``, ``rh`` or ``volume``."""
    bold: dict[RunKey, dict[str, dict[str, Path]]] = {}
    # The series that combines a run's echoes comes before any one of them.
    for path in sorted(files, key=lambda path: "echo" in entities(path)):
        if part := _bold_part(path):
            bold.setdefault(_key(path), {}).setdefault(part[0], {}).setdefault(part[1], path)
    return bold


def find_runs(
    bids_dir: Path, fmriprep_dir: Path, participant: str, session: str | None
) -> list[RunFiles]:
    """Every run of a visit that has BOLD, raw or preprocessed, or events of its own."""
    place = Path(participant, session or "", "func")
    folders = (place, *place.parents)
    for folder in folders[1:-1]:
        is_present(fmriprep_dir / folder)
    raw, derived = [listing(bids_dir / folder) for folder in folders], listing(fmriprep_dir / place)
    bold = find_bold(derived)
    names = {
        key: _name(next(iter(next(iter(spaces.values())).values()))) for key, spaces in bold.items()
    }
    for path in raw[0]:
        key = _key(path)
        if path.name.endswith("_events.tsv") and (
            key in names or not any(set(key) <= set(other) for other in names)
        ):
            names[key] = _name(path)
    series = [path for path in derived if _is_series(path) and not _bold_part(path)]
    for path in (*filter(_is_series, raw[0]), *series):
        names.setdefault(_key(path), _name(path))
    confounds = {
        _key(path): path
        for path in derived
        if path.name.endswith(("confounds_timeseries.tsv", "confounds_regressors.tsv"))
    }
    return [
        RunFiles(
            name=name,
            raw=bids_dir / place / _raw_name(name, raw[0]),
            bold=bold.get(key, {}),
            events=_real_events(_inherited([*raw, derived], key, ("_events.tsv",))),
            aperture=next(iter(_inherited([*raw, derived], key, _APERTURE_ENDINGS)), None),
            confounds=confounds.get(key),
            other_bold=tuple(path for path in series if _key(path) == key),
        )
        for key, name in sorted(names.items(), key=lambda item: item[1])
    ]
