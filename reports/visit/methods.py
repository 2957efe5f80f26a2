"""A methods paragraph to paste into a paper. It says only what the visit's records support."""

from vfcortex.io.bids.confounds import MOTION
from vfcortex.reports.kit import text, wording
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.visit.data import VisitView
from vfcortex.version import __version__

_ATLAS = (
    "the Benson template, resampled to the participant's surface and calibrated in each "
    "hemisphere to the Horton-Hoyt magnification function from the area of V1"
)
_POSITIONS = {
    "atlas": _ATLAS,
    "prf": "the participant's population receptive fields",
    "hybrid": f"population receptive fields where these were reliable, and elsewhere from {_ATLAS}",
    "imported": "the participant's existing retinotopic maps",
}
_HRFS = {"spm": "SPM", "glover": "Glover", "boynton": "Boynton", "fit": "participant's own fitted"}
_MODELS = {
    "auc": "A neural contrast sensitivity function (Roelofzen et al., 2025) was fitted at each "
    "vertex, giving its peak frequency and the area under it; unresponsive vertices counted as "
    "area 0.",
    "psft_peak": "A log-Gaussian spatial-frequency tuning curve (Aghajari et al., 2020) was "
    "fitted at each vertex, giving its preferred frequency.",
}


def draw(flow: Flow, visit: VisitView, notes: list[str]) -> None:
    """Add the notes in full, and the methods."""
    if notes:
        flow.heading("Notes", keep=25)
        flow.paragraph("\n".join(f"•  {note}" for note in notes), size=7.5)
    words = _paragraph(visit)
    flow.heading("Methods", keep=text.height(words, flow.free.width, 7.5))
    flow.paragraph(words, size=7.5)


def _paragraph(visit: VisitView) -> str:
    """The methods, in the past tense."""
    facts, metrics = visit.facts, {metric for metric, _ in visit.measures()}
    positions = _POSITIONS.get(facts.get("mapping", ""))
    extended = "was assumed to extend" if visit.radius_assumed else "extended"
    sentences = [
        "The data, or the norms, were simulated." * facts["simulated"],
        f"Visual fields were estimated from fMRI with vfcortex {__version__}, following "
        "Chow-Wing-Bom et al. (2025).",
        f"The stimulus {extended} to {visit.radius:g}° of eccentricity.",
        f"The input was {facts['input_space']}." if "input_space" in facts else "",
        f"Visual field positions in {wording.in_words(visit.areas)} came from {positions}."
        if positions
        else "",
        _glm(visit),
        _slopes(visit) if "slope" in metrics else "",
        *(words for metric, words in _MODELS.items() if metric in metrics),
        "Values were averaged over the vertices of each sector of the field.",
        _scores(visit),
    ]
    return wording.joined(sentences, " ")


def _glm(visit: VisitView) -> str:
    facts = visit.facts
    if "hrf" not in facts:
        return ""
    confounds, cutoff = facts.get("confounds", ()), facts.get("high_pass")
    if set(MOTION) <= set(confounds):
        confounds = ["six motion parameters", *(name for name in confounds if name not in MOTION)]
    terms = [
        f"the {_HRFS.get(facts['hrf'], facts['hrf'])} haemodynamic response function",
        f"a {cutoff:g} s high-pass filter" if cutoff else "",
        f"nuisance regressors ({', '.join(confounds)})" if confounds else "",
    ]
    return (
        "Responses were estimated run by run, in percent signal change, by a general linear model "
        f"with {wording.in_words(term for term in terms if term)}."
    )


def _slopes(visit: VisitView) -> str:
    found = [f"{each:.3g}" for each in visit.frequencies if each]
    many = f"{len(found)} frequencies from {found[0]} to {found[-1]}" if len(found) > 8 else ""
    where = f" at {many or wording.in_words(found)} cycles per degree" if found else ""
    return (
        f"The response to Michelson contrast C{where} was fitted as a·√C; the slope a is the "
        "response at full contrast."
    )


def _scores(visit: VisitView) -> str:
    if not visit.scored:
        return "Values were not compared with norms."
    norms = visit.facts.get("norms", {})
    controls = wording.joined([norms.get("n_controls"), "controls"], " ")
    return (
        f"Each sector was compared with norms from {controls}"
        f"{', less this participant,' if norms.get('left_out') else ''} by the predictive "
        "distribution for a new healthy person under a mixed model of sector and person, with age "
        "where it was known. Slope deviations are 20·log10(value / expected) dB."
    )
