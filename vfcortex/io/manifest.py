"""A table that lists betas which another tool has estimated."""

from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import StrPath
from vfcortex.errors import InputError
from vfcortex.io.bids.event_levels import merge_rounded
from vfcortex.io.bids.events import as_fraction
from vfcortex.io.bids.eyes import eyes_in
from vfcortex.io.images.maps import hemisphere_in
from vfcortex.io.tables.cells import squash
from vfcortex.io.tables.numbers import CPD, FRACTION
from vfcortex.io.tables.reading import Column, load_table

_COLUMNS = (
    Column("participant_id", "participant", ("participant", "subject", "sub"), filled=True),
    Column("session_id", "session", ("session", "ses", "visit"), required=False),
    Column("eye", "eye", required=False, filled=True),
    Column("run", required=False, filled=True),
    Column("hemi", aliases=("hemisphere",), required=False),
    Column("file", aliases=("path", "filename", "beta"), filled=True),
    Column("spatial_frequency", "number", ("sf", "frequency"), filled=True, units=CPD),
    Column("contrast", "number", ("michelson_contrast",), filled=True, units=FRACTION),
    Column("units", aliases=("unit",), filled=True),
    Column("baseline", aliases=("constant", "mean", "mean_image"), required=False),
    Column("scale", "number", ("regressor_scale", "scale_factor"), required=False),
    Column("frame", aliases=("row", "volume"), required=False),
    Column("baseline_frame", aliases=("baseline_row",), required=False),
    Column("space", required=False),
)
_DEFAULTS = {"eye": "OU", "run": "1"}
_HEMIS = {
    **dict.fromkeys(("lh", "l", "left"), "lh"),
    **dict.fromkeys(("rh", "r", "right"), "rh"),
    **dict.fromkeys(("both", "bi", "lr"), "both"),
}
_UNITS = {
    **dict.fromkeys(("percent", "psc", "percentsignalchange", "percentchange"), "percent"),
    "raw": "raw",
    "spm": "spm",
}
_SPACES = {"fsnative": "fsnative", "native": "fsnative", "t1w": "T1w"} | {
    f"fsaverage{level}": "fsaverage" for level in ("", "5", "6", "7")
}
VISIT = ["participant_id", "session_id"]
CONDITION = ["eye", "run", "spatial_frequency", "contrast"]


def read_manifest(path: StrPath) -> pd.DataFrame:
    """Read a manifest of betas. The files that it names are not opened.

    Returns
    -------
    pandas.DataFrame
        Indexed by line. ``participant_id session_id eye run hemi file spatial_frequency contrast
        units baseline scale frame baseline_frame space``, each present. ``hemi`` is ``lh``, ``rh``
        or ``both``; ``units`` is ``percent``, ``spm`` or ``raw``; paths are `pathlib.Path`.
    """
    path = Path(path)
    table = load_table(path, _COLUMNS)
    rows = table.frame.assign(**{k: v for k, v in _DEFAULTS.items() if k not in table.frame})
    rows = rows.reindex(columns=[column.name for column in _COLUMNS])
    if rows.empty:
        raise InputError(path, "lists no betas", "Give a line for each file and condition")
    if "eye" not in table.frame:
        _refuse_unstated_eyes(path, rows)
    for name in ("participant_id", "session_id", "run"):
        # A numeric column that has been through floating point writes 1 as 1.0.
        rows[name] = rows[name].map(lambda label: label.removesuffix(".0"), na_action="ignore")
    for name in ("session_id", "frame", "baseline_frame"):
        rows[name] = rows[name].astype(object)
    for name in ("file", "baseline"):
        paths = [None if pd.isna(t) else path.parent / t.replace("\\", "/") for t in rows[name]]
        rows[name] = pd.Series(paths, rows.index, object)
    rows["run"] = rows["run"].str.replace(r"(?i)^(run[-_ ]?)?0*(?=\d)", "", regex=True)
    if table.units.get("contrast") != FRACTION["%"]:
        rows["contrast"] = as_fraction(rows["contrast"])
    (rows,) = merge_rounded([rows])

    units = rows["units"].str.replace("%", "percent")
    remedy = "Write percent for percent signal change, or spm or raw with a baseline"
    rows["units"] = _choose(path, units, _UNITS, remedy)
    rows["hemi"] = _hemispheres(path, rows)
    remedy = "Give betas in fsnative, fsaverage or T1w space; MNI volumes cannot be used"
    rows["space"] = _choose(path, rows["space"], _SPACES, remedy)
    _check_values(path, rows)
    _check_conditions(path, rows)
    return rows


def _refuse(path: Path, wrong: pd.Series, cause: str, remedy: str) -> None:
    if wrong.any():
        raise InputError(path, f"line {wrong.idxmax()} {cause}", remedy)


def _refuse_unstated_eyes(path: Path, rows: pd.DataFrame) -> None:
    """Without an eye column all betas are of both eyes, which their labels may contradict."""
    for name in ("run", "file"):
        # In a file's name, left and right may be hemispheres.
        named = {eye for text in rows[name].unique() for eye in eyes_in(text, sides=name == "run")}
        if len(named) > 1:
            cause = f"has no eye column, though its {name}s seem to name both eyes"
            raise InputError(path, cause, "Add an eye column, with OD, OS or OU on each line")


def _choose(path: Path, texts: pd.Series, known: dict[str, str], remedy: str) -> pd.Series:
    chosen = pd.Series(
        [None if pd.isna(t) else known.get(squash(t)) for t in texts], texts.index, object
    )
    wrong = texts.notna() & chosen.isna()
    _refuse(path, wrong, f"has {texts.name} {texts[wrong.idxmax()]!r}, which is not known", remedy)
    return chosen


def _hemispheres(path: Path, rows: pd.DataFrame) -> pd.Series:
    stated = _choose(path, rows["hemi"], _HEMIS, "Write lh or rh, or leave it empty for a volume")
    named = pd.Series([hemisphere_in(file.name) for file in rows["file"]], rows.index, object)
    wrong = stated.notna() & named.notna() & (stated != named)
    _refuse(path, wrong, "gives a hemi that its file's name contradicts", "Correct the wrong one")
    hemis = stated.where(stated.notna(), named)
    hemis = hemis.where(hemis.notna(), "both")
    other = [hemisphere_in(file.name) if file else None for file in rows["baseline"]]
    wrong = pd.Series([o not in (None, h) for o, h in zip(other, hemis, strict=True)], rows.index)
    _refuse(path, wrong, "has a baseline named for another hemisphere", "Give its own")
    return hemis


def _check_values(path: Path, rows: pd.DataFrame) -> None:
    _refuse(
        path,
        ~rows["contrast"].between(0, 1, "right"),
        "has a contrast that is not above 0 and up to 100%",
        "List gratings only. If rest has a beta of its own, subtract it from the others first",
    )
    _refuse(
        path,
        ~rows["spatial_frequency"].between(0, 100, "right"),
        "has a spatial_frequency out of range",
        "Give cycles per degree, up to 100",
    )
    raw = rows["units"] != "percent"
    _refuse(
        path,
        raw & rows["baseline"].isna(),
        "is in raw units, but has no baseline",
        "Add a baseline column that names the run's constant beta, or its mean image",
    )
    _refuse(
        path,
        raw & ~rows["scale"].between(0, np.inf, "neither"),
        "is in raw units, but has no scale above 0",
        "Add a scale column with the height that the regressor reaches in a long block; "
        "for SPM's canonical HRF and events that have durations, that is 1",
    )
    _refuse(
        path,
        ~raw & (rows["baseline"].notna() | (rows["scale"].fillna(1) != 1)),
        "is in percent, yet has a baseline or a scale",
        "Write spm or raw as its units, or remove them",
    )


def _check_conditions(path: Path, rows: pd.DataFrame) -> None:
    sessions = rows.groupby("participant_id")["session_id"].transform("count")
    wrong = rows["session_id"].isna() & (sessions > 0)
    _refuse(path, wrong, "has no session, though this participant's others do", "Fill it in")
    _refuse(
        path,
        rows.duplicated([*VISIT, *CONDITION, "hemi"]),
        "repeats an earlier line's condition",
        "Tell them apart with a run, eye or hemi column, or remove one",
    )
    _refuse(
        path,
        rows.duplicated(["file", "frame", "hemi"]),
        "names the same beta as an earlier line",
        "Give each condition its own file, or its own frame of the file",
    )
    sides = rows.groupby([*VISIT, *CONDITION], dropna=False)["hemi"].transform(
        lambda hemis: " ".join(sorted(hemis))
    )
    _refuse(
        path,
        ~sides.isin(["both", "lh rh"]),
        "has no partner for the other hemisphere",
        "List each condition once for lh and once for rh, or once as a volume",
    )
