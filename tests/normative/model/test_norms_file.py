import json
import re

import numpy as np
import pandas as pd
import pytest
from norms_tables import build, patient, scored, verdict

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.normative.model.build import build_norms
from vfcortex.normative.model.norms import read_norms, write_norms
from vfcortex.normative.scoring.compatibility import check_compatible
from vfcortex.normative.scoring.sectors import score_sectors
from vfcortex.simulate.cohort import Loss, Population, everywhere, region, simulate_cohort

ABOUT = {"protocol": "gratings", "units": "% signal change", "site": "A", "scanner": "Prisma"}


@pytest.fixture(scope="module")
def controls():
    return simulate_cohort(10).assign(**ABOUT)


@pytest.fixture(scope="module")
def norms(controls):
    return build_norms(controls)


def test_the_file_reads_back_and_says_nothing_of_who_or_when(norms, controls, tmp_path):
    path = write_norms(norms, tmp_path / "norms.json")
    assert read_norms(path) == norms
    assert read_norms(path).digest == norms.digest != build_norms(controls.iloc[1:]).digest
    assert not re.search(r"sub-|ses-|2024-", path.read_text())
    renamed = controls.assign(participant_id=controls["participant_id"].str[::-1]).iloc[::-1]
    assert write_norms(build_norms(renamed), tmp_path / "b.json").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda n: n.update(format="other"), "not a vfcortex norms file"),
        (lambda n: n.update(format_version=99), "Upgrade"),
        (lambda n: n.pop("simulated"), "damaged at simulated"),
        (lambda n: n["references"][0]["observations"][0]["value"].pop(), "one value"),
        (lambda n: n["references"][0].update(observations=[]), "fewer than 5"),
        (lambda n: n["references"][0]["observations"][0].update(age=float("inf")), "damaged"),
    ],
)
def test_a_damaged_file_is_refused(norms, tmp_path, damage, words):
    content = json.loads(norms.model_dump_json())
    damage(content)
    (tmp_path / "norms.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        read_norms(tmp_path / "norms.json")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"protocol": "checkerboards"}, "protocol"),
        ({"mapping": "prf"}, "mapping 'prf'"),
        ({"units": "raw"}, "units"),
        ({"stimulus_radius": 10.0}, "stimulus radius 10"),
        ({"hrf": "glover"}, "HRF"),
        ({"eye": "OU"}, "viewing 'binocular'"),
        ({"simulated": False}, "cannot score real data"),
        ({"spatial_frequency": 6.0}, "shares no measure"),
    ],
)
def test_a_mismatch_that_changes_the_meaning_is_refused(norms, change, words):
    with pytest.raises(InputError, match=words):
        score_sectors(patient().assign(**ABOUT | change), norms)


def test_a_table_that_does_not_say_it_is_simulated_is_real(norms):
    with pytest.raises(InputError, match="cannot score real data"):
        check_compatible(patient().drop(columns="simulated"), norms)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"age": 90}, "Age 90 is outside"), ({"age": np.nan}, "No age"), ({"site": "B"}, "site")],
)
def test_a_lesser_mismatch_is_warned_of_and_kept_for_the_page(norms, change, words):
    table = patient(population=None).assign(**ABOUT, age=45)
    assert check_compatible(table, norms) == []
    with pytest.warns(VfcortexWarning, match=words):
        result = score_sectors(table.assign(**change), norms)
    assert words in " ".join(result.info["notices"] + result.info["norms"]["notes"])


def test_what_the_norms_lack_is_left_unscored(norms):
    design = {"measures": [("slope", 0.3), ("slope", 3.0)], "layouts": ["ring-quadrant", "ring"]}
    table = patient(population=None, **design).assign(**ABOUT, age=45)
    with pytest.warns(VfcortexWarning, match="V1 slope at 3 cpd, the ring layout"):
        rows = score_sectors(table, norms).sectors
    covered = (rows["spatial_frequency"] == 0.3) & (rows["layout"] == "ring-quadrant")
    assert rows["p"].notna().equals(covered.astype(bool))


def test_only_reliable_controls_go_into_norms(controls, norms):
    ill = patient(Loss(everywhere, 0.8)).assign(**ABOUT)
    moved = ill.assign(participant_id="sub-m", group="control", unreliable="motion")
    table = pd.concat([controls.assign(group="Control"), ill.assign(group="lhon"), moved])
    with pytest.warns(VfcortexWarning, match="unreliable"):
        assert build_norms(table).digest == norms.digest


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t[t["participant_id"] < "sub-c05"], "4 of the 5 controls"),
        (lambda t: t.assign(group="patient"), "no participant in the group"),
        (lambda t: t.assign(simulated=t["participant_id"] < "sub-c05"), "mixes simulated"),
        (lambda t: t.assign(protocol=t["participant_id"]), "have protocol"),
        (lambda t: t.assign(mapping=t["participant_id"]), "no sector that 5 controls"),
        (lambda t: pd.concat([t, t]), "repeats a sector"),
        (lambda t: t.assign(value=1e300), "beyond"),
        (lambda t: t.drop(columns="eye"), "no column eye"),
    ],
)
def test_controls_that_cannot_make_norms_are_refused(controls, spoil, words):
    with pytest.raises(InputError, match=words):
        build_norms(spoil(controls))


@pytest.mark.parametrize(
    "fault",
    [
        Loss(everywhere, 0, people=[4]),
        Loss(everywhere, 50, people=[4]),
        Loss(region("wedge", "left"), 0, people=[4]),
    ],
)
def test_one_bad_control_is_named_and_spoils_nothing(fault):
    table = simulate_cohort(12, Population(), losses=[fault])
    with pytest.warns(VfcortexWarning, match="sub-c04 .* set aside"):
        norms = build_norms(table)
    case = patient(Loss(region("quadrant", "upper-left"), 0.5))
    clean = scored(case, build(table[table["participant_id"] != "sub-c04"]))
    np.testing.assert_allclose(scored(case, norms).sectors["z"], clean.sectors["z"], atol=1e-6)
    assert verdict(clean).verdict == "outside"
