"""``index.html``: a study at a glance, in one file that needs no network."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd

from vfcortex.io.stored.atomic import write_text
from vfcortex.measurement import Measurement
from vfcortex.reports.kit.verdicts import verdict_words
from vfcortex.reports.visit.thumbnails import thumbnails
from vfcortex.version import __version__

# Fields are read as the patient sees them, so the left eye comes first.
EYES = {"OS": "Left eye", "OD": "Right eye", "OU": "Both eyes"}
# From the finding that most needs a look to the one that least does.
FINDINGS = {"failed": "Failed"} | {
    name: verdict_words(name)
    for name in ("outside", "borderline", "unreliable", "unscored", "within")
}
QUALITY = {
    "bad-data": "Bad data",
    "warning": "Usable, with a warning",
    "no-response": "Sound data, no response",
    "good": "Good",
}
_THUMBNAIL_PIXELS = 88  # as the page shows them
_NORMS = "{name} ({n_controls} controls, digest {digest:.8})"


@dataclass(frozen=True)
class VisitRow:
    """One row of the index.

    Attributes
    ----------
    overview
        From `overview`; empty if the visit has no current report.
    links
        Each link's text, and its path from the index.
    failure
        Why the visit has no current report.
    """

    participant: str
    session: str | None
    group: str | None = None
    overview: Mapping[str, Any] = field(default_factory=dict)
    links: Mapping[str, str] = field(default_factory=dict)
    failure: str | None = None

    @property
    def findings(self) -> list[str]:
        """Its eyes' keys in `FINDINGS`, the most pressing first."""
        if self.failure:
            return ["failed"]
        found = {eye["verdict"] for eye in self.overview.get("eyes", {}).values()}
        return [name for name in FINDINGS if name in found] or ["unscored"]

    @property
    def quality(self) -> list[str]:
        """Its eyes' keys in `QUALITY`, the worst first."""
        found = {eye["quality"] for eye in self.overview.get("eyes", {}).values()}
        return [name for name in QUALITY if name in found]


def overview(measurement: Measurement) -> dict[str, Any]:
    """What the index shows of a visit, in a form that JSON can hold."""
    info, eyes, pictures = measurement.info, {}, thumbnails(measurement, _THUMBNAIL_PIXELS)
    for eye in measurement.sectors["eye"].unique():
        overall, quality = (_row(measurement, name, eye) for name in ("overall", "quality"))
        if quality.get("finding") != "bad-data" and (warnings := _warnings(measurement, eye)):
            quality = {"finding": "warning", "reason": " ".join(warnings)}
        eyes[eye] = {
            "verdict": overall.get("verdict", "unscored"),
            "reason": overall.get("reason"),
            "fellow_verdict": overall.get("fellow_verdict"),
            "quality": quality.get("finding"),
            "quality_reason": quality.get("reason"),
            "thumbnail": base64.b64encode(pictures.get(eye, b"")).decode(),
        }
    return {
        "date": info.get("date"),
        "simulated": bool(info.get("simulated")),
        "norms": _NORMS.format(**info["norms"]) if "norms" in info else None,
        "notices": list(info.get("notices", ())),
        "notes": list(info.get("notes", ())),
        "eyes": eyes,
    }


def _warnings(measurement: Measurement, eye: str) -> list[str]:
    rows = measurement.tables.get("checks", pd.DataFrame()).to_dict("records")
    details = (row["detail"] for row in rows if (row["eye"], row["status"]) == (eye, "warning"))
    return list(dict.fromkeys(details))


def _row(measurement: Measurement, table: str, eye: str) -> dict[str, Any]:
    """The cells that have a value in one eye's row of a table."""
    rows = measurement.tables.get(table, pd.DataFrame()).to_dict("records")
    row: dict = next((row for row in rows if row["eye"] == eye), {})
    return {name: value for name, value in row.items() if pd.notna(value)}


def write_index(
    path: Path,
    visits: Sequence[VisitRow],
    *,
    study: str,
    simulated: bool,
    controls: str | None = None,
    links: Mapping[str, str] | None = None,
    failures: Mapping[str, str] | None = None,
    unused: Sequence[str] = (),
) -> Path:
    """Write the page.

    Parameters
    ----------
    controls
        A sentence on who the controls are.
    links
        The study's own reports and tables: each link's text, and its path from the index.
    failures
        The messages of failed jobs that are not visits, by name.
    unused
        A sentence for each participant or run that is in no visit.
    """
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["link"] = lambda target: quote(target, errors="surrogateescape")
    template = resources.files(__package__).joinpath("index.html.jinja").read_text("utf-8")
    scanned = {eye for visit in visits for eye in visit.overview.get("eyes", ())}
    page = environment.from_string(template).render(
        visits=visits,
        study=study,
        simulated=simulated or any(visit.overview.get("simulated") for visit in visits),
        controls=controls,
        norms=sorted(filter(None, {visit.overview.get("norms") for visit in visits})),
        links=links or {},
        failures=failures or {},
        unused=unused,
        eyes={eye: words for eye, words in EYES.items() if eye in scanned} or {"OU": "Field"},
        groups=sorted({visit.group for visit in visits if visit.group}),
        findings=FINDINGS,
        qualities=QUALITY,
        version=__version__,
    )
    # A file name that is not valid Unicode leaves lone surrogates in the messages that name it.
    return write_text(path, page.encode(errors="backslashreplace").decode())
