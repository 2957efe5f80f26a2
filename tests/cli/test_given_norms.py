"""``assess --norms``: norms that were built earlier, from the same study."""

import json
import shutil

import pandas as pd
import pytest
from drawn_pdf import Pdf

import vfcortex
from vfcortex.simulate.people import Conditions, Person, Session
from vfcortex.simulate.study import simulate_study

pytestmark = [
    pytest.mark.xdist_group("given-norms"),
    pytest.mark.filterwarnings("ignore::vfcortex.errors.VfcortexWarning"),
]


@pytest.fixture(scope="module")
def first_visits(tmp_path_factory):
    """Six controls' first visits, and their norms. sub-c0's second visit is not yet measured."""
    folder = tmp_path_factory.mktemp("given")
    people = [Person("c0", sessions=(Session(), Session(day=90)))]
    people += [Person(f"c{number}") for number in range(1, 6)]
    simulate_study(folder / "bids", people, Conditions(eyes=("OU",), mesh_level=5))
    vfcortex.assess(
        folder / "bids", folder / "out", "participant", participants=["c0"], sessions=["1"]
    )
    tables = [vfcortex.measure(folder / "bids", f"c{number}").sectors for number in range(1, 6)]
    controls = pd.concat([vfcortex.read_sectors(folder / "out"), *tables]).assign(group="control")
    norms = vfcortex.build_norms(controls.query("layout == 'ring-quadrant'"))
    vfcortex.write_norms(norms, folder / "norms.json")
    return folder


@pytest.fixture
def second_visit(first_visits, command, tmp_path):
    shutil.copytree(first_visits / "out", tmp_path / "out")
    chosen = "participant", "--participant-label", "c0", "--session-label", "2"
    return lambda *more: command("assess", first_visits / "bids", tmp_path / "out", *chosen, *more)


def test_a_controls_new_visit_is_recognised_by_their_first(first_visits, second_visit, tmp_path):
    # Norms from release 1.0.0 have no pseudonyms, and a new anatomy would not match one.
    norms = json.loads((first_visits / "norms.json").read_bytes()) | {"pseudonyms": {}}
    (tmp_path / "norms.json").write_text(json.dumps(norms))
    assert second_visit("--norms", tmp_path / "norms.json").status == 0
    visit = vfcortex.read_measurement(tmp_path / "out/sub-c0/ses-2/sub-c0_ses-2_sectors.tsv")
    assert visit.info["norms"]["left_out"]


def test_another_hrf_is_refused_or_named_on_every_page(first_visits, second_visit, tmp_path):
    other = "--norms", first_visits / "norms.json", "--hrf", "glover"
    refused = second_visit(*other)
    assert refused.status == 1 and "--allow-mismatch hrf" in refused.err
    assert "not a known difference" in second_visit(*other, "--allow-mismatch", "hfr").err
    assert second_visit(*other, "--allow-mismatch", "hrf").status == 0
    pdf = Pdf(tmp_path / "out/sub-c0/ses-2/sub-c0_ses-2_report.pdf")
    assert all("HRF 'glover'" in page for page in pdf.texts)
    assert "Compared despite a different method" in (tmp_path / "out/index.html").read_text("utf-8")
