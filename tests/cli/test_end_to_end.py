"""From BOLD files to the drawn page."""

import pytest
from drawn_pdf import Pdf
from studies import one_visit, values

import vfcortex
from vfcortex.field.grid import point_name
from vfcortex.simulate.people import Defect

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
