"""nCSF, pSFT and pRF fits against peers, real data and planted truth.

Give the folder of reference data as the argument; by default it is ../shared/data. Without it,
only the simulations run.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from targets import Scoreboard
from threadpoolctl import threadpool_limits

from vfcortex.arrays import Array
from vfcortex.fitting import fit
from vfcortex.measuring.tuning import tuning_maps
from vfcortex.measuring.visit import measure
from vfcortex.models import ncsf, prf, psft
from vfcortex.models.design import Run, conditions
from vfcortex.models.glm.hrf import SPM
from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.study import simulate_study
from vfcortex.stimulus.apertures import ring_and_wedge
from vfcortex.stimulus.sequences import sequence

# A name, the figure, and the lowest and highest that meet its target.
Figure = tuple[str, float, float, float]
RANDOM = np.random.default_rng(1)
ANY = (-np.inf, np.inf)
KNOWN_MISSES = {
    # The prior draws the exponent towards 1.5.
    "CRF exponent / truth at r² 0.2, truth 1": 1.32,
    # Receptive fields along the quadrant's edges reach into the seeing field.
    "the highest of 6 people, exact atlas": 0.33,
    "the highest of 6 people, atlas error": 0.35,
}


def against_references(data: Path) -> Iterator[Figure]:
    def fitted(model: str, name: str, tr: float, **options: object) -> pd.DataFrame:
        folder = data / name
        stimulus = "aperture" if model == "prf" else "events"
        options[stimulus] = next(folder.glob(f"{stimulus}.*"))
        if (folder / "hrf.txt").exists():
            options |= {"hrf": folder / "hrf.txt", "high_pass": None}
        return fit(model, folder / "bold.npy", tr, jobs=1, **options)  # type: ignore[arg-type]

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(next((data / name).glob("*_fits.tsv")), sep="\t")

    peer, plain = table("ncsf-reference"), fitted("ncsf", "ncsf-reference", 1.5, prior=False)
    weak, noisy = fitted("ncsf", "ncsf-reference", 1.5), peer["peer_r2"] < 0.3
    yield (
        "nCSF r² reaches the peer's, share",
        (plain["r2"] > peer["peer_r2"] - 1e-3).mean(),
        0.99,
        1,
    )
    ratios = [
        (f["crf_exponent"] / peer["true_crf_exponent"])[noisy].median() for f in (plain, weak)
    ]
    yield "CRF exponent / truth at r² 0.2, no prior", ratios[0], *ANY
    yield "CRF exponent / truth at r² 0.2", ratios[1], 0.7, 1.3
    errors = [(f["auc"] - peer["true_auc"]).abs().median() for f in (plain, weak)]
    yield "Median AUC error, against no prior's", errors[1], 0, errors[0]

    plain = fitted("prf", "prf-reference", 1.5, width=20.202, prior=False)
    reached = plain["r2"] > table("prf-reference")["peer_r2"] - 1e-3
    yield "pRF r² reaches the peer's, share", reached.mean(), 0.99, 1

    authors, plain = table("psft-real"), fitted("psft", "psft-real", 1, prior=False)
    yield (
        "Real pSFT r² reaches the authors', share",
        (plain["r2"] > authors["r2"] - 1e-3).mean(),
        0.99,
        1,
    )
    v1 = authors["area"] == "V1"
    for name, fits in (("no prior", plain), ("prior", fitted("psft", "psft-real", 1))):
        slope = np.polyfit(np.log(authors["prf_eccentricity"][v1]), np.log(fits["peak"][v1]), 1)[0]
        yield f"Real V1 log-log slope (theirs -0.48), {name}", slope, -0.51, -0.45

    authors = table("prf-real")
    for hrf in ("spm", "fit"):
        ours = fitted("prf", "prf-real", 1.317025, width=18.05, hrf=hrf)
        apart = np.hypot(ours["x"] - authors["x"], ours["y"] - authors["y"])[authors["r2"] > 0.4]
        yield f"Real pRF centres from the authors', °, HRF {hrf}", apart.median(), 0, 0.25


def empty_run(name: str) -> Run:
    if name == "prf":
        aperture = ring_and_wedge(pixels=41)
        return Run(np.zeros((0, len(aperture.frames))), 1.0, aperture=aperture)
    protocol = sequence(name)
    return Run(np.zeros((0, protocol.n_volumes)), protocol.tr, protocol.events)


def autoregressive(n: int, run: Run, rho: float) -> Array:
    white = RANDOM.standard_normal((n, run.n_volumes + 100))
    return np.asarray(signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], white)[:, 100:])


def false_responses(n: int = 4000) -> Iterator[Figure]:
    """The highest rate over seven kinds of noise, none of them the null's own autoregression."""
    for name, solve in (("ncsf", ncsf.fit_ncsf), ("psft", psft.fit_psft), ("prf", prf.fit_prf)):
        run = empty_run(name)
        frequency = np.fft.rfftfreq(run.n_volumes, run.tr)
        spectra = [(frequency + 0.002) ** -0.5, 0.2 + np.exp(-(((frequency - 0.1) / 0.02) ** 2))]
        noises = [autoregressive(n, run, rho) for rho in (0, 0.4, 0.9)]
        noises += [noises[0] + noises[2], RANDOM.standard_t(3, noises[0].shape)]
        noises += [np.fft.irfft(np.fft.rfft(noises[0]) * s, run.n_volumes) for s in spectra]
        responsive = solve([replace(run, bold=np.vstack(noises))])["responsive"].to_numpy()
        yield (
            f"{name}: noise called responsive (nominal 0.01)",
            responsive.reshape(-1, n).mean(axis=1).max(),
            0,
            0.02,
        )


def ncsf_signal(run: Run, csp: float = 100, q: float = 1.5) -> Array:
    levels, design = conditions(run, SPM)
    f, c = levels.to_numpy().T
    d = np.log10(f / 2)
    threshold = 10 ** ((np.where(d < 0, 0.68, 1.1) * d) ** 2) / csp
    return np.asarray(design @ (c**q / (c**q + threshold**q)))


def recovery(n: int = 1000) -> Iterator[Figure]:
    run = empty_run("ncsf")

    def fitted(response: Array, sd: float, rho: float) -> pd.DataFrame:
        return ncsf.fit_ncsf([replace(run, bold=response + sd * autoregressive(n, run, rho))])

    for q in (1.0, 1.5, 3.0):
        response = ncsf_signal(run, q=q)
        median = fitted(response, 2 * response.std(), 0)["crf_exponent"].median()
        yield (f"CRF exponent / truth at r² 0.2, truth {q:g}", median / q, 0.7, 1.3)

    healthy = ncsf_signal(run)
    sd = healthy.std()
    normal = fitted(healthy, sd, 0.4)
    yield (
        "AUC's median SE / its SD, AR(1) noise",
        normal["auc_se"].median() / normal["auc"].std(),
        0.7,
        1.4,
    )
    for name, response, (lowest, highest) in (
        ("blind", 0 * healthy, (0, 0.25)),
        ("thresholds × 4", ncsf_signal(run, csp=25), (0, 0.75)),
        ("half the amplitude", healthy / 2, ANY),
    ):
        yield (
            f"AUC / healthy AUC, {name}",
            fitted(response, sd, 0.4)["auc"].mean() / normal["auc"].mean(),
            lowest,
            highest,
        )

    # Sectors of 20 vertices whose noise is half shared.
    noise = autoregressive(20 * 150, run, 0.4) + autoregressive(150, run, 0.4).repeat(20, axis=0)
    runs = [replace(run, bold=healthy + sd * noise / np.sqrt(2))]
    maps = tuning_maps(runs, n_replicates=10)
    means = np.array([each["auc"].to_numpy().reshape(-1, 20).mean(axis=1) for each in maps])
    se = np.sqrt(means[1:].var(axis=0, ddof=1).mean())
    yield "A sector's AUC SE / its SD, shared noise", se / means[0].std(), 0.7, 1.4


def blind_quadrant(labels: str = "abcdef") -> Iterator[Figure]:
    """The whole pipeline. The atlas's errors put seeing vertices in the blind quadrant."""
    session = Session(runs={"ncsf": 2}, defects={"OD": Defect("upper-left")})
    people = [Person(label, sessions=(session,)) for label in labels]
    for name, error in (("exact atlas", 0), ("atlas error", 1)):
        with tempfile.TemporaryDirectory() as folder:
            simulate_study(Path(folder), people, Conditions(eyes=("OD",), atlas_error=error))
            sectors = pd.concat([measure(Path(folder), label).sectors for label in labels])
        quadrants = sectors.query("area == 'V1' and metric == 'auc' and layout == 'quadrant'")
        auc = quadrants.pivot(index="participant_id", columns="sector", values="value")
        ratio = auc["upper-left"] / auc[["upper-right", "lower-left"]].mean(axis=1)
        yield f"Blind quadrant's AUC / neighbours', {name}", ratio.median(), 0, 0.25
        yield f"  the highest of {len(labels)} people, {name}", ratio.max(), 0, 0.25


def main() -> None:
    board = Scoreboard()
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[2] / "shared" / "data"
    groups = [recovery(), false_responses(), blind_quadrant()]
    if data.is_dir():
        groups.insert(0, against_references(data))
    else:
        print(f"No reference data in {data}: simulations only.")
    for figure in (figure for group in groups for figure in group):
        board.figure(*figure, known=KNOWN_MISSES.get(figure[0].strip()))
    board.finish()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
