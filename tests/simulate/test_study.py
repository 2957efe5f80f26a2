import json
import os
import shutil
import subprocess
import sysconfig
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from declared import undeclared
from studies import FUNC, one_visit

from vfcortex.cli.runner.demo import simulate_demo
from vfcortex.field.sectors import RING_EDGES
from vfcortex.io.images.bold import read_bold
from vfcortex.mapping.atlas import map_hemisphere
from vfcortex.simulate.anatomy import simulate_hemisphere
from vfcortex.simulate.noise import head_motion, scanner_noise
from vfcortex.simulate.people import Conditions, Defect
from vfcortex.simulate.responses import FREQUENCIES, draw_tissue
from vfcortex.simulate.scenarios import demo_people
from vfcortex.simulate.variation import VARIATIONS, cell_of


def test_atlas_error_is_as_large_as_measured_against_7t_prfs():
    people = [
        simulate_hemisphere(h, np.random.default_rng(100 + s), level=5)
        for s, h in enumerate(["lh", "rh"] * 10)
    ]
    truth = pd.concat([person.truth for person in people], ignore_index=True)
    kept = (truth["area"] == "V1") & truth["eccentricity"].between(0.5, 8)
    for calibration, right_ring in (("none", 0.83), ("horton-hoyt", 0.705)):
        atlas = pd.concat([map_hemisphere(p.mesh, calibration) for p in people], ignore_index=True)
        rings = [np.digitize(table["eccentricity"][kept], RING_EDGES) for table in (truth, atlas)]
        assert (truth["y"] * atlas["y"] > 0)[kept].mean() == pytest.approx(0.89, abs=0.03)
        assert (rings[0] == rings[1]).mean() == pytest.approx(right_ring, abs=0.04)


@pytest.mark.parametrize(("kind", "gain_share"), [("paper", (0.05, 0.25)), ("gain", (0.55, 0.8))])
def test_scanned_people_differ_as_their_cohort_does(kind, gain_share):
    rng = np.random.default_rng(0)
    r, angle = np.exp(rng.uniform(np.log(1.25), np.log(20.75), 500)) - 0.75, rng.uniform(0, 7, 500)
    truth = pd.DataFrame({"x": r * np.cos(angle), "y": r * np.sin(angle), "eccentricity": r})
    people = (draw_tissue(truth.assign(area="V1"), 45, VARIATIONS[kind], rng) for _ in range(100))
    cells = np.eye(20)[cell_of(truth["x"].to_numpy(), truth["y"].to_numpy())]
    logs = np.log([cells.T @ person.slope(FREQUENCIES) for person in people]).reshape(100, -1)
    logs -= logs.mean(axis=0)
    assert logs.std() == pytest.approx(0.28, abs=0.03)
    assert gain_share[0] < logs.mean(axis=1).var() / logs.var() < gain_share[1]


@pytest.mark.parametrize(
    ("kind", "lost"),
    [
        ("central", "ab"),
        ("ring", "b"),
        ("tunnel", "cde"),
        ("upper-arcuate", "cd"),
        ("lower-arcuate", "e"),
        ("upper", "acd"),
        ("lower", "be"),
        ("left", "bc"),
        ("upper-right", "ad"),
        ("blind", "abcde"),
    ],
)
def test_each_defect_lies_where_its_name_says(kind, lost):
    places = {"a": (1, 1), "b": (-3, -3), "c": (-9, 9), "d": (15, 3), "e": (3, -15)}
    vision = Defect(kind, retained=0.25).vision(*np.transpose([*places.values()]), blur=0.1)
    assert vision == pytest.approx([0.25 if name in lost else 1 for name in places])


def test_the_demos_input_passes_the_bids_validator(need, tmp_path):
    name = "bids-validator-deno"  # the makers' package on PyPI
    program = shutil.which(name, path=sysconfig.get_path("scripts")) or need(name)
    cast = [person for person in demo_people() if person.label in ("ring", "t07")]
    mapped = replace(cast[0].sessions[0], runs={"prf": 1})
    cast.append(replace(cast[0], label="c01", group="control", sessions=(mapped,)))
    simulate_demo(tmp_path, cast, Conditions(eyes=("OD",), mesh_level=5))
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run([program, "--json", tmp_path], capture_output=True, env=offline)
    report = json.loads(done.stdout)
    assert [each for each in report["issues"]["issues"] if each["severity"] == "error"] == []
    assert done.returncode == 0 and {"ring", "t07"} <= set(report["summary"]["subjects"])


def test_noise_is_correlated_in_time_and_between_neighbours():
    rng = np.random.default_rng(0)
    points = np.array([[0.0, 0, 0], [1, 0, 0], [40, 0, 0]])
    noise = scanner_noise(points, head_motion(4000, 1.0, 0, rng), 1.0, 3.0, rng)
    near, far = np.corrcoef(noise)[0, 1:]
    assert near > far + 0.25
    assert np.corrcoef(noise[0, 1:], noise[0, :-1])[0, 1] > 0.25


def test_the_files_open_in_nibabel_and_the_truth_is_declared(tmp_path):
    path = next((one_visit(tmp_path / "bids", mesh_level=5) / FUNC).glob("*.gii"))
    np.testing.assert_array_equal(nib.load(path).agg_data(), read_bold(path))
    assert undeclared("truth", pd.read_csv(next(tmp_path.rglob("*_truth.tsv")), sep="\t")) == []


def test_a_real_study_is_never_written_over(command, tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    result = command("simulate", tmp_path)
    assert result.status == 1 and "not a simulated study" in result.err
    assert len(list(tmp_path.iterdir())) == 1
