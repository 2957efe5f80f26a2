"""A measure's variance components, by restricted maximum likelihood."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.normative.model.fitting import Model

COMPONENTS = ("person", "visit", "person_by_sector", "residual")


def long_form(model: Model) -> pd.DataFrame:
    """The lead sectors' working values, a row each, with control, visit, sector, age and site."""
    controls, rows = model.controls, model.rows
    working = model.scale.forward(controls.value[rows])[:, model.lead]
    row, sector = np.nonzero(np.isfinite(working))
    known = {
        name: getattr(controls, name)[rows][row] for name in ("control", "visit", "age", "site")
    }
    return pd.DataFrame({"working": working[row, sector], "sector": sector, **known})


def variance_components(model: Model) -> dict[str, Any]:
    """Fit sector, age and site as fixed effects, and person, visit and person by sector as random.

    Returns
    -------
    dict
        Each of `COMPONENTS` as an SD in working units, NaN where the design cannot tell it from
        the next; ``age_per_decade`` with its ``age_se``; and the ``method`` that gave them. If REML
        does not converge, they come from the closed-form fit that scores use.
    """
    data = long_form(model)
    fixed = [*np.eye(len(model.lead))[data["sector"]].T[np.unique(data["sector"])]]
    terms = model.covariates.terms(data["age"].to_numpy(), data["site"].to_numpy(object))
    fitted = _reml(data, np.column_stack([terms, *fixed])) if len(fixed) > 1 else None
    if fitted is None:
        fitted = _closed_form(model, "one sector" if len(fixed) == 1 else "REML did not converge")
    variances, effect, error, method = fitted
    aged = model.covariates.mean_age is not None
    return {name: np.sqrt(variances.get(name, np.nan)) for name in COMPONENTS} | {
        "age_per_decade": 10 * effect[0] if aged else np.nan,
        "age_se": 10 * error[0] if aged else np.nan,
        "method": method,
    }


def _reml(data: pd.DataFrame, fixed: Array) -> tuple[dict[str, float], Array, Array, str] | None:
    from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

    people = [rows for _, rows in data.groupby("control")]
    nested = {}
    if data["visit"].nunique() > len(people):
        nested["visit"] = "visit"
    if data.duplicated(["control", "sector"]).any():
        nested["person_by_sector"] = "sector"
    matrices = [
        [pd.get_dummies(rows[by]).to_numpy(float) for rows in people] for by in nested.values()
    ]
    labels = [[list(range(matrix.shape[1])) for matrix in part] for part in matrices]
    mixed = MixedLM(
        data["working"].to_numpy(),
        fixed,
        groups=data["control"].to_numpy(),
        exog_re=np.ones((len(data), 1)),
        exog_vc=VCSpec(list(nested), labels, matrices) if nested else None,
    )
    # statsmodels warns of every variance near zero. Whether it converged is checked instead.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = mixed.fit(reml=True, method=["bfgs", "powell"])
        except (np.linalg.LinAlgError, ValueError):
            return None
        errors = np.asarray(result.bse_fe)
    if not (result.converged and np.isfinite(result.llf) and np.isfinite(errors).all()):
        return None
    variances = dict(zip(nested, result.vcomp, strict=True))
    variances |= {"person": float(np.asarray(result.cov_re)[0, 0]), "residual": result.scale}
    return variances, np.asarray(result.fe_params), errors, "REML"


def _closed_form(model: Model, why: str) -> tuple[dict[str, float], Array, Array, str]:
    covariates, n = model.covariates, len(model.people)
    whole = float(model.total.variance[model.lead].mean()) * n / (n + 1)
    variances = {"person": covariates.variance, "residual": max(whole - covariates.variance, 0)}
    errors = np.sqrt(covariates.variance * np.diag(covariates.precision))
    return variances, covariates.effects, errors, f"moments ({why})"
