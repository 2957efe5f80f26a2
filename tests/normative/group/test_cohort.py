import subprocess

import numpy as np
import pandas as pd
import pytest
from cohort_tables import cohort_table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from vfcortex.models.holm import holm
from vfcortex.normative.group.cohort import cohort_statistics

R_SCRIPT = """
suppressMessages({library(afex); library(emmeans)})
d <- read.csv("cohort.csv")
d$frequency <- factor(d$spatial_frequency)
a <- aov_ez("participant_id", "value", d, within = c("frequency", "eccentricity", "wedge"))
t <- anova(a, correction = "GG", es = "pes")
write.csv(data.frame(effect = rownames(t), df1 = t[[1]], df2 = t[[2]], f = t$F,
                     partial_eta2 = t$pes, p = t[["Pr(>F)"]]), "anova.csv")
weights <- function(m) {
  w <- as.character(summary(m)$wedge)
  list(h = (w %in% c("left", "right")) - 0.5, v = (w == "lower") - (w == "upper"),
       s = (w == "left") - (w == "right"))
}
m <- emmeans(a, "wedge", model = "multivariate")
write.csv(summary(contrast(m, weights(m), adjust = "holm")), "contrasts.csv")

one <- d[d$participant_id == "sub-00" & d$sector != "15-20/upper", ]
one$eccentricity <- log(one$middle) - mean(log(one$middle))
set_sum_contrasts()
fit <- lmerTest::lmer(value ~ frequency * eccentricity * wedge + (1 | sector), one)
t <- anova(fit)
write.csv(data.frame(effect = rownames(t), f = t[["F value"]], p = t[["Pr(>F)"]]), "one.csv")
m <- emmeans(fit, "wedge", lmer.df = "satterthwaite")
write.csv(summary(contrast(m, weights(m), adjust = "holm")), "one_contrasts.csv")
"""


@pytest.fixture(scope="module")
def table():
    # afex corrects an effect only if there are more people than it has degrees of freedom.
    return cohort_table(people=14, visits=2)


@pytest.fixture(scope="module")
def result(table):
    return cohort_statistics(table)


@pytest.fixture(scope="module")
def from_r(table, need, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    table[table["session_id"] == "ses-1"].to_csv(folder / "cohort.csv")
    (folder / "peer.R").write_text(R_SCRIPT)
    subprocess.run([need("Rscript"), "peer.R"], cwd=folder, check=True, capture_output=True)
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def assert_same_effects(ours, theirs, columns, tolerance):
    ours, theirs = ours.set_index("effect").sort_index(), theirs.set_index("effect").sort_index()
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours[columns], theirs[columns], rtol=tolerance)


def assert_same_contrasts(ours, theirs, tolerance):
    np.testing.assert_allclose(
        ours[["estimate", "se", "df", "p_holm"]],
        theirs[["estimate", "SE", "df", "p.value"]],
        rtol=tolerance,
    )


def reasons(result):
    return " | ".join(result["skipped"]["analysis"] + ": " + result["skipped"]["reason"])


def test_the_anova_and_contrasts_agree_with_afex(result, from_r):
    columns = ["f", "df1", "df2", "p", "partial_eta2"]
    assert_same_effects(result["anova"], from_r["anova"], columns, 1e-8)
    ours = result["contrasts"].query("family == 'anisotropy'")
    assert_same_contrasts(ours, from_r["contrasts"], 1e-8)


def test_the_single_participant_model_agrees_with_lme4_despite_a_missing_sector(table, from_r):
    one = table[(table["participant_id"] == "sub-00") & (table["sector"] != "15-20/upper")]
    result = cohort_statistics(one)
    assert_same_effects(result["participant_anova"], from_r["one"], ["f", "p"], 1e-3)
    assert_same_contrasts(result["participant_contrasts"], from_r["one_contrasts"], 1e-3)


@pytest.mark.filterwarnings("ignore:::pingouin")
def test_the_anova_and_icc_agree_with_pingouin(table, result):
    pingouin = pytest.importorskip("pingouin")
    first = table[table["session_id"] == "ses-1"]
    theirs = pingouin.rm_anova(first, "value", "eccentricity", "participant_id", correction=True)
    ours = result["anova"].set_index("effect").loc["eccentricity"]
    assert [ours["f"], ours["epsilon"]] == pytest.approx(list(theirs.loc[0, ["F", "eps"]]))

    chosen = "sector == '2.5-4.5/left' and spatial_frequency == 3"
    icc = pingouin.intraclass_corr(table.query(chosen), "participant_id", "session_id", "value")
    absolute, ours = icc.iloc[1], result["retest_by_sector"].query(chosen).iloc[0]
    assert ours["icc"] == pytest.approx(absolute["ICC"])
    assert [ours["icc_lower"], ours["icc_upper"]] == pytest.approx(absolute.iloc[-1], abs=0.0051)


def test_retest_agreement_matches_scipy(table, result):
    def values(session, frequency, where):
        chosen = f"session_id == '{session}' and spatial_frequency == {frequency} and {where}"
        return table.query(chosen)["value"].to_numpy()

    def rho(person, session, frequency):
        who = f"participant_id == '{person}'"
        return stats.spearmanr(values("ses-1", 0.3, who), values(session, frequency, who))[0]

    people = table["participant_id"].unique()
    again, other = ([rho(p, *pair) for p in people] for pair in (("ses-2", 0.3), ("ses-1", 3)))
    ours = result["retest_by_person"].query("spatial_frequency == 0.3")
    np.testing.assert_allclose(ours[["spearman", "spearman_other"]].T, [again, other])
    p = result["retest"].query("spatial_frequency == 0.3")["spearman_p"].item()
    assert p == pytest.approx(stats.ttest_rel(again, other, alternative="greater").pvalue)

    where = "sector == '15-20/lower'"
    difference = values("ses-2", 3, where) - values("ses-1", 3, where)
    row = result["retest_by_sector"].query(f"spatial_frequency == 3 and {where}").iloc[0]
    limits = difference.mean() + np.array([-1.959964, 1.959964]) * difference.std(ddof=1)
    assert [row["limit_lower"], row["limit_upper"]] == pytest.approx(limits)
    interval = stats.ttest_1samp(difference, 0).confidence_interval()
    assert [row["bias_lower"], row["bias_upper"]] == pytest.approx(list(interval))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_holm_never_lowers_a_p_and_ignores_missing_ones(p):
    assert holm(np.array([*p, np.nan]))[:-1] == pytest.approx(holm(np.array(p)))
    assert np.all(holm(np.array(p)) >= p)


def test_holm_adjusts_as_statsmodels_does():
    p = np.array([0.04, 0.001, 0.03, 0.6, 0.03])
    assert holm(p) == pytest.approx(multipletests(p, method="holm")[1])


def test_planted_effects_come_out_with_the_right_sign(result):
    contrasts = result["contrasts"].set_index("contrast")
    assert contrasts.loc["horizontal - vertical", "lower"] > 0
    assert contrasts.loc["lower - upper", "lower"] > 0
    assert contrasts.loc["3 - 0.3 cpd at 0.5-2.5°", "lower"] > 0
    assert contrasts.loc["3 - 0.3 cpd at 15-20°", "upper"] < 0
    assert result["skipped"].empty


def test_a_second_eye_is_not_a_second_person(table, result):
    both = cohort_statistics(pd.concat([table, table.assign(eye="OS")]))
    pd.testing.assert_frame_equal(both["anova"], result["anova"])


def test_patients_and_unreliable_visits_are_left_out(table, result):
    patient = table[table["participant_id"] == "sub-00"].assign(
        participant_id="sub-p", group="lhon"
    )
    moved = table[table["session_id"] == "ses-1"].assign(session_id="ses-0", unreliable="motion")
    mixed = cohort_statistics(pd.concat([moved.assign(value=9.0), patient, table]))
    pd.testing.assert_frame_equal(mixed["anova"], result["anova"])
    assert "sub-00 ses-0 OD" in reasons(mixed)


def test_slopes_from_another_kind_of_stimulus_are_not_an_effect_of_frequency(table, result):
    blocks = table.assign(protocol="blocks of gratings, contrast 7.5, 42, 60, 100%")
    brief = table.assign(
        protocol="brief gratings, contrast 12 levels from 0.25 to 80%",
        spatial_frequency=2 * table["spatial_frequency"],
        value=2.5 * table["value"],
    )
    mixed = cohort_statistics(pd.concat([brief, blocks]))
    pd.testing.assert_frame_equal(mixed["anova"], result["anova"])
    assert "slopes at 0.6, 6 cpd" in reasons(mixed)


def test_controls_are_chosen_by_the_rule_that_the_norms_use(table, result):
    spelled = table.assign(group=np.where(table["participant_id"] < "sub-03", "HC", "Controls"))
    pd.testing.assert_frame_equal(cohort_statistics(spelled)["anova"], result["anova"])


def test_visits_in_an_unknown_order_are_analysed_and_named():
    table = cohort_table(people=3, visits=2, frequencies=[1.0])
    result = cohort_statistics(table.replace({"ses-1": "ses-dark", "ses-2": "ses-light"}))
    assert "the order of the visits of sub-00" in reasons(result)
    assert len(result["retest"]) == 1


def test_one_gap_costs_a_person_and_an_unstimulated_ring_costs_the_ring():
    table = cohort_table()
    table.loc[table["eccentricity"] == "15-20", ["value", "status"]] = np.nan, "not-stimulated"
    gap = (table["participant_id"] == "sub-03") & (table["sector"] == "0.5-2.5/left")
    result = cohort_statistics(table[~gap])
    assert set(result["anova"]["n"]) == {6}
    assert "participant sub-03 in the ANOVA" in reasons(result)
    assert "15-20" not in set(result["profiles"]["level"])
    assert "15-20" in reasons(result)
    assert "sub-03" in set(result["participant_anova"]["participant_id"])


@pytest.mark.parametrize(
    ("lacking", "said", "n_effects"),
    [
        (cohort_table(frequencies=[1.0]), "effects of frequency: it has only one level", 3),
        (cohort_table(frequencies=np.geomspace(0.5, 12, 40)), "nobody has two usable visits", 7),
        (cohort_table(people=2, visits=2), "fewer than 3 people have two usable visits", 0),
        (cohort_table(people=1), "fewer than 3 people have values", 0),
        (cohort_table(frequencies=[np.nan], visits=2).drop(columns="group"), "everyone", 3),
        (cohort_table().assign(group="patient"), "nobody is in the control group", 0),
        (cohort_table(visits=2).assign(value=1.0), "people do not differ", 7),
        (cohort_table().query("wedge != 'upper'"), "some anisotropies", 7),
        (cohort_table().assign(session_id=None, value=np.nan), "no usable values", 0),
        (
            cohort_table(visits=2).query("sector == '15-20/left'").assign(layout="24-2"),
            "no ring, wedge or quadrant values",
            0,
        ),
        (
            cohort_table()
            .query("wedge == 'left'")
            .eval("sector = eccentricity")
            .assign(layout="ring"),
            "single-participant model",
            3,
        ),
    ],
)
def test_what_a_cohort_cannot_support_is_skipped_with_a_reason(lacking, said, n_effects, result):
    limited = cohort_statistics(lacking)
    assert said in reasons(limited)
    assert len(limited["anova"]) == n_effects
    assert {name: list(t) for name, t in limited.items()} == {n: list(t) for n, t in result.items()}
