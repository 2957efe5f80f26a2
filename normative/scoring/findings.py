"""Scoring the eyes that have one measure, each against the model that suits it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vfcortex.arrays import Array
from vfcortex.normative.model.fitting import Model, fit
from vfcortex.normative.model.measures import Measure
from vfcortex.normative.model.norms import Reference
from vfcortex.normative.scoring import regions
from vfcortex.normative.scoring.deviations import Deviations, deviations
from vfcortex.normative.scoring.indices import indices
from vfcortex.normative.scoring.verdicts import Finding, find_clusters, locate

# A sector counts as missing from an eye only if this share of the controls have it.
_USUALLY_MEASURED = 0.9


@dataclass(frozen=True, eq=False)
class Eyes:
    """Values and errors as (eyes, the reference's places), with what is known of each eye.

    ``control`` is the owner's number in the norms, or None for a new person.
    """

    value: Array
    se: Array
    age: Array
    site: Array
    control: Sequence[int | None]


def evaluate(reference: Reference, eyes: Eyes) -> Iterator[tuple[Array, Deviations, list[Finding]]]:
    """Yield the indices of the eyes that share a model, with their scores and findings.

    An eye that has no value is skipped.
    """
    layouts = np.array([place.layout for place in reference.places])
    valued = np.isfinite(eyes.value)
    held = {layout: valued @ (layouts == layout) for layout in set(layouts)}
    sites = set(reference.controls.site)
    groups = defaultdict(list)
    for eye in np.flatnonzero(valued.any(axis=1)).tolist():
        lead = regions.lead_layouts([str(layout) for layout, has in held.items() if has[eye]])
        known_site = eyes.site[eye] is not None and eyes.site[eye] in sites
        groups[lead, eyes.control[eye], bool(np.isfinite(eyes.age[eye])), known_site].append(eye)
    for (lead, control, age, site), members in groups.items():
        model = fit(reference.controls, layouts=lead, without=control, age=age, site=site)
        found = deviations(
            model, eyes.value[members], eyes.se[members], eyes.age[members], eyes.site[members]
        )
        yield np.array(members), found, _findings(reference.measure, model, found)


def _findings(measure: Measure, model: Model, found: Deviations) -> list[Finding]:
    valued = np.isfinite(found.total[:, model.lead])
    missing = (~valued & (model.coverage[model.lead] >= _USUALLY_MEASURED)).sum(axis=1)
    places = model.controls.places
    layout = ",".join(dict.fromkeys(places[column].layout for column in model.lead))
    alike = defaultdict(list)
    for eye in np.flatnonzero(valued.any(axis=1)).tolist():
        alike[valued[eye].tobytes()].append(eye)
    findings = [Finding(measure)] * len(valued)
    for members in alike.values():
        tests = indices(model, found, np.array(members), valued[members[0]])
        for row, eye in enumerate(members):
            clusters = find_clusters(places, found, eye, tests, row)
            numbers = {name: values[row] for name, values in tests.summary.items()}
            findings[eye] = Finding(
                measure,
                p=float(numbers.pop("p")),
                where=locate(found, eye, tests, row, clusters),
                n_sectors=len(tests.columns),
                n_uninformative=int((~found.informative[eye, tests.columns]).sum()),
                n_missing=int(missing[eye]),
                numbers={"layout": layout, **numbers, "pattern_withheld": found.withheld[eye]},
                clusters=[cluster for _, cluster in clusters],
            )
    return findings
