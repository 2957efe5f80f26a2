"""Ready-made groups of simulated people."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

import numpy as np

from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.study import FIRST_DAY
from vfcortex.simulate.variation import Variation

# One run an eye keeps the demo small; this noise gives it the precision of the usual three.
DEMO_CONDITIONS = Conditions(noise=3**-0.5, variation=Variation(age_slope=-0.04))
_BOTH = ("OD", "OS", "OU")
_GRATINGS = {"gratings": 1}
_WITH_NCSF = {"gratings": 1, "ncsf": 1}
_TRIAL_DAYS = (0, 104, 194)
_TREATMENT_DAY = 14


def controls(
    count: int, runs: Mapping[str, int], visits: int = 1, *, retested: int | None = None
) -> list[Person]:
    """Healthy people aged 20 to 64. The first ``retested`` (or all) return every four weeks."""
    ages = np.linspace(20, 64, count).round()
    # Interleave the ages, so that those who return are not all young.
    ages = np.concatenate([ages[::2], ages[1::2]])
    first = Session(0, runs)
    again = [Session(28 * n, runs if retested is None else _GRATINGS) for n in range(1, visits)]
    return [
        Person(f"c{n + 1:02}", "control", age, (first, *(again if n < (retested or count) else ())))
        for n, age in enumerate(ages)
    ]


def patients(defects: Sequence[str], runs: Mapping[str, int], visits: int = 1) -> list[Person]:
    """A patient for each defect, which is complete, stable and in both eyes."""
    return [
        Person(
            f"p{number:02}",
            "patient",
            40.0,
            tuple(
                Session(182 * n, runs, dict.fromkeys(_BOTH, Defect(kind))) for n in range(visits)
            ),
            {"defect": kind},
        )
        for number, kind in enumerate(defects, 1)
    ]


def _lhon() -> Person:
    """A central scotoma in each eye. The right eye is treated, and partly recovers."""
    sessions = tuple(
        Session(
            day,
            _WITH_NCSF if day == 0 else _GRATINGS,
            {"OD": Defect("central", kept, 10.0), "OS": Defect("central", 0.05, 12.0)},
        )
        for day, kept in zip((0, 120, 240, 365), (0.05, 0.35, 0.55, 0.65), strict=True)
    )
    return Person("lhon", "patient", 27.0, sessions, {"treatment_date": _date(_TREATMENT_DAY)})


def _date(day: int) -> str:
    return str(FIRST_DAY + timedelta(days=day))


def _trial(count: int) -> list[Person]:
    """Half are treated, and their study eyes partly recover. One of them misses the last visit."""
    people = []
    for n in range(count):
        arm, eye = ("treated", "sham")[n % 2], ("OD", "OS")[n // 2 % 2]
        before = Defect("central", 0.1 + 0.04 * (n % 3), 9.0 + n % 4)
        sessions = []
        for day, recovery in zip(_TRIAL_DAYS, (0, 0.25, 0.4), strict=True):
            kept = before.retained + recovery * (arm == "treated")
            defects = {"OD": before, "OS": before, eye: Defect("central", kept, before.radius)}
            sessions.append(Session(day, _GRATINGS, defects))
        if n == count - 2:
            sessions.pop()
        details = {"arm": arm, "study_eye": eye, "treatment_date": _date(_TREATMENT_DAY)}
        # LHON mostly affects men.
        details |= {"sex": "F" if n % 5 == 2 else "M", "race": "NOT REPORTED"}
        people.append(Person(f"t{n + 1:02}", "patient", 22.0 + 3 * n, tuple(sessions), details))
    return people


def demo_people() -> list[Person]:
    """Twelve controls, three patients, and a trial of eight."""
    quadrant = dict.fromkeys(_BOTH, Defect("upper-right"))
    return [
        *controls(12, _WITH_NCSF, 2, retested=5),
        _lhon(),
        Person("quadrant", "patient", 58.0, (Session(0, _WITH_NCSF, quadrant),)),
        Person("ring", "patient", 44.0, (Session(0, _WITH_NCSF, {"OS": Defect("ring")}),)),
        *_trial(8),
    ]
