"""Groups of adjacent sectors that are abnormal, for the ``clusters`` table."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from vfcortex.arrays import Array
from vfcortex.normative.model.predictive import mean
from vfcortex.normative.scoring.deviations import Fields
from vfcortex.normative.scoring.search import OUTSIDE, Search

COLUMNS = ["layout", "cluster", "n_sectors", "sectors", "location", "deviation", "p"]


def find_clusters(
    fields: Fields, scan: int, measure: int, pattern_p: Array, search: Search
) -> list[dict[str, Any]]:
    """Groups of two or more adjacent sectors at p < 0.05, in one measure of one scan.

    ``pattern_p`` (place,) is used unless it is withheld. A cluster's p is that of the best region
    that lies mostly within it, so it allows for the whole search.
    """
    model, at = fields.model, (scan, measure)
    regions, valued = model.regions, fields.valued[at]
    p = pattern_p if fields.withheld[at] is None else fields.sectors.p[at]
    low = np.flatnonzero(valued & (p < OUTSIDE))
    if len(low) < 2 or not (touching := regions.steps[np.ix_(low, low)] == 1).any():
        return []
    count, labels = connected_components(touching)
    groups = [low[labels == label] for label in range(count) if (labels == label).sum() > 1]
    scopes = search.tests.scopes.inside[measure]
    region_p = np.fmin(np.fmin.reduce(search.region_p[scopes]), 1)
    scores = np.fmin(np.fmin.reduce(search.scores[scopes]), 0)
    deviation = fields.sectors.deviation[at]
    if fields.sectors.pattern_only[at]:
        deviation = deviation - fields.general_height[at]
    clusters = []
    for number, members in enumerate(groups, 1):
        within = regions.inside[members].sum(axis=0) > regions.inside[valued].sum(axis=0) / 2
        smallest = region_p[within].min()
        best = np.argmin(np.where(within & (region_p <= max(smallest, OUTSIDE)), scores, np.inf))
        most = within[0] and (best == 0 or fields.depressed[at])
        location = "most of the field" if most else regions.names[best]
        sectors = ",".join(model.places[member].sector for member in members)
        depth = float(mean(deviation[members], axis=0))
        row = model.layout, number, len(members), sectors, location, depth, smallest
        clusters.append(dict(zip(COLUMNS, row, strict=True)))
    return clusters
