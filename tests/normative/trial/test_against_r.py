"""R, given only the SAS transport files, must reach the same results."""

import subprocess

import numpy as np
import pytest
from small_trial import make_study, one_endpoint, row

from vfcortex.io.stored.adam import write_datasets
from vfcortex.normative.trial.datasets import adam_datasets

SCRIPT = r"""
suppressMessages({library(lmerTest); library(emmeans)})
say <- function(name, ...) cat(name, format(unlist(list(...)), digits = 12), "\n")
adsl <- foreign::read.xport("adsl.xpt")
all <- merge(foreign::read.xport("adeff.xpt"), adsl[c("USUBJID", "COVAR1", "COVAR2")])
all <- transform(all, arm = factor(TRTP, c("treated", "sham")), visit = factor(AVISITN))
study <- subset(all, AFEYE == "Study Eye")
d <- droplevels(subset(study, !is.na(CHG)))
d$late <- as.numeric(d$AVISITN == 2)
last <- subset(d, late == 1)
columns <- function(x) c(x[[grep("estimate|emmean", names(x))]], x$SE, x$df)

means <- emmeans(lm(CHG ~ arm + BASE + COVAR1 + COVAR2, last), "arm", weights = "proportional")
say("ancova", columns(summary(pairs(means))))
say("adjusted", columns(summary(means)[1, ]))

f <- CHG ~ visit * (arm + BASE + COVAR1 + COVAR2)
effect <- function(fit) columns(summary(pairs(emmeans(fit, ~ arm | visit, data = d)))[2, ])
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
# With two visits, these three variances span the unstructured covariance.
say("unstructured", effect(lmer(update(f, ~ . + (late || USUBJID)), d, control = tight)))
say("compound-symmetry", effect(lmer(update(f, ~ . + (1 | USUBJID)), d, control = tight)))

s <- subset(study, arm == "treated" & !is.na(AVAL))
s$time <- s$AVISITN + 1
fit <- nlme::gls(AVAL ~ visit, s, correlation = nlme::corSymm(form = ~ time | USUBJID),
                 weights = nlme::varIdent(form = ~ 1 | visit))
say("single", coef(fit)[3])

fellow <- subset(all, AFEYE == "Fellow Eye" & AVISITN == 2)
eyes <- merge(subset(last, arm == "treated"), fellow, "USUBJID")
t <- t.test(eyes$CHG.x - eyes$CHG.y)
say("fellow", t$estimate, t$conf.int, t$p.value)

end <- subset(study, AVISITN == 2)
counts <- table(end$arm, factor(end$CRIT1FL == "Y", c(TRUE, FALSE)))
say("responder", fisher.test(counts)$p.value, binom.test(counts[1, ])$conf.int)
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("r"), 10, gain=0.6, seed=3)
    late = study.sectors["session_id"] == "ses-3"
    study.sectors.loc[late, "value"] += np.random.default_rng(0).normal(0, 0.3, late.sum())
    for number, session in [(1, "ses-3"), (2, "ses-3"), (5, "ses-3"), (6, "ses-2"), (9, "ses-2")]:
        study.drop(number, session)
    return study


def analyse(study, covariance="unstructured"):
    model = {"covariates": ["age"], "factors": ["site"], "covariance": covariance}
    return study.analyse(model=model, **one_endpoint(responder={"gain": 0.4}))


@pytest.fixture(scope="module")
def trial(study):
    return analyse(study)


@pytest.fixture(scope="module")
def r(study, trial, need):
    pytest.importorskip("pyreadstat")
    write_datasets(study.folder, adam_datasets(trial))
    (study.folder / "check.R").write_text(SCRIPT)
    done = subprocess.run(
        [need("Rscript"), "check.R"], cwd=study.folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return {
        name: list(map(float, rest)) for name, *rest in map(str.split, done.stdout.splitlines())
    }


def ours(trial, analysis, names=("estimate", "se", "df"), term="effect"):
    found = row(
        trial.tables["results"], analysis=analysis, term=term, arm="treated", visit="Day 180"
    )
    return [found[name] for name in names]


def test_ancova_is_lm_with_emmeans(trial, r):
    assert ours(trial, "ancova") == pytest.approx(r["ancova"], rel=1e-8)
    assert ours(trial, "ancova", term="adjusted-mean") == pytest.approx(r["adjusted"], rel=1e-8)


@pytest.mark.parametrize("covariance", ["unstructured", "compound-symmetry"])
def test_the_mixed_model_is_lmer_with_kenward_roger(study, r, covariance):
    assert ours(analyse(study, covariance), "mmrm") == pytest.approx(r[covariance], rel=1e-5)


def test_a_single_arms_mixed_model_is_gls(study, r, tmp_path):
    people = study.people.assign(arm=study.people["arm"].where(study.people["arm"] == "treated"))
    single = type(study)(tmp_path, people.dropna(), study.sectors)
    with pytest.warns(match="not in the participants table"):
        trial = single.analyse(arms={"active": ["treated"]})
    assert ours(trial, "mmrm", ["estimate"]) == pytest.approx(r["single"], rel=1e-5)


def test_the_fellow_eye_comparison_is_a_paired_t_test(trial, r):
    names = ["estimate", "lower", "upper", "p"]
    assert ours(trial, "fellow-eye", names) == pytest.approx(r["fellow"], rel=1e-8)


def test_responders_have_fishers_test_and_an_exact_interval(trial, r):
    rate = row(trial.tables["responders"], visit="Day 180", arm="treated")
    found = [*ours(trial, "responder", ["p"]), rate["lower"], rate["upper"]]
    assert found == pytest.approx(r["responder"], rel=1e-8)
