"""From BOLD files to the drawn page."""

import nibabel as nib
import numpy as np
import pytest
from drawn_pdf import Pdf
from studies import FUNC, SUBJECT, edit_json, one_visit, values

import vfcortex
from vfcortex.field.grid import point_name
from vfcortex.io.tables.writing import to_text
from vfcortex.mapping.template import wang_areas
from vfcortex.simulate.files import write_gifti
from vfcortex.simulate.people import Defect
from vfcortex.stimulus.sequences import sequence

SIGNS = {
    "upper-right": (1, 1),
    "upper-left": (-1, 1),
    "lower-left": (-1, -1),
    "lower-right": (1, -1),
}


def quadrant_shades(pdf, eye):
    """The lightness of each quadrant of an eye's main map, found from the N and T at its sides."""
    left, right = (
        box.centre
        for box in [
            box
            for text, box in pdf.lines(0)
            if text in ("N", "T")
            and (box.x < pdf.size[0] / 2) == (pdf.find(f"({eye})")[0].x < pdf.size[0] / 2)
        ][:2]
    )
    x, y, step = (left[0] + right[0]) / 2, left[1], 0.15 * (right[0] - left[0])
    return {name: pdf.grey(0, x + i * step, y - j * step, step) for name, (i, j) in SIGNS.items()}


@pytest.mark.parametrize("turn", range(4))
def test_a_lost_quadrant_of_each_eye_comes_out_there_in_the_table_and_on_the_page(tmp_path, turn):
    lost = {"OD": list(SIGNS)[turn], "OS": list(SIGNS)[turn - 1]}
    defects = {eye: Defect(quadrant) for eye, quadrant in lost.items()}
    study = one_visit(tmp_path / "bids", defects, seed=turn, eyes=("OD", "OS"), noise=0.5)
    visit = vfcortex.measure(study, "a")
    pdf = Pdf(vfcortex.render(visit, tmp_path / "report.pdf"))
    for eye, quadrant in lost.items():
        found = values(visit.sectors, "quadrant", eye=eye)
        assert found[quadrant] < 0.55 * found.drop(quadrant).min()
        points = {point_name(9 * i, 9 * j): name for name, (i, j) in SIGNS.items()}
        assert points[values(visit.sectors, "24-2", eye=eye)[list(points)].idxmin()] == quadrant
        shades = quadrant_shades(pdf, eye)
        assert shades.pop(quadrant) < min(shades.values()) - 0.1


def test_motion_runs_alone_give_each_areas_sensitivities(command, tmp_path):
    study = one_visit(tmp_path / "bids", mesh_level=5)
    plan, rng = sequence("motion"), np.random.default_rng(0)
    for hemi, side in (("lh", "L"), ("rh", "R")):
        sphere = nib.freesurfer.read_geometry(study / SUBJECT / f"surf/{hemi}.sphere.reg")[0]
        bold = rng.normal(0, 0.02, (len(sphere), plan.n_volumes))
        for area, rows in wang_areas(hemi, sphere / 100).groupby("area"):
            times = plan.tr * np.arange(plan.n_volumes)
            bold[rows["vertex"]] += vfcortex.predict_motion(area, plan.events, times)
        name = f"sub-a_ses-1_task-dots_hemi-{side}_space-fsnative_bold.func.gii"
        write_gifti(study / FUNC / name, hemi, 1000 + 10 * bold)
    edit_json(study / "task-dots_bold.json", RepetitionTime=plan.tr)
    (study / "task-dots_events.tsv").write_text(to_text(plan.events))

    assert command("assess", study, tmp_path / "out", "--task", "dots").status == 0
    visit = vfcortex.read_measurement(tmp_path / "out/sub-a/ses-1/sub-a_ses-1_sectors.tsv")
    found = visit.tables["motion"].set_index("area")
    assert visit.sectors.empty and {"V1", "V3A"} <= set(found.index)
    # Table 1's 1.68 is for 0.5 s trials. This run's all last 2.5 s, and V1's exponent is 0.27.
    assert found.loc["V1", "contrast_sensitivity"] == pytest.approx(1.68 * 5**-0.27, rel=0.05)
    (page,) = Pdf(next(tmp_path.rglob("*_report.pdf"))).texts
    assert "Sensitivity to motion" in page and "SIMULATED" in page and "one duration" in page

    both = vfcortex.measure(study, "a")
    vfcortex.write_measurement(both, tmp_path / "out/other_sectors.tsv")
    assert len(vfcortex.read_sectors(tmp_path / "out")) == len(both.sectors)
    assert set(both.sectors["eye"]) == {"OD"} and set(both.tables["motion"]["eye"]) == {"OU"}
    assert "Sensitivity to motion" in Pdf(vfcortex.render(both, tmp_path / "both.pdf")).text
