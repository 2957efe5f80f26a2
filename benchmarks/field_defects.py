"""Planted scotomas against what a perimeter would find, with and without the atlas's calibration.

Run as ``python benchmarks/field_defects.py [SEED]``. Defects are planted where each vertex truly
looks, and measured where the atlas puts it. No time series is simulated: each vertex gets a slope
and spatially correlated noise. The real part needs ``../shared/data/hcp-cohort``. There, ten
people's measured pRFs are the truth, and their pRFs' signal-to-noise ratio stands in for the slope.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.errors import VfcortexWarning
from vfcortex.field import grid, sectors
from vfcortex.field.coordinates import quadrant_of, to_cartesian
from vfcortex.field.summarise import partition
from vfcortex.io.images.surfaces import HEMISPHERES, Hemisphere
from vfcortex.mapping.atlas import map_hemisphere
from vfcortex.mapping.calibration import CALIBRATIONS
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.scoring.sectors import score_sectors
from vfcortex.simulate.anatomy import simulate_hemisphere, smooth_fields
from vfcortex.simulate.people import Defect
from vfcortex.simulate.responses import EFFECTS, FREQUENCIES, draw_tissue
from vfcortex.simulate.variation import VARIATIONS

REAL = Path(__file__).parents[2] / "shared/data/hcp-cohort"
SEED = 2026
LABS = 4
CONTROLS_A_LAB = 20
PATIENTS_A_LAB = 5
DEFECTS = {
    "ring": [Defect("ring")],
    "central": [Defect("central", radius=radius) for radius in (5, 7, 10, 12)],
    "arcuate": [Defect("upper-arcuate"), Defect("lower-arcuate")],
    "altitudinal": [Defect("upper"), Defect("lower")],
    "hemianopia": [Defect("left"), Defect("right")],
    "tunnel": [Defect("tunnel", radius=radius) for radius in (5, 7, 10, 12)],
}
# Those that fit on the real people's 8° screen.
REAL_DEFECTS = {
    "ring": Defect("ring"),
    "central": Defect("central", radius=4),
    "altitudinal": Defect("upper"),
    "hemianopia": Defect("left"),
    "tunnel": Defect("tunnel", radius=4),
}
# A vertex's error in its slope, in % signal. A sector's is then about 1.5 / √mm², as in three runs.
NOISE = 0.35
# Further draws of that error, from which a sector's standard error is taken.
DRAWS = 40
# Below this, a measured pRF is mostly that of cortex which the screen did not reach.
LEAST_R2 = 0.2
LAYOUTS = ["field", "ring", "quadrant", "ring-quadrant", *sectors.GRID_PATTERNS]
# Targets, in percent, away from a scotoma's edge.
LEAST_SHOWN = 85
LEAST_CLEAR = 90
# The figures last published for targets that are missed, by name.
KNOWN = {"seeing points cleared": 89.0}


@dataclass(frozen=True)
class Cortex:
    """One person's V1: the atlas under each calibration, and where each vertex truly looks."""

    atlases: dict[str, pd.DataFrame]
    x: Array
    y: Array
    radius: float
    # Where ``x`` and ``y`` are known well enough to judge the atlas by.
    trusted: Array | bool = True


def sector_table(
    cortex: Cortex, calibration: str, who: str, slopes: dict[float, Array], errors: Array | None
) -> pd.DataFrame:
    """A right eye's table, from (vertex,) slopes and (vertex, draw) errors."""
    parts = partition(
        cortex.atlases[calibration], np.ones(len(cortex.x), bool), "OD", cortex.radius
    )
    se = np.full(len(parts.sectors), np.nan)
    if errors is not None:
        se = np.sqrt(np.mean(parts.mean(errors) ** 2, axis=1))
    table = pd.concat(parts.rows("slope", parts.mean(v), se, f) for f, v in slopes.items())
    return table[table["layout"].isin(LAYOUTS)].assign(
        participant_id=f"sub-{who}",
        session_id="ses-1",
        eye="OD",
        mapping="atlas",
        stimulus_radius=cortex.radius,
    )


def simulated_person(
    who: str, defect: Defect | None, rng: np.random.Generator
) -> tuple[Cortex, dict[str, pd.DataFrame]]:
    """A person's cortex, and their sector table under each calibration."""
    halves = [simulate_hemisphere(hemi, rng) for hemi in HEMISPHERES]
    truth = pd.concat([half.truth for half in halves], ignore_index=True)
    v1 = (truth["area"] == "V1").to_numpy()
    atlases = {
        name: pd.concat([map_hemisphere(half.mesh, name) for half in halves])[v1]
        for name in CALIBRATIONS
    }
    variation = VARIATIONS["paper"]
    tissue = draw_tissue(truth[v1], 40, variation, rng)
    tissue = tissue.varied(variation.eye(rng, EFFECTS) + variation.day(rng, EFFECTS))
    slopes = tissue.slope(FREQUENCIES) * (tissue.vision(defect) * tissue.lit(20))[:, None]
    places = np.vstack([half.mesh.middle[half.truth["vertex"]] for half in halves])[v1]
    draws = DRAWS + len(FREQUENCIES)
    # Thermal noise, patches 4 mm wide, and noise of the whole brain, as in the simulated scans.
    errors = NOISE * (
        0.7 * rng.standard_normal((len(places), draws))
        + 0.65 * smooth_fields(places, 4.0, 128, rng) @ rng.standard_normal((128, draws))
        + 0.3 * rng.standard_normal(draws)
    )
    measured = dict(zip(FREQUENCIES.tolist(), (slopes + errors[:, DRAWS:]).T, strict=True))
    cortex = Cortex(atlases, tissue.x, tissue.y, 20.0)
    return cortex, {
        name: sector_table(cortex, name, who, measured, errors[:, :DRAWS]) for name in CALIBRATIONS
    }


def against_perimeter(scored: pd.DataFrame, defect: Defect) -> pd.DataFrame:
    """Each stimulated test point: what a perimeter would find, and whether our map flags it."""
    rows = scored[scored["layout"].isin(sectors.GRID_PATTERNS)]
    spot = [grid.point_name(*point) for point in grid.blind_spot("OD")]
    rows = rows[(rows["status"] != "not-stimulated") & ~rows["sector"].isin(spot)]
    x, y = np.transpose([grid.point_position(name) for name in rows["sector"]])
    lost = defect.covers(x, y) > 0.5
    # A point is near an edge if the truth changes within a quarter of its eccentricity.
    disc = np.outer(np.linspace(0.05, 1, 20), np.exp(2j * np.pi * np.arange(72) / 72)).ravel()
    around = (x + 1j * y)[:, None] + 0.25 * np.hypot(x, y)[:, None] * disc
    near_edge = ((defect.covers(around.real, around.imag) > 0.5) != lost[:, None]).any(axis=1)
    responds_in_health = rows["responds"].to_numpy(float, na_value=0) == 1
    flagged = (rows["p"] < 0.05).to_numpy() & responds_in_health
    judged = (rows["informative"].to_numpy(float, na_value=0) == 1) & responds_in_health
    return rows[["layout"]].assign(
        lost=lost, near_edge=near_edge, flagged=flagged, unjudged=~judged & ~flagged
    )


def placement(cortex: Cortex, bands: list[tuple[float, float]]) -> Iterator[dict[str, object]]:
    """How well each calibration places the vertices that truly look into each band."""
    true = np.hypot(cortex.x, cortex.y)
    for calibration, atlas in cortex.atlases.items():
        x, y = atlas[["x", "y"]].to_numpy().T
        ring, true_ring = (np.digitize(r, sectors.RING_EDGES[1:]) for r in (np.hypot(x, y), true))
        quadrant = quadrant_of(x, y) == quadrant_of(cortex.x, cortex.y)
        error, radial = np.hypot(x - cortex.x, y - cortex.y) / true, abs(np.hypot(x, y) / true - 1)
        for inner, outer in bands:
            own = (true >= inner) & (true <= outer) & cortex.trusted
            yield {
                "calibration": calibration,
                "band": f"{inner:g} to {outer:g}°",
                "right ring": 100 * np.mean((ring == true_ring)[own]),
                "right quadrant": 100 * np.mean(quadrant[own]),
                "median error in position, of eccentricity": 100 * np.median(error[own]),
                "median error in eccentricity": 100 * np.median(radial[own]),
            }


def simulated(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    points, places = [], []
    for lab in range(LABS):
        rng = np.random.default_rng([seed, lab])
        controls = [simulated_person(f"c{n}", None, rng) for n in range(CONTROLS_A_LAB)]
        places += [row for c, _ in controls for row in placement(c, [(0.5, 8), (8, 20)])]
        planted = {
            f"{kind}{n}": (kind, choices[(lab * PATIENTS_A_LAB + n) % len(choices)])
            for kind, choices in DEFECTS.items()
            for n in range(PATIENTS_A_LAB)
        }
        patients = [simulated_person(who, defect, rng)[1] for who, (_, defect) in planted.items()]
        for name in CALIBRATIONS:
            norms = build_norms(pd.concat([t[name] for _, t in controls], ignore_index=True))
            table = pd.concat([tables[name] for tables in patients], ignore_index=True)
            for who, rows in score_sectors(table, norms).sectors.groupby("participant_id"):
                kind, defect = planted[who.removeprefix("sub-")]
                points.append(against_perimeter(rows, defect).assign(kind=kind, calibration=name))
    return pd.concat(points), pd.DataFrame(places)


def real_people() -> list[tuple[Cortex, Array]]:
    """Each person's V1, and the stand-in for its slopes. All share the group's surface."""
    mesh, people = (dict(np.load(REAL / f"{name}.npz")) for name in ("mesh", "people"))
    halves = []
    for hemi in HEMISPHERES:
        sphere = mesh[f"{hemi}_sphere"].astype(float)
        sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
        faces = mesh[f"{hemi}_faces"].astype(int)
        halves.append(Hemisphere(hemi, mesh[f"{hemi}_midthickness"].astype(float), sphere, faces))
    known = pd.DataFrame({"hemi": people["hemi"], "vertex": people["vertex"]}).reset_index()
    atlases = {
        name: pd.concat([map_hemisphere(half, name) for half in halves])
        .query("area == 'V1'")
        .merge(known)
        for name in CALIBRATIONS
    }
    rows = atlases["none"]["index"].to_numpy()
    x, y = to_cartesian(people["eccentricity"][:, rows], people["polar_angle"][:, rows])
    strength = 2 * np.sqrt(people["r2"] / (1 - people["r2"]))[:, rows]
    trusted = people["r2"][:, rows] > LEAST_R2
    return [(Cortex(atlases, x[n], y[n], 8.0, trusted[n]), strength[n]) for n in range(len(x))]


def real() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each person in turn is the patient, against the other nine."""
    people, points = real_people(), []
    for name in CALIBRATIONS:
        healthy = [
            sector_table(c, name, f"c{n}", {1.0: s}, None) for n, (c, s) in enumerate(people)
        ]
        for n, (cortex, slope) in enumerate(people):
            norms = build_norms(pd.concat(healthy[:n] + healthy[n + 1 :], ignore_index=True))
            # The pRF's width, in degrees, as in the simulator.
            size = 0.3 + 0.1 * np.hypot(cortex.x, cortex.y)
            tables = [
                sector_table(
                    cortex, name, kind, {1.0: slope * d.vision(cortex.x, cortex.y, size)}, None
                )
                for kind, d in REAL_DEFECTS.items()
            ]
            scored = score_sectors(pd.concat(tables, ignore_index=True), norms).sectors
            for who, rows in scored.groupby("participant_id"):
                kind = who.removeprefix("sub-")
                found = against_perimeter(rows, REAL_DEFECTS[kind])
                points.append(found.assign(kind=kind, calibration=name))
    places = [row for cortex, _ in people for row in placement(cortex, [(0.5, 8)])]
    return pd.concat(points), pd.DataFrame(places)


def shares(board: Scoreboard, name: str, points: pd.DataFrame, *, targets: bool = False) -> None:
    """Print the defects shown and the seeing points cleared, as the report counts them.

    A point that the norms cannot judge is neither shown nor cleared.
    """
    lost, seeing = points[points["lost"]], points[~points["lost"]]
    for what, found, least in (
        ("defects shown", lost["flagged"], LEAST_SHOWN),
        ("seeing points not flagged", ~seeing["flagged"], LEAST_CLEAR),
        ("seeing points cleared", ~(seeing["flagged"] | seeing["unjudged"]), LEAST_CLEAR),
    ):
        if len(found):
            low, known = (least, KNOWN.get(what)) if targets else (-np.inf, None)
            board.figure(f"{name}: {what}", 100 * found.mean(), low=low, unit="%", known=known)


def publish(board: Scoreboard, source: str, points: pd.DataFrame, places: pd.DataFrame) -> None:
    for calibration, rows in points.groupby("calibration"):
        default = calibration == CALIBRATIONS[0]
        at_points = rows[rows["layout"].isin(sectors.POINT_LAYOUTS)]
        maps = {"both grids": at_points}
        if default:
            maps |= {
                "24-2 points": rows[rows["layout"] == "24-2-points"],
                "24-2 squares": rows[rows["layout"] == "24-2"],
            }
        for words, own in maps.items():
            name, away = f"{source}, {calibration}, {words}", own[~own["near_edge"]]
            targets = default and source == "Simulated" and own is at_points
            shares(board, f"{name}, away from edges", away, targets=targets)
            shares(board, f"{name}, all points", own)
            for kind, one in away.groupby("kind"):
                shares(board, f"  {name}, away from edges, {kind}", one)
    for (calibration, band), row in places.groupby(["calibration", "band"]).mean().iterrows():
        for what, value in row.items():
            board.figure(f"{source}, {calibration}, V1 from {band}: {what}", value, unit="%")


def main() -> None:
    board = Scoreboard()
    # These tables have no ages and no record of their method.
    warnings.simplefilter("ignore", VfcortexWarning)
    publish(board, "Simulated", *simulated(int(sys.argv[1]) if sys.argv[1:] else SEED))
    if REAL.is_dir():
        publish(board, "HCP", *real())
    else:
        print(f"SKIPPED: the real people, because {REAL} is not there.")
    board.finish()


if __name__ == "__main__":
    main()
