"""Do the intervals for agreement with perimetry cover the truth 95% of the time?

Run as ``python benchmarks/agreement.py``. Fields are simulated with other forms of spatial
likeness than the intervals' own model has. Real glaucoma fields are used too if they are found in
``../shared/data/perimetry``.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from targets import Scoreboard

from vfcortex.arrays import Array
from vfcortex.field import grid
from vfcortex.field.sectors import Square
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.normative.perimetry import concordance

TARGET = 0.92
PAIRS = 1000
STUDIES = 400
REAL = Path(__file__).parents[2] / "shared/data/perimetry/vfpwgRetest24d2_eyes1-15.csv"
POINTS = np.array(
    [p for p in grid.points("OD") if Square(*p).stimulated(20) and p not in grid.blind_spot("OD")],
    float,
)
DISTANCE = np.linalg.norm(POINTS[:, None] - POINTS, axis=-1)
SAME_HALF = np.sign(POINTS[:, 1, None]) == np.sign(POINTS[:, 1])
LIKENESS = {
    "independent points": np.eye(len(POINTS)),
    "exponential, 10°": np.exp(-DISTANCE / 10),
    "smooth, 12°": np.exp(-((DISTANCE / 12) ** 2)),
    "split at the meridian": np.exp(-DISTANCE / 25) * SAME_HALF,
}
Result = tuple[str, float, float]


def fields(rng: np.random.Generator, likeness: Array, r: float, n: int) -> tuple[Array, Array]:
    """Pairs of fields whose values at any one point correlate by r."""
    root = np.linalg.cholesky(0.9 * likeness + 0.1 * np.eye(len(POINTS)))
    a, other = rng.standard_normal((2, n, len(POINTS))) @ root.T
    return a, r * a + np.sqrt(1 - r**2) * other


def coverage(estimates: list[concordance.Estimate], truth: float) -> float:
    _, lower, upper = np.array(estimates).T
    given = np.isfinite(lower)
    return float(np.mean((lower[given] <= truth) & (truth <= upper[given])))


def naive_coverage(values: Array, truth: float) -> float:
    """Of Fisher's interval, which takes the points to be independent."""
    z = np.arctanh(values[np.isfinite(values)].clip(-0.999, 0.999))
    return float(np.mean(np.abs(z - np.arctanh(truth)) <= 1.96 / np.sqrt(len(POINTS) - 3)))


def one_eye(name: str, a: Array, b: Array, cut: float, rho: float, kappa: float) -> list[Result]:
    rhos, kappas = [], []
    for p, q in zip(a, b, strict=True):
        estimate, n = concordance.field_correlation(p, q, POINTS)
        rhos.append(estimate)
        kappas.append(concordance.field_kappa(p <= cut, q <= cut, n))
    return [
        (f"rho, {name}", coverage(rhos, rho), naive_coverage(np.array(rhos)[:, 0], rho)),
        (f"kappa, {name}", coverage(kappas, kappa), np.nan),
    ]


def simulated(rng: np.random.Generator) -> Iterator[Result]:
    cut = -0.5
    for name, likeness in LIKENESS.items():
        for r in (0.0, 0.7):
            a, b = (field.ravel() for field in fields(rng, np.eye(len(POINTS)), r, 20_000))
            truth = 6 / np.pi * np.arcsin(r / 2), concordance.kappa(a <= cut, b <= cut)
            yield from one_eye(f"{name}, r = {r}", *fields(rng, likeness, r, PAIRS), cut, *truth)


def real(rng: np.random.Generator) -> Iterator[Result]:
    """Different patients' fields, one flipped at random so that the true agreement is nil."""
    exams = read_perimetry(REAL)
    values = []
    for exam in exams:
        x = exam.x if exam.eye == "OD" else -exam.x
        values.append([exam.sensitivity[(x == px) & (exam.y == py)][0] for px, py in POINTS])
    who = np.array([exam.participant for exam in exams])
    first, second = rng.integers(len(exams), size=(2, PAIRS))
    apart = who[first] != who[second]
    # Reversing dB about the cut swaps lost for seeing and keeps the field's spatial form.
    a, b = np.array(values)[first[apart]] - 23.5, np.array(values)[second[apart]] - 23.5
    yield from one_eye("real unrelated fields", a, b * rng.choice([-1, 1], (len(b), 1)), 0, 0, 0)


def over_patients(rng: np.random.Generator) -> Iterator[Result]:
    def study(n: int) -> tuple[Array, Array]:
        """Patients differ in severity, which the two tests share."""
        a, b = fields(rng, LIKENESS["exponential, 10°"], 0.5, n)
        severity = rng.standard_normal((n, 1)) * 0.7
        return (a + severity).ravel(), (b + severity).ravel()

    statistics: dict[str, Callable[[Array, Array], float]] = {
        "rho": concordance.spearman,
        "kappa": lambda a, b: concordance.kappa(a < -0.5, b < -0.5),
    }
    for name, statistic in statistics.items():
        truth = statistic(*study(30_000))
        for n in (5, 15):
            who = np.repeat(np.arange(n), len(POINTS))
            found = [concordance.pooled(statistic, *study(n), who) for _ in range(STUDIES)]
            yield f"pooled {name}, {n} patients", coverage(found, truth), np.nan


def main() -> None:
    board = Scoreboard()
    rng = np.random.default_rng(1)
    results = [*simulated(rng), *over_patients(rng), *(real(rng) if REAL.exists() else ())]
    for name, covered, naive in results:
        board.figure(name, 100 * covered, low=100 * TARGET, unit="%")
        if np.isfinite(naive):
            board.figure("  ignoring neighbours", 100 * naive, unit="%")
    board.finish()


if __name__ == "__main__":
    main()
