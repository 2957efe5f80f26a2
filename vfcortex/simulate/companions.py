"""Simulated perimetry and eye tracking, to go with a simulated visit."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.field import grid
from vfcortex.io.stored.atomic import write_text
from vfcortex.io.tables.writing import to_text
from vfcortex.simulate.noise import autoregressive
from vfcortex.simulate.people import Person
from vfcortex.simulate.study import FIRST_DAY

# The simulated tracker's sampling rate.
_GAZE_HZ = 50
# The time constant with which gaze returns to the fixation mark.
_GAZE_SECONDS = 1.5


def write_perimetry(folder: Path, person: Person, rng: np.random.Generator) -> None:
    """A 24-2 exam of each eye, two days after each visit."""
    name = f"sub-{person.label}"
    for number, session in enumerate(person.sessions, 1):
        exams = []
        for eye in ("OD", "OS"):
            x, y = np.array(grid.points(eye), float).T
            defect = session.defects.get(eye)
            vision = np.ones(len(x)) if defect is None else defect.vision(x, y, 0.7)
            loss = 25 * np.log10(vision.clip(1e-3))
            deviation = loss + rng.normal(0, 1.3 - 0.08 * loss.clip(-25))
            deviation[[point == grid.blind_spot(eye)[1] for point in grid.points(eye)]] = -40
            normal = 35 - 0.22 * np.hypot(x, y) - 0.06 * person.age
            measured = np.round(normal + deviation)
            exam = {
                "participant_id": name,
                "date": str(FIRST_DAY + timedelta(days=session.day + 2)),
                "eye": eye,
                "x": x,
                "y": y,
                "sensitivity": ["<0" if value < 0 else f"{value:.0f}" for value in measured],
                "total_deviation": np.round(measured.clip(-2) - normal),
                "simulated": True,
            }
            exams.append(pd.DataFrame(exam))
        path = folder / name / f"ses-{number}" / "perimetry" / "simulated.tsv"
        write_text(path, to_text(pd.concat(exams)))


def wandering_gaze(seconds: float, sd: float, rng: np.random.Generator) -> pd.DataFrame:
    """``time x y``: gaze that wanders with this SD in degrees, with a blink every six seconds."""
    time = np.arange(0, seconds, 1 / _GAZE_HZ)
    path = sd * autoregressive((2, len(time)), _GAZE_SECONDS, 1 / _GAZE_HZ, rng).astype(float)
    path[:, time % 6 > 5.85] = np.nan
    return pd.DataFrame({"time": time, "x": path[0], "y": 0.7 * path[1]}).round(3)


def write_gaze(folder: Path, person: Person, sd: float, rng: np.random.Generator) -> None:
    """A recording beside each run of gratings at the first visit."""
    for events in sorted((folder / f"sub-{person.label}").glob("ses-1/func/*gratings*_events.tsv")):
        path = events.with_name(events.name.replace("_events", "_gaze"))
        write_text(path, to_text(wandering_gaze(480, sd, rng)))
