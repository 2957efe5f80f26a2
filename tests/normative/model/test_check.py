import subprocess

import numpy as np
import pandas as pd
import pytest
from norms_tables import build, scored
from statsmodels.regression.mixed_linear_model import MixedLM

from vfcortex.field import grid
from vfcortex.io.perimetry.reading import read_perimetry
from vfcortex.normative.model.check import check_norms
from vfcortex.normative.model.fitting import fit
from vfcortex.normative.model.mixed import COMPONENTS, variance_components
from vfcortex.simulate.cohort import Loss, Population, everywhere, region, simulate_cohort

LME4 = """
suppressMessages(library(lme4))
d <- read.csv("controls.csv")
m <- lmer(value ~ 0 + age + sector + (1 | participant_id) + (1 | participant_id:session_id)
          + (1 | participant_id:sector), d)
v <- as.data.frame(VarCorr(m))
sd <- v$sdcor[match(c("participant_id", "participant_id:session_id", "participant_id:sector",
                      "Residual"), v$grp)]
cat(sd, 10 * coef(summary(m))["age", 1:2], fixef(m)[-1] + mean(d$age) * fixef(m)[1])
"""


@pytest.fixture(scope="module")
def repeated():
    """AUC is modelled as it is, so that R can be given the table's own values."""
    population = Population(age_slope=-0.1, visit_sd=0.1)
    table = simulate_cohort(
        14, population, visits=2, layouts=["quadrant"], measures=[("auc", None)]
    )
    return table.assign(age=np.floor(table["age"]))


def test_the_mixed_model_and_the_closed_form_agree_with_lme4(repeated, need, tmp_path):
    repeated.to_csv(tmp_path / "controls.csv", index=False)
    run = subprocess.run(
        [need("Rscript"), "-e", LME4], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    theirs = np.array(run.stdout.split(), float)
    model = fit(build(repeated).references[0].controls)
    ours = variance_components(model)
    assert ours["method"] == "REML"
    names = [*COMPONENTS, "age_per_decade", "age_se"]
    assert [ours[name] for name in names] == pytest.approx(theirs[:6], rel=5e-3)
    assert 10 * model.covariates.effects[0] == pytest.approx(theirs[4], rel=1e-4)
    assert model.normal == pytest.approx(theirs[6:], rel=1e-4)


def test_a_fit_that_fails_falls_back_openly(repeated, monkeypatch):
    model = fit(build(repeated).references[0].controls)
    wanted = variance_components(model)

    def singular(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(MixedLM, "fit", singular)
    found = variance_components(model)
    assert "did not converge" in found["method"]
    assert found["age_per_decade"] == pytest.approx(wanted["age_per_decade"], rel=1e-3)


def test_the_check_counts_what_scoring_the_controls_gives():
    controls = simulate_cohort(10, losses=[Loss(everywhere, 0, people=[2])])
    norms = build(controls)
    check, p = check_norms(norms), scored(controls, norms).sectors["p"]
    assert check.rates["total_05"][0] == pytest.approx((p < 0.05).mean())
    assert check.controls.dropna(subset="set_aside")["verdict"].tolist() == ["outside"]


def test_the_detectable_loss_is_found_in_four_people_of_five():
    norms = build(simulate_cohort(80))
    sector = "4.5-9.5/upper-left"
    loss = check_norms(norms).sectors.set_index("sector").loc[sector, "detectable_total"]
    losses = [Loss(region("ring-quadrant", sector), 10 ** (loss / 20))]
    rows = scored(simulate_cohort(400, seed=1, losses=losses), norms).sectors
    assert (rows.loc[rows["sector"] == sector, "p"] < 0.05).mean() == pytest.approx(0.8, abs=0.1)


def test_real_perimetry_keeps_its_error_rate_and_shows_glaucoma(shared):
    def as_sectors(name):
        rows = [
            (exam.participant, exam.name, exam.eye, exam.age, grid.point_name(x, y), value)
            for exam in read_perimetry(shared / "perimetry" / name)
            for x, y, value in zip(exam.x, exam.y, exam.sensitivity, strict=True)
        ]
        columns = ["participant_id", "session_id", "eye", "age", "sector", "value"]
        measure = {"area": "eye", "mapping": "perimetry", "metric": "sensitivity", "layout": "24-2"}
        return pd.DataFrame(rows, columns=columns).assign(**measure)

    controls = as_sectors("vfctrSunyiu24d2.csv")
    norms = build(controls)
    result = scored(controls, norms)
    assert len(result.info["norms"]["left_out_participants"]) == 91
    for column in ("p", "pattern_p"):
        assert 0.03 <= (result.sectors[column].dropna() < 0.05).mean() <= 0.07
    glaucoma = scored(as_sectors("vfpwgSunyiu24d2.csv"), norms).tables["verdicts"]
    assert glaucoma.groupby("eye")["verdict"].last().tolist() == ["outside", "outside"]
    assert "upper" in glaucoma["reason"][0]
