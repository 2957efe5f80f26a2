"""The report's end: its terms, and methods that say only what the visit's records support."""

from vfcortex.field.sectors import POINT_LAYOUTS
from vfcortex.io.bids.confounds import MOTION
from vfcortex.reports.kit import text, wording
from vfcortex.reports.kit.flow import Flow
from vfcortex.reports.kit.table import Table
from vfcortex.reports.visit.data import VisitView
from vfcortex.version import __version__

# Points of height for a heading and the gap after its text.
_HEADING = 30.0
_TERMS = {
    "Response": "The change in MR signal for stripes at full contrast; not a light threshold.",
    "< floor": "No response above the noise.",
    "Grey scale": "Interpolated between the test points, which are dotted, within each quadrant.",
    "Round maps": "Five rings by four quadrants. The centre is magnified, as it is in the cortex.",
}
_SCORE_TERMS = {
    "z-score": "The result on the scale of a standard normal variable. One healthy sector in 20 is "
    "below −1.6, and one in 200 below −2.6. Only the verdict allows for how many were tested.",
    "Total deviation": "The response against that expected in health. −6 dB is half, and −20 dB a "
    "tenth. Perimetry's rules, such as a 7 dB change, do not carry over.",
    "Pattern deviation": "Total deviation less the eye's general height. It shows local loss best, "
    "and is withheld when most of the field is low.",
    "MD, PSD": "Mean deviation, and pattern standard deviation.",
}
_ATLAS = "the Benson template, resampled to the participant's surface"
_CALIBRATED = (
    " and calibrated in each hemisphere to the Horton-Hoyt magnification function from the area "
    "of V1"
)
_POSITIONS = {
    "atlas": _ATLAS,
    "prf": "the participant's population receptive fields",
    "hybrid": f"population receptive fields where these were reliable, and elsewhere from {_ATLAS}",
    "imported": "the participant's existing retinotopic maps",
}
_HRFS = {"spm": "SPM", "glover": "Glover", "boynton": "Boynton", "fit": "participant's own fitted"}
_MODELS = {
    "auc": "A neural contrast sensitivity function (Roelofzen et al., 2025) was fitted to "
    "locally pooled vertices, giving its peak frequency and the area under it. The area was "
    "weighted by the size of the response, and was 0 without one.",
    "psft_peak": "A log-Gaussian spatial-frequency tuning curve (Aghajari et al., 2020) was "
    "fitted to locally pooled vertices, giving its preferred frequency.",
}


def draw(flow: Flow, visit: VisitView, notes: list[str]) -> None:
    """Add notes that page one had no room for, the methods, and the terms.

    The clinic's report has the last two only if they fit on the page that is already begun.
    """
    if notes:
        flow.heading("Notes", keep=25)
        flow.paragraph("\n".join(f"•  {note}" for note in notes), size=7.5)
    words = _paragraph(visit)
    terms = Table(["", ""], list((_TERMS | _SCORE_TERMS if visit.scored else _TERMS).items()), "ll")
    needed = text.height(words, flow.free.width, 7.5) + _HEADING
    room = terms.height(flow.free.width) + _HEADING
    if visit.full:
        flow.need(needed + room)
    if flow.free.height >= needed:
        flow.heading("Methods", keep=0)
        flow.paragraph(words, size=7.5)
    if flow.free.height >= room:
        flow.heading("Terms", keep=0)
        flow.table(terms)


def _paragraph(visit: VisitView) -> str:
    """The methods, in the past tense."""
    facts, metrics = visit.facts, {metric for metric, _ in visit.measures()}
    positions = _POSITIONS.get(facts.get("mapping", ""))
    if positions and positions.endswith(_ATLAS):
        positions += ", without calibration" if facts.get("calibration") == "none" else _CALIBRATED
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
        "At a perimeter's test points, vertices were weighted by their area and by a Gaussian of "
        "distance on the cortex." * bool(visit.sectors["layout"].isin(POINT_LAYOUTS).any()),
        _scores(visit),
    ]
    return wording.joined(sentences, " ")


def _glm(visit: VisitView) -> str:
    facts = visit.facts
    if facts.get("hrf", "external") == "external":  # betas come from another program's model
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
    cycles = "cycle" if found == ["1"] else "cycles"
    where = f" at {many or wording.in_words(found)} {cycles} per degree" if found else ""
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
        "distribution for a new healthy person under a linear mixed model, with age "
        "where it was known. Slope deviations are 20·log10(value / expected) dB."
    )
