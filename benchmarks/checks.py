"""How often the checks on the images fault a sound visit, and how often they find a planted fault.

Each visit is one simulated eye: healthy, partly blind or wholly blind, in turn. Its protocol, TR,
noise and format are drawn at random.
Run as ``python benchmarks/checks.py [sound] [faults] [real]``.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Scoreboard

import vfcortex
from vfcortex.models.design import HIGH_PASS, Run
from vfcortex.models.glm.hrf import SPM
from vfcortex.quality import copies
from vfcortex.quality.judgement import check_timing
from vfcortex.quality.timing import Timing, best_timing, fit_timing
from vfcortex.simulate.people import DEFECTS, Defect

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import signal_scans
from studies import as_volume, one_visit

REAL = Path(__file__).resolve().parents[2] / "shared" / "data"
SOUND_VISITS = 200
VISITS_PER_FAULT = 12
FIELDS = ("healthy", "partly blind", "wholly blind")
ONE_RUN = {"gratings": 1}
WITH_PRF = {"gratings": 1, "prf": 1}
PROTOCOLS = (ONE_RUN, {"gratings": 2}, WITH_PRF, {"ncsf": 1}, {"clinical": 1})
PROTOCOL_SHARES = (0.45, 0.25, 0.15, 0.1, 0.05)
SPACES = ("surface", "volume", "volume with anatomy")
SPACE_SHARES = (0.5, 0.25, 0.25)


@dataclass(frozen=True)
class Fault:
    """A mistake, the words that must report it, and the kind of visit that it is planted in."""

    plant: Callable[[Path], None]
    words: str
    runs: dict[str, int]
    space: str = "surface"


def denoised_copy(study: Path) -> None:
    signal_scans.copy_run(study, "run-1", "run-2")
    signal_scans.edit_bold(study, lambda data: (data + np.roll(data, 1, axis=1)) / 2, "run-2")


move_7_mm = partial(signal_scans.move_volumes, millimetres=(2, -3, 6))
FAULTS = {
    "onsets 4 s late": Fault(partial(signal_scans.shift_onsets, seconds=4), "it should", ONE_RUN),
    "volume 7 mm away": Fault(move_7_mm, "misaligned", ONE_RUN, "volume with anatomy"),
    "the same, no tissue contrast": Fault(move_7_mm, "misaligned", ONE_RUN, "volume"),
    "aperture upside down": Fault(
        partial(signal_scans.edit_aperture, change=lambda frames: frames[:, ::-1]),
        "up and down are mirrored",
        WITH_PRF,
    ),
    "a smoothed copy of a run": Fault(denoised_copy, "copies of one acquisition", ONE_RUN),
    "fractions for percent": Fault(
        partial(signal_scans.edit_bold, change=lambda data: signal_scans.percent(data) / 100),
        "fractions, not percent",
        ONE_RUN,
    ),
}


def simulate(folder: Path, seed: int, runs: dict[str, int], space: str) -> Path:
    """A sound visit, with things that the checks do not assume: saturation, spikes and a sinus."""
    rng = np.random.default_rng([seed, 1])
    partial_loss = Defect(rng.choice(DEFECTS[:-1]), rng.choice([0, 0.3]), rng.uniform(3, 12))
    defects = [{}, {"OD": partial_loss}, {"OD": Defect("blind")}][seed % len(FIELDS)]
    study = one_visit(
        folder / "bids",
        defects,
        runs,
        seed,
        variation="paper",
        mesh_level=5,
        tr=rng.choice([1.0, 2.0], p=[0.25, 0.75]),
        noise=rng.uniform(0.5, 2.0),
        hrf_shift=rng.uniform(-0.5, 0.5),
        saturating=rng.random() < 0.25,
        spikes=rng.choice([0, 5]),
        sinus=rng.random() < 0.15,
    )
    if space != "surface":
        as_volume(study, voxel=3.0)
    if space == "volume with anatomy":
        signal_scans.add_tissue_contrast(study)
    return study


def examine(
    seed: int, runs: dict[str, int], space: str, fault: Fault | None = None
) -> dict[str, object]:
    """What the user is told of one visit, and which checks could be made."""
    settings = vfcortex.Settings(mapping="hybrid" if "prf" in runs else "atlas")
    row: dict[str, object] = {"seed": seed, "field": FIELDS[seed % len(FIELDS)]}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", vfcortex.VfcortexWarning)
        study = simulate(Path(scratch), seed, runs, space)
        if fault:
            fault.plant(study)
        try:
            checks = vfcortex.measure(study, "a", settings=settings).tables["checks"]
        except vfcortex.InputError as error:
            return row | {"refused": True, "unreliable": False, "said": str(error)}
    said = [*checks.loc[checks["status"].isin(["warning", "failed"]), "detail"]]
    said += [str(each.message) for each in warned if each.category is vfcortex.VfcortexWarning]
    made = set(checks.loc[checks["status"] != "not-checked", "check"])
    return row | {
        "refused": False,
        "unreliable": (checks["status"] == "failed").any(),
        "said": " ".join(said),
        "timing checked": float("timing" in made),
        "alignment checked": np.nan if space == "surface" else float("alignment" in made),
        "orientation checked": float("orientation" in made) if "prf" in runs else np.nan,
    }


def sound(board: Scoreboard, seeds: range = range(SOUND_VISITS)) -> None:
    rows = []
    for seed in seeds:
        rng = np.random.default_rng([seed, 0])
        runs = PROTOCOLS[rng.choice(len(PROTOCOLS), p=PROTOCOL_SHARES)]
        rows.append(examine(seed, runs, rng.choice(SPACES, p=SPACE_SHARES)))
    table = pd.DataFrame(rows).assign(warned=lambda found: found["said"] != "")
    for row in table[table["warned"]].itertuples():
        print(f"Seed {row.seed}, {row.field}: {row.said}")
    print(counts(table.drop(columns=["seed", "said"])))
    name = f"Of {len(table)} sound visits"
    board.figure(f"{name}, warned of", 100 * table["warned"].mean(), high=2, unit="%")
    board.figure(f"{name}, refused", table["refused"].sum(), high=0)
    board.figure(f"{name}, unreliable", table["unreliable"].sum(), high=0)


def faults(board: Scoreboard) -> None:
    """A wholly blind eye has no response to check, so only the others have a target."""
    found = {}
    for number, (name, fault) in enumerate(FAULTS.items(), 1):
        seeds = range(3000 * number, 3000 * number + VISITS_PER_FAULT)
        table = pd.DataFrame([examine(seed, fault.runs, fault.space, fault) for seed in seeds])
        found[name] = table["said"].str.contains(fault.words)
    table = pd.DataFrame(found).assign(field=table["field"])
    print(f"Faults that were reported:\n{counts(table)}")
    seeing = table[table["field"] != FIELDS[-1]].drop(columns="field").to_numpy()
    board.figure(f"Of {seeing.size} faults in eyes with vision, reported", seeing.sum())


def counts(table: pd.DataFrame) -> str:
    """Each column as 'so many of so many', by field."""
    cells = table.groupby("field").agg(lambda column: f"{column.sum():.0f} of {column.count()}")
    return str(cells.T.to_string())


def real(board: Scoreboard) -> None:
    """V1 from Birman & Gardner (2018), and 300 voxels from Ramirez et al."""
    if not REAL.is_dir():
        print(f"Real BOLD: SKIPPED, since {REAL} is absent")
        return
    early = real_timing("contrast-real", 100 * np.load(REAL / "contrast-real/V1.npy"), tr=0.5)
    board.figure("Real V1, which peaks 1.7 s before SPM's HRF: delay", early.delay, unit=" s")
    board.figure("Real V1: cost to the slope", 100 * early.cost, unit="%")
    board.figure("Real V1: warned of", check_timing(early).status == "warning", low=1)
    bold = np.load(REAL / "psft-real/bold.npy")
    sound = real_timing("psft-real", bold.mean(axis=0), tr=1.0)
    board.figure("A second real person: delay", sound.delay, unit=" s")
    board.figure("A second real person: cost to the slope", 100 * sound.cost, unit="%")
    board.figure("A second real person: failed", check_timing(sound).status == "failed", high=0)
    thirds = [copies.noise_fingerprint(part) for part in np.array_split(bold, 3, axis=1)]
    shared = max(copies.shared_noise(*pair) for pair in combinations(thirds, 2))
    board.figure("Noise shared by thirds of their scan, r", shared, high=copies.MAX_CORRELATION)


def real_timing(name: str, series: np.ndarray, tr: float) -> Timing:
    events = pd.read_csv(REAL / name / "events.tsv", sep="\t")
    if "spatial_frequency" not in events:
        events["spatial_frequency"] = 1.0
    run = Run(series.reshape(1, -1), tr, events)
    timing = best_timing([fit_timing(run, run.bold, SPM, HIGH_PASS)])
    assert timing is not None
    return timing


if __name__ == "__main__":
    scoreboard = Scoreboard()
    for part in (sound, faults, real):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(scoreboard)
    scoreboard.finish()
