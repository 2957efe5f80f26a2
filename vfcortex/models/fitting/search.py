"""The grid search: every vertex against every candidate, as one matrix product."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vfcortex.arrays import Array
from vfcortex.models.glm.series import squares


@dataclass(frozen=True, eq=False)
class GridSearch:
    """Candidate responses, set up for one design.

    Attributes
    ----------
    design : (feature, volume)
    root : (at most feature, feature)
        The triangular factor of the design, which has the same inner products in fewer numbers.
    responses : (candidate, feature)
        Scaled so that each predicts a time series of unit length, or zero if it predicts none.
    groups
        The candidates of each grid.
    """

    design: Array
    root: Array
    responses: Array
    groups: Sequence[slice]

    def best(self, cross: Array) -> tuple[Array, Array]:
        """Each grid's best candidate and the data's length along it, both (vertex, grid).

        ``cross`` is the (vertex, feature) product of the data and the design.
        """
        # Single precision is enough to rank candidates, at twice the speed, once rows are scaled
        # into its range.
        scale = np.abs(cross).max(axis=1, keepdims=True).clip(1e-300)
        scaled = (cross / scale).astype(np.float32)
        winners = np.empty((len(cross), len(self.groups)), int)
        lengths = np.empty(winners.shape)
        for i, group in enumerate(self.groups):
            scores = scaled @ self.responses[group].T
            best = scores.argmax(axis=1)
            winners[:, i], lengths[:, i] = group.start + best, scores[np.arange(len(best)), best]
        return winners, (lengths * scale).clip(0)

    def predict(self, candidates: Array | slice) -> Array:
        """Some candidates' unit-length (candidate, volume) predictions, in single precision."""
        return np.asarray(self.responses[candidates] @ self.design.astype(np.float32))


def prepare(design: Array, grids: Sequence[Array]) -> GridSearch:
    """Set up (candidate, feature) responses for a clean (feature, volume) design."""
    root = np.ascontiguousarray(np.linalg.qr(design.T, mode="r"))
    responses = np.vstack(grids)
    energy = squares(responses @ root.T)
    seen = energy > 1e-10 * energy.max()
    responses *= (seen / np.sqrt(np.where(seen, energy, 1)))[:, None]
    # Subnormal numbers slow a matrix product many times over.
    responses[np.abs(responses) < 1e-20] = 0
    ends = np.cumsum([0, *map(len, grids)]).tolist()
    groups = [slice(*pair) for pair in pairwise(ends)]
    return GridSearch(design, root, responses.astype(np.float32), groups)
