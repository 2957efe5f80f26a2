"""The printed formula, refitted by other programs from the table that `norms check` writes."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from norms_tables import build

from vfcortex.normative.model import description
from vfcortex.simulate.cohort import Variation, simulate_cohort

LME4 = """
suppressMessages(library(lme4))
d <- read.csv("working.csv")
for (name in c("person", "visit", "cell", "frequency")) d[[name]] <- factor(d[[name]])
m <- suppressMessages(lmer({formula}, d, control = lmerControl(calc.derivs = FALSE)))
v <- as.data.frame(VarCorr(m))
age <- coef(summary(m))["age", 1:2]
write.csv(data.frame(term = c(v$grp, "age", "se"), value = c(v$vcov, age)), "fit.csv")
"""
VARIED = Variation(
    gain_share=0.4,
    eye_share=0.6,
    day_sd=0.15,
    scan_gain_sd=0.1,
    scan_pattern_sd=0.1,
    age_slope=-0.1,
)
AUC = [("auc", None)]
DESIGNS = {
    "eyes, visits and areas": {
        "visits": 2,
        "eyes": ("OD", "OS"),
        "areas": ("V1", "V2"),
        "layouts": ["quadrant"],
        "measures": AUC,
    },
    "frequencies, rings and quadrants": {"measures": [("slope", 0.3), ("slope", 3.0)]},
    "visits": {"visits": 2, "layouts": ["quadrant"], "measures": AUC},
}


def fitted(design, missing):
    table = simulate_cohort(12, variation=VARIED, seed=3, **DESIGNS[design])
    table = table[np.random.default_rng(0).random(len(table)) >= missing]
    if missing and "visits" in DESIGNS[design]:
        table = table.query("participant_id > 'sub-c03' or session_id == 'ses-1'")
    norms = build(table)
    (model,) = description.lead_models(norms).values()
    assert model.converged
    variances = description.components(norms).set_index("term")["variance"]
    return model, variances, description.working_values(norms)


def agree(ours, theirs):
    """Within 2% of each variance, or 0.2% of their sum."""
    return dict(ours) == pytest.approx(dict(theirs), rel=0.02, abs=0.002 * ours.sum())


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("design", list(DESIGNS)[:2])
def test_the_variances_and_the_effect_of_age_agree_with_lme4(design, missing, need, tmp_path):
    model, ours, working = fitted(design, missing)
    working.to_csv(tmp_path / "working.csv", index=False)
    script = LME4.format(formula=model.formula)
    subprocess.run([need("Rscript"), "-e", script], cwd=tmp_path, check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "fit.csv", index_col="term")["value"]
    assert agree(ours, theirs.drop(["age", "se"])), pd.concat([ours, theirs], axis=1)
    # The effect is stored for a loading of 1.
    age = np.array([model.effects[0], np.sqrt(model.effect_covariance[0, 0])])
    assert age * model.loading.mean() == pytest.approx(list(theirs[["age", "se"]]), rel=0.02)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_variances_agree_with_statsmodels(missing):
    _, ours, working = fitted("visits", missing)
    # statsmodels nests its variance components within the person.
    within = {
        term: "0 + " + (":".join(f"C({name})" for name in term.split(":")[1:]) or "C(person)")
        for term in ours.index.drop("Residual")
    }
    fit = smf.mixedlm(
        "working ~ 0 + C(cell) + age", working, groups="person", re_formula="0", vc_formula=within
    ).fit(reml=True, method="bfgs")
    theirs = dict(zip(fit.model.exog_vc.names, fit.vcomp, strict=True)) | {"Residual": fit.scale}
    assert agree(ours, theirs), (ours, theirs)
