"""The reports' words for eyes, measures and norms, and how they build sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from vfcortex.reports.kit.measures import METRIC_NAMES
from vfcortex.reports.kit.symbols import LEVELS
from vfcortex.reports.kit.text import MISSING, number

EYE_NAMES = {"OD": "Right eye (OD)", "OS": "Left eye (OS)", "OU": "Both eyes open (OU)"}
_MAPPINGS = {
    "atlas": "calibrated Benson atlas",
    "prf": "pRF mapping",
    "hybrid": "hybrid of pRFs and atlas",
    "imported": "imported maps",
}
_ENDINGS = {"auc": " (AUC)", "sfp": " (SFp)", "psft_peak": " (pSFT)", "responsive": " of cortex"}
_DEVIATIONS = {"slope": "dB", "auc": "points", "sfp": "octaves", "psft_peak": "octaves"}


def short_name(metric: str, frequency: float | None) -> str:
    """``0.3 cpd`` for a slope, and the metric's name for anything else."""
    cpd = f"{frequency:.3g} cpd" if frequency else ""
    name = METRIC_NAMES.get(metric, metric) + _ENDINGS.get(metric, "")
    return cpd if metric == "slope" and cpd else f"{name} {cpd}".strip()


def deviation(value: Any, metric: str, *, signed: bool = True) -> str:
    """A deviation with its units."""
    digits = 2 if metric == "responsive" else 1
    return f"{number(value, digits, signed=signed)} {_DEVIATIONS.get(metric, '')}".strip()


def significance(p: float | None) -> str:
    """``p < 2%``, as a perimeter prints it; nothing if p is 5% or more."""
    passed = [level for level in LEVELS if p is not None and p < level]
    return f"p < {100 * passed[-1]:g}%" if passed else ""


def index_line(summary: dict[str, Any], index: str, metric: str) -> str:
    """``MD −4.2 dB, p < 1%``; nothing if the summary lacks that index."""
    if index not in summary:
        return ""
    value = deviation(summary[index], metric, signed=index == "md")
    return joined([f"{index.upper()} {value}", significance(summary.get(f"{index}_p"))], ", ")


def agreement_totals(row: Mapping[str, Any]) -> tuple[int, int]:
    """Perimetry's defects and its normal points, from a row of ``perimetry_agreement``.

    Those that the fMRI measured but could not judge are counted: to omit them would flatter it.
    """
    defects = row["both_defect"] + row["perimetry_only"] + row.get("defects_unjudged", 0)
    return defects, row["neither"] + row["cortex_only"] + row.get("normal_unjudged", 0)


def eye_heading(eye: str, unreliable: str) -> str:
    return EYE_NAMES[eye] + ": unreliable, do not interpret" * bool(unreliable)


def percent(fraction: float | None) -> str:
    return MISSING if fraction is None or pd.isna(fraction) else f"{number(100 * fraction, 0)}%"


def sentence(words: object) -> str:
    """Words with a capital and a full stop. Names such as pRF and tSNR keep their case."""
    text = str(words).strip()
    if text[1:2].islower() or text[1:2] == " ":
        text = text[0].upper() + text[1:]
    return text if not text or text.endswith(".") else f"{text}."


def joined(parts: Iterable[object], between: str = "  ·  ") -> str:
    """The parts that are not empty."""
    return between.join(str(part) for part in parts if part)


def in_words(items: Iterable[object]) -> str:
    """``a, b and c``."""
    *first, last = map(str, items)
    return joined([", ".join(first), last], " and ")


def mapping_name(facts: dict[str, Any]) -> str:
    mapping = facts.get("mapping", "not recorded")
    if mapping == "atlas" and facts.get("calibration") == "none":
        return "Benson atlas, not calibrated"
    return _MAPPINGS.get(mapping, mapping)


def norms_name(facts: dict[str, Any], scored: bool) -> str:
    """The norms in one line."""
    norms = facts.get("norms")
    if not norms:
        return "not recorded" if scored else "none; raw values only"
    ages = norms.get("age_range")
    controls = joined(
        [
            norms.get("n_controls"),
            "simulated" if norms.get("simulated") else "",
            "controls",
            f"aged {ages[0]:.0f}–{ages[1]:.0f}" if ages else "",
        ],
        " ",
    )
    digest = str(norms.get("digest") or "")[:8]
    own = "this person left out" if norms.get("left_out") else ""
    return joined([norms.get("name"), controls, own, digest and f"digest {digest}"], ", ")
