"""CPU time and memory of nCSF, pSFT and pRF fits, on one core and simulated data.

Each time is for the whole fit: set-up, null distribution, search, refinement and standard errors.
One pRF fit is of real data, if ../shared/data is there.
The baseline is one scipy L-BFGS-B fit a vertex, of the same model in plain NumPy, from the truth.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, optimize
from targets import Scoreboard
from threadpoolctl import threadpool_limits

from vfcortex.arrays import Array
from vfcortex.fitting import fit
from vfcortex.models import ncsf, prf, psft
from vfcortex.models.design import Aperture, Run, conditions, convolution, nuisance_basis
from vfcortex.models.glm.hrf import SPM
from vfcortex.stimulus.sequences import sequence

RANDOM = np.random.default_rng(0)
N_DISTINCT = 500
COMPILE = """
import time
from fitting_speed import bar_case, grating_case
cases = [grating_case("ncsf", 1), grating_case("psft", 1), bar_case(0, 20)]
start = time.process_time()
for case in cases:
    case.fit([case.run])
print(time.process_time() - start)
"""


@dataclass(frozen=True)
class Case:
    """Simulated vertices at r² of 0.2 to 0.55, and the model that made them."""

    fit: Callable[..., Any]
    run: Run
    predict: Callable[[Array], Array]
    truth: Array
    bounds: list[tuple[float, float]]

    def tiled(self, n: int) -> Run:
        return replace(self.run, bold=np.resize(self.run.bold, (n, self.run.n_volumes)))


def _case(
    fit: Callable[..., Any],
    run: Run,
    predict: Callable[[Array], Array],
    ranges: list[tuple[float, float]],
    bounds: list[tuple[float, float]],
) -> Case:
    low, high = np.transpose(ranges)
    truth = RANDOM.uniform(low, high, (N_DISTINCT, len(ranges)))
    signal = np.array([predict(theta) for theta in truth])
    noise = RANDOM.choice([0.9, 1.2, 2.0], (N_DISTINCT, 1)) * RANDOM.standard_normal(signal.shape)
    bold = (signal / signal.std(axis=1, keepdims=True) + noise).astype(np.float32)
    return Case(fit, replace(run, bold=bold), predict, truth, bounds)


def grating_case(name: str, repeats: int) -> Case:
    protocol = sequence(name)
    events = protocol.events.loc[protocol.events.index.repeat(repeats)]
    shift = protocol.duration * np.resize(np.arange(repeats), len(events))
    events = events.assign(onset=events["onset"] + shift)
    run = Run(np.zeros((0, protocol.n_volumes * repeats)), protocol.tr, events)
    levels, design = conditions(run, SPM)
    f, c = levels.to_numpy().T

    def sensitivity(theta: Array) -> Array:
        sfp, csp, width, q = theta
        d = np.log10(f / sfp)
        threshold = 10 ** ((np.where(d < 0, 0.68, width) * d) ** 2) / csp
        return np.asarray(design @ (c**q / (c**q + threshold**q)))

    def tuning(theta: Array) -> Array:
        return np.asarray(design @ np.exp(-(np.log(f / theta[0]) ** 2) / (2 * theta[1] ** 2)))

    if name == "psft":
        return _case(psft.fit_psft, run, tuning, [(0.3, 3), (0.5, 1.6)], [(0.009, 6), (0.1, 4)])
    ranges = [(0.5, 5.0), (20, 190), (0.6, 1.45), (1, 4)]
    bounds = [(0.05, 6.0), (1, 200), (0, 1.5), (0.1, 10)]
    return _case(ncsf.fit_ncsf, run, sensitivity, ranges, bounds)


def bar_case(blur: float, pixels: int = 100) -> Case:
    """Eight sweeps of a bar across a 20° disc, in 300 volumes; grey if its edges are blurred."""
    axis = (np.arange(pixels) + 0.5) * 20 / pixels - 10
    x, y = np.meshgrid(axis, -axis)
    frames = []
    for angle in np.radians(np.arange(0, 360, 45)):
        along = x * np.cos(angle) + y * np.sin(angle)
        frames += [abs(along - centre) < 1.25 for centre in np.linspace(-9.5, 9.5, 30)]
        frames += [np.zeros(x.shape, bool)] * 15 * int(angle % (np.pi / 2) > 0.1)
    movie = (np.array(frames) & (np.hypot(x, y) < 10)).astype(np.float32)
    movie = ndimage.gaussian_filter(movie, (0, blur, blur))
    run = Run(np.zeros((0, len(movie))), 1.5, aperture=Aperture(movie, 20.0))
    design = convolution(run, SPM) @ movie.reshape(len(movie), -1)

    def gaussian(theta: Array) -> Array:
        distance = (x - theta[0]) ** 2 + (y - theta[1]) ** 2
        return np.asarray(design @ np.exp(-distance / (2 * theta[2] ** 2)).ravel())

    ranges, bounds = [(-6.0, 6.0), (-6, 6), (0.5, 2.8)], [(-15.0, 15.0), (-15, 15), (0.1, 20)]
    return _case(prf.fit_prf, run, gaussian, ranges, bounds)


def microseconds(case: Case, runs: list[Run], *, prior: bool = True, repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        case.fit(runs, prior=prior)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / len(runs[0].bold)


def real_prf_microseconds(folder: Path) -> float:
    """A real, grey aperture, from the files to the table."""
    start = time.process_time()
    options: dict[str, Any] = {"aperture": folder / "aperture.npz", "width": 18.05, "jobs": 1}
    fits = fit("prf", folder / "bold.npy", 1.317025, **options)
    return 1e6 * (time.process_time() - start) / int(fits["r2"].notna().sum())


def baseline(case: Case, n: int = 20) -> float:
    basis = nuisance_basis(case.run)

    def unexplained(theta: Array, y: Array) -> float:
        predicted = case.predict(theta)
        predicted -= basis @ (basis.T @ predicted)
        return float(y @ y - (predicted @ y) ** 2 / (predicted @ predicted + 1e-30))

    start = time.process_time()
    for theta, y in zip(case.truth[:n], case.run.bold[:n].astype(float), strict=True):
        optimize.minimize(unexplained, theta, args=(y,), method="L-BFGS-B", bounds=case.bounds)
    return 1e6 * (time.process_time() - start) / n


def working_megabytes(case: Case, n: int) -> float:
    """Peak memory beyond the data that are given and the table that is returned."""
    run = case.tiled(n)
    tracemalloc.start()
    fits = case.fit([run])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return float(peak - fits.memory_usage().sum()) / 2**20


def compile_seconds() -> list[float]:
    """Time to fit all three models in a new process: with an empty cache, then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": sys.path[0]}
        command = [sys.executable, "-c", COMPILE]
        return [float(subprocess.check_output(command, env=environment, cwd=cache)) for _ in "12"]


def main() -> None:
    board = Scoreboard()
    cases = {
        "nCSF, 214 volumes": (grating_case("ncsf", 1), 50_000, 50),
        "pSFT, 260 volumes": (grating_case("psft", 1), 50_000, 50),
        "pSFT, 780 volumes": (grating_case("psft", 3), 50_000, 50),
        "pRF, binary 100 × 100 × 300": (bar_case(0), 8_000, 500),
        "pRF, grey 100 × 100 × 300": (bar_case(1), 8_000, 400),
    }
    for name, (case, n, most) in cases.items():
        case.fit([case.run])
        ours, theirs = microseconds(case, [case.tiled(n)]), baseline(case)
        board.figure(name, ours, high=most, unit=" µs")
        print(f"  1/{theirs / ours:.0f} of L-BFGS-B's {theirs / 1000:.1f} ms")
        plain = microseconds(case, [case.tiled(n)], prior=False)
        board.figure("  with no prior", plain, high=most, unit=" µs")

    if (real := Path(__file__).parents[2] / "shared" / "data" / "prf-real").is_dir():
        fastest = min(real_prf_microseconds(real) for _ in range(3))
        board.figure("pRF, real grey aperture, 2,308 vertices", fastest, high=400, unit=" µs")

    case = cases["nCSF, 214 volumes"][0]
    crossed = microseconds(case, [case.tiled(20_000)] * 4, repeats=1)
    board.figure("nCSF, 4 runs, cross-validated", crossed, unit=" µs")
    small, large = (microseconds(case, [case.tiled(n)], repeats=1) for n in (60_000, 300_000))
    board.figure("Time a vertex, 300,000 against 60,000", large / small, high=1.2, unit="×")
    for n in (30_000, 300_000):
        megabytes = working_megabytes(case, n)
        board.figure(f"Working memory, {n:,} vertices", megabytes, high=64, unit=" MB")
    cold, warm = compile_seconds()
    board.figure("First fits of all three, compiling", cold, high=15, unit=" s")
    board.figure("First fits of all three, from the disk cache", warm, high=cold / 2, unit=" s")
    board.finish()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
