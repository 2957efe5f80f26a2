import nibabel as nib
import numpy as np
import pandas as pd
from studies import FUNC, one_visit

from vfcortex.field.sectors import RING_EDGES
from vfcortex.io.images.bold import read_bold
from vfcortex.mapping.atlas import map_hemisphere
from vfcortex.simulate.anatomy import simulate_hemisphere
from vfcortex.simulate.noise import head_motion, scanner_noise


def test_atlas_error_is_as_large_as_measured_against_7t_prfs():
    people = [
        simulate_hemisphere(h, np.random.default_rng(s)) for s, h in enumerate(["lh", "rh"] * 6)
    ]
    truth = pd.concat([person.truth for person in people], ignore_index=True)
    atlas = pd.concat([map_hemisphere(person.mesh) for person in people], ignore_index=True)
    kept = (truth["area"] == "V1") & truth["eccentricity"].between(0.5, 8)
    truth, atlas = truth[kept], atlas[kept]
    rings = [np.digitize(table["eccentricity"], RING_EDGES) for table in (truth, atlas)]
    error = np.hypot(truth["x"] - atlas["x"], truth["y"] - atlas["y"]) / truth["eccentricity"]
    assert abs((np.sign(truth["y"]) == np.sign(atlas["y"])).mean() - 0.89) < 0.04
    assert abs((rings[0] == rings[1]).mean() - 0.83) < 0.05
    assert 0.2 < error.median() < 0.3


def test_noise_is_correlated_in_time_and_between_neighbours():
    rng = np.random.default_rng(0)
    points = np.array([[0.0, 0, 0], [1, 0, 0], [40, 0, 0]])
    noise = scanner_noise(points, head_motion(4000, 1.0, 0, rng), 1.0, 3.0, rng)
    near, far = np.corrcoef(noise)[0, 1:]
    assert near > far + 0.25
    assert np.corrcoef(noise[0, 1:], noise[0, :-1])[0, 1] > 0.25


def test_nibabel_reads_the_simulated_files(tmp_path):
    path = next((one_visit(tmp_path / "bids", mesh_level=5) / FUNC).glob("*.gii"))
    np.testing.assert_array_equal(nib.load(path).agg_data(), read_bold(path))


def test_a_real_study_is_never_written_over(command, tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    result = command("simulate", tmp_path)
    assert result.status == 1 and "not a simulated study" in result.err
    assert len(list(tmp_path.iterdir())) == 1
