"""Version 1 plans, and the data on which release 1.0.0 gave ``release_1_0_0.tsv``."""

from pathlib import Path

from small_trial import make_study

STORED = Path(__file__).parents[1] / "stored" / "version-1" / "plan.toml"
# Each case is the stored plan with some of its text replaced.
CASES = {
    "stored": {},
    "adjusted": {
        "covariates = []": 'covariates = ["age"]',
        "factors = []": 'factors = ["site"]',
        'covariance = "unstructured"': 'covariance = "compound-symmetry"',
        "adjust_for_baseline = false": "adjust_for_baseline = true",
        'combine = "last"': 'combine = "mean"',
        'scale = "linear"': 'scale = "log"\nfloor = 0.1',
    },
    "single-arm": {
        'control = "sham"': "",
        '"ancova"\nvisit': '"change"\nvisit',
        "# chance_rate": "chance_rate",
        "days = [-90, 0]": 'sessions = ["0", "1"]',
        "days = [46, 135]": 'sessions = ["2"]',
        "days = [136, 225]": 'sessions = ["3"]',
    },
}


def write_case(folder, name):
    """The plan and the sector table, with dropout, a spoilt scan and changed settings."""
    study = make_study(folder, 6, noise=0.2, seed=4)
    study.add_scan(1, "ses-0", -40, value=0.2)
    study.drop(2, "ses-3")
    study.sectors.loc[study.rows(3, "ses-2", "OS"), "unreliable"] = "too much head motion"
    study.sectors.loc[study.rows(4, "ses-3"), "protocol"] = "checks"
    study.sectors.loc[study.rows(5, "ses-3"), "stimulus_radius"] = 15.0
    newer = ["calibration", "hrf", "high_pass", "space", "scan_seconds", "method_version"]
    study.sectors = study.sectors.drop(columns=newer)
    if name == "single-arm":
        study.people["arm"] = "treated"
    _, sectors = study.write()
    text = STORED.read_text("utf-8")
    for old, new in CASES[name].items():
        assert old in text
        text = text.replace(old, new)
    (folder / "version-1.toml").write_text(text, "utf-8")
    return folder / "version-1.toml", sectors
