"""Effects of spatial frequency, eccentricity and polar angle, in a cohort and in one person."""

import numpy as np
from scipy import linalg

from vfcortex.arrays import Array
from vfcortex.field.sectors import RINGS
from vfcortex.normative.group.cells import Cells
from vfcortex.normative.group.linear import Row, anova, contrast, family

# Fewer residual degrees of freedom than this say next to nothing of one person's scatter.
_FEWEST_DF = 4


def cohort_anova(cells: Cells) -> list[Row]:
    """Frequency by eccentricity by angle, all within people."""
    return anova(cells.values, cells.factors[1:])


def cohort_contrasts(cells: Cells) -> list[Row]:
    """Paired t tests in two families: the anisotropies, and high against low frequency by ring."""
    by_angle = cells.values.mean(axis=(1, 2))
    tests = {name: contrast(by_angle @ weights) for name, weights in cells.anisotropies().items()}
    rows = family("anisotropy", tests)
    frequencies, rings = cells.levels[1:3]
    if len(frequencies) > 1 and len(rings) > 1:
        half = len(frequencies) // 2
        by_ring = cells.values.mean(axis=3)
        difference = by_ring[:, -half:].mean(axis=1) - by_ring[:, :half].mean(axis=1)
        label = f"{_span(frequencies[-half:])} - {_span(frequencies[:half])} cpd"
        tests = {f"{label} at {ring}°": contrast(difference[:, i]) for i, ring in enumerate(rings)}
        rows += family("frequency", tests)
    return rows


def _span(frequencies: list[float]) -> str:
    first, last = frequencies[0], frequencies[-1]
    return f"{first:.3g}" if first == last else f"({first:.3g} to {last:.3g})"


def cohort_profiles(cells: Cells) -> list[Row]:
    """The mean and its interval at each frequency, by ring and by angle."""
    rows: list[Row] = []
    for axis, other in ((2, 3), (3, 2)):
        if len(cells.levels[axis]) == 1:
            continue
        means = cells.values.mean(axis=other)
        for i, j in np.ndindex(means.shape[1:]):
            mean = contrast(means[:, i, j])
            rows.append(
                {
                    "spatial_frequency": cells.levels[1][i],
                    "factor": cells.factors[axis],
                    "level": cells.levels[axis][j],
                    "mean": mean["estimate"],
                    "lower": mean.get("lower"),
                    "upper": mean.get("upper"),
                }
            )
    return rows


def participant_model(cells: Cells, person: int) -> tuple[list[Row], list[Row]] | None:
    """One person's F tests and anisotropies, or None if too few sectors have values.

    The model is ``value ~ frequency * log(eccentricity) * angle + (1 | sector)``. Sectors are the
    units: vertices share voxels, and counting them would make almost any effect significant.
    """
    values = cells.values[person]
    values = values[np.isfinite(values).any(axis=(1, 2))]
    measured = np.isfinite(values).all(axis=0)
    ring, angle = np.nonzero(measured)
    if len(values) == 0 or measured.shape[1] < 2 or measured.sum(axis=0).min() < 2:
        return None
    if len(ring) - 2 * measured.shape[1] < _FEWEST_DF:
        return None
    eccentricity = np.log([np.mean(RINGS[name]) for name in cells.levels[2]])[ring, None]
    eccentricity -= eccentricity.mean()
    coding: Array = linalg.helmert(measured.shape[1]).T
    terms = {
        "eccentricity": eccentricity,
        cells.factors[3]: coding[angle],
        f"eccentricity:{cells.factors[3]}": eccentricity * coding[angle],
    }
    sectors = values[:, ring, angle].T
    design = np.hstack([np.ones_like(eccentricity), *terms.values()])
    tests = {
        name: contrast(
            sectors.mean(axis=1), design, np.r_[0, 0, weights @ coding, np.zeros(coding.shape[1])]
        )
        for name, weights in cells.anisotropies().items()
    }
    return anova(sectors, ["frequency"], terms), family("anisotropy", tests)
