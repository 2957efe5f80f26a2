"""Who is in the trial, in which arm, and with which eye."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed, warn
from vfcortex.io.bids.participants import PARTICIPANT, read_participants
from vfcortex.io.tables.reading import Column, read_table
from vfcortex.normative.trial.plan import Plan

POOLED = "All"  # the one arm of a blinded run
# What ADSL needs of each participant, and the columns of the participants table that can give it.
DEMOGRAPHICS = {"site": ("site", "siteid"), "age": ("age",), "sex": ("sex",), "race": ("race",)}


def read_roster(path: StrPath, plan: Plan, *, blinded: bool = False) -> pd.DataFrame:
    """Read the participants table as the plan describes it.

    Returns
    -------
    DataFrame
        One row a person, in order of ``participant_id``, with ``enrolled``, ``arm``,
        ``study_eye``, ``treatment_date``, ``withdrawal``, the `DEMOGRAPHICS`, a ``model_<name>``
        for each covariate and factor, and a ``stratum_<name>`` for each stratum.
        If ``blinded``, everyone enrolled is in one arm, `POOLED`, and
        there are no model terms or strata, so nothing downstream can show an allocation.
    """
    names = plan.columns
    binocular = plan.eyes.design == "binocular"
    columns = {
        "arm": Column(names.arm, required=not blinded and len(plan.arms.names) > 1),
        "study_eye": Column(names.study_eye, "eye", required=not binocular),
        "treatment_date": Column(names.treatment_date, "date", required=bool(plan.baseline.days)),
        "withdrawal": Column(names.withdrawal, required=False),
    }
    if not blinded:
        columns |= {f"model_{name}": Column(name, "number") for name in plan.model.covariates}
        columns |= {f"model_{name}": Column(name) for name in plan.model.factors}
        columns |= {f"stratum_{name}": Column(name) for name in plan.randomisation.strata}
    # The study eye, for one, may also be a factor.
    distinct = {column.name: column for column in reversed(columns.values())}
    table = read_table(path, [PARTICIPANT, *distinct.values()])
    people = pd.DataFrame(
        {"participant_id": table["participant_id"]}
        | {key: table.get(column.name) for key, column in columns.items()}
    )
    people = people.drop_duplicates().sort_values("participant_id", ignore_index=True)
    repeated = people["participant_id"].duplicated()
    _refuse(path, people[repeated], "gives conflicting rows for", "Keep one row for each")

    # With no arms given, those in the trial are those with a study eye or a treatment date.
    prepared = people["study_eye"].notna() | people["treatment_date"].notna()
    if people["arm"].notna().any() or columns["arm"].required:
        people["enrolled"] = people["arm"].notna()
    else:
        people["enrolled"] = prepared | (binocular and not prepared.any())
    if not people["enrolled"].any():
        raise InputError(path, "has nobody in the trial", f"Fill in the {names.arm} column")
    if no_arm := list(people["participant_id"][people["study_eye"].notna() & ~people["enrolled"]]):
        warn(f"{path}: {listed(no_arm)} left out for having no arm, despite a study eye.")
    arm = POOLED if blinded else _planned_arms(path, plan, people)
    people["arm"] = pd.Series(arm, people.index).where(people["enrolled"])
    if blinded:
        # A reason such as "inflammation after injection" names the arm.
        people["withdrawal"] = people["withdrawal"].map(
            lambda _: "reason withheld", na_action="ignore"
        )
    if binocular:
        people["study_eye"] = "OU"
    _check_enrolled(path, plan, people[people["enrolled"]])
    return people.join(_demographics(path), on="participant_id")


def _demographics(path: StrPath) -> pd.DataFrame:
    """No analysis needs these columns, so a fault in them must not stop one."""
    try:
        people = read_participants(path).set_index("participant_id").dropna(axis=1, how="all")
    except InputError as error:
        warn(f"{error} ADSL is written without site, age, sex and race from this file.")
        people = pd.DataFrame(index=pd.Index([], dtype=object))
    found = {
        key: next((people[name] for name in names if name in people), None)
        for key, names in DEMOGRAPHICS.items()
    }
    # A site may be a number, which is read as 101.0 if another's is missing.
    text = {
        key: column.map(lambda cell: str(cell).removesuffix(".0"), na_action="ignore")
        for key, column in found.items()
        if key != "age" and column is not None
    }
    return pd.DataFrame(found | text, people.index).astype({"age": float})


def _planned_arms(path: StrPath, plan: Plan, people: pd.DataFrame) -> pd.Series | str:
    if people["arm"].isna().all():
        return plan.arms.active[0]
    arms = people["arm"].str.casefold().map({name.casefold(): name for name in plan.arms.names})
    unknown = sorted(set(people["arm"][people["enrolled"] & arms.isna()]))
    if unknown:
        raise InputError(
            path,
            f"has the arm {listed(unknown)}, and the plan has only {listed(plan.arms.names)}",
            "Correct one of them, or leave the arm empty for people outside the trial",
        )
    return arms


def _check_enrolled(path: StrPath, plan: Plan, people: pd.DataFrame) -> None:
    remedy = "Give OD or OS: a study eye is never guessed"
    _refuse(path, people[people["study_eye"].isna()], "gives no study eye for", remedy)
    if plan.eyes.design != "binocular":
        both = people[people["study_eye"] == "OU"]
        _refuse(path, both, "gives both eyes as the study eye of", remedy)
    for term in people.filter(regex="^(model|stratum)_"):
        name, remedy = term.partition("_")[2], "Fill it in, or take it out of the plan"
        _refuse(path, people[people[term].isna()], f"gives no {name} for", remedy)
        # London and london are a slip, but the genotypes Aa and aa are not, so neither is merged.
        levels = people[term].drop_duplicates().astype(str)
        if alike := sorted(levels[levels.str.casefold().duplicated(keep=False)]):
            warn(f"{path}: in {name}, {listed(alike)} differ only in case but are kept apart.")


def _refuse(path: StrPath, people: pd.DataFrame, cause: str, remedy: str) -> None:
    if len(people):
        raise InputError(path, f"{cause} {listed(list(people['participant_id']))}", remedy)


def model_terms(people: pd.DataFrame) -> Array:
    """The roster's covariates, and an indicator for each level of a factor: (person, term)."""
    terms = people.filter(regex="^model_")
    return np.asarray(pd.get_dummies(terms) if terms.shape[1] else terms, float)


def strata(people: pd.DataFrame) -> Array:
    """The number of each person's stratum of randomisation, shape (person,)."""
    columns = list(people.filter(regex="^stratum_"))
    return people.groupby(columns).ngroup().to_numpy() if columns else np.zeros(len(people), int)


def with_scan_details(people: pd.DataFrame, sectors: pd.DataFrame) -> pd.DataFrame:
    """Take a site or age that the participants table lacks from the person's first scan."""
    scans = sectors.reindex(columns=["participant_id", "date", "site", "age"]).drop_duplicates()
    first = scans.sort_values(["date", "age"]).groupby("participant_id").first()
    people = people.reindex(columns=people.columns.union(list(DEMOGRAPHICS), sort=False))
    scanned = {key: people["participant_id"].map(first[key]) for key in ("site", "age")}
    return people.assign(
        site=people["site"].astype(object).where(people["site"].notna(), scanned["site"]),
        age=people["age"].fillna(np.floor(scanned["age"].astype(float))),
    )


def with_unlisted(people: pd.DataFrame, scanned: Iterable[str]) -> pd.DataFrame:
    """Add those who were scanned but have no row, and a ``listed`` column to tell them apart."""
    unlisted = sorted(set(scanned) - set(people["participant_id"]))
    people = people.assign(listed=True)
    if not unlisted:
        return people
    warn(f"{listed(unlisted)}: not in the participants table, and so not analysed.")
    extra = pd.DataFrame({"participant_id": unlisted, "enrolled": False, "listed": False})
    return pd.concat([people, extra], ignore_index=True)
