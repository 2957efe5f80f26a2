import io

import numpy as np
import pytest
from drawn_pdf import Pdf
from drawn_visits import changed, visit
from PIL import Image

from vfcortex.reports.kit.document import Document
from vfcortex.reports.kit.grey_scale import grey_scale
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.visit.thumbnails import thumbnails

ONE = {"eyes": ("OS",), "frequencies": (3.0,)}
PLACES = {(i, j): (7 * i, 7 * j) for i in (-1, 1) for j in (-1, 1)}


def colour(picture, x, y):
    row, column = (int(100 + 100 * each / picture.reach) for each in (-y, x))
    return picture.pixels(200)[row, column] / 255


def is_blue(rgb):
    return rgb[2] - rgb[0] > 0.05


def test_a_ring_scotoma_is_dark_all_round_with_a_light_centre():
    picture = grey_scale(visit(lambda eye, x, y: 3 < np.hypot(x, y) < 8, **ONE).sectors)
    for angle in np.radians(np.arange(5, 360, 30)):
        shades = [colour(picture, r * np.cos(angle), r * np.sin(angle))[0] for r in (1, 5.5, 12)]
        assert shades[1] < 0.2
        assert min(shades[0], shades[2]) > 0.8


def test_a_hemianopia_reaches_the_meridian_and_does_not_cross_it():
    picture = grey_scale(visit(lambda eye, x, y: x < 0, **ONE).sectors)
    for y in (-12, -2, 6):
        assert colour(picture, -0.2, y).max() == 0
        assert colour(picture, 0.2, y).min() > 0.9


@pytest.mark.parametrize("layout", ["24-2-points", "10-2-points", "24-2", "ring-quadrant"])
def test_a_lost_quadrant_is_printed_where_it_is(tmp_path, layout):
    picture = grey_scale(visit(lambda eye, x, y: x < 0 < y, layouts=(layout,), **ONE).sectors)
    document = Document("Test", subject="sub-01")
    picture.draw(document.page("Test"), Box(92, 100, 216, 212))
    pdf = Pdf(document.save(tmp_path / "a.pdf"))
    dark = [(i, j) for i, j in PLACES if pdf.grey(0, 200 + 35 * i, 200 - 35 * j, 10) < 0.2]
    assert dark == [(-1, 1)]
    assert picture.from_squares == (layout == "24-2")


def test_points_that_the_norms_lack_give_way_to_the_squares():
    old_norms = changed(visit(**ONE), "layout.str.endswith('points')", deviation=np.nan, p=np.nan)
    assert grey_scale(old_norms.sectors).from_squares
    assert not grey_scale(visit(**ONE).sectors).from_squares


def test_a_loss_at_the_rim_is_veiled_but_still_darker_than_normal():
    picture = grey_scale(visit(lambda eye, x, y: x > 0, **ONE).sectors)
    rim, normal_rim = colour(picture, 15, 10), colour(picture, -15, 10)
    assert is_blue(rim)
    assert not is_blue(colour(picture, 9, 9))
    assert 0.3 < rim.mean() < normal_rim.mean() - 0.4


@pytest.mark.parametrize(
    ("change", "black"),
    [
        ({"status": "not-mapped", "value": np.nan, "deviation": np.nan, "p": np.nan}, False),
        ({"status": "floor", "informative": False, "deviation": -40, "p": 0.4}, False),
        ({"status": "floor", "informative": True, "deviation": -40, "p": 0.001}, True),
    ],
)
def test_only_silence_where_healthy_cortex_responds_is_black(change, black):
    left = "sector.str.startswith('L') and status == 'ok'"
    shade = colour(grey_scale(changed(visit(**ONE), left, **change).sectors), -7, 7)
    assert (shade.max() == 0, is_blue(shade)) == (black, not black)


def test_a_dip_that_healthy_people_have_too_is_veiled_and_a_loss_is_not():
    patient = visit(lambda eye, x, y: (abs(x), y) == (3, -5), **ONE)
    picture = grey_scale(changed(patient, "sector == 'L3D5'", informative=False, p=0.2).sectors)
    assert is_blue(colour(picture, -3, -5))
    assert not is_blue(colour(picture, -7, -1))
    assert colour(picture, 3, -5).max() < 0.1


def test_a_central_scotoma_sends_no_streak_along_the_meridians():
    central = visit(lambda eye, x, y: np.hypot(x, y) < 5, layouts=("24-2-points",), **ONE)
    picture = grey_scale(central.sectors)
    assert min(colour(picture, 0.2, y)[0] for y in (-15, -9, 9, 15)) > 0.8


def test_a_point_of_both_grids_is_marked_once(tmp_path):
    unmapped = changed(visit(**ONE), "sector == 'L3U3'", status="not-mapped", deviation=np.nan)
    document = Document("Test", subject="sub-01")
    grey_scale(unmapped.sectors).draw(document.page("Test"), Box(92, 100, 216, 212))
    assert [text for text, _ in Pdf(document.save(tmp_path / "a.pdf")).lines()].count("?") == 1


def test_each_reliable_eye_has_a_thumbnail():
    patient = visit(lambda eye, x, y: y < 0, frequencies=(3.0,))
    pictures = thumbnails(changed(patient, "eye == 'OS'", unreliable="moved"), 40)
    assert list(pictures) == ["OD"]
    pixels = np.asarray(Image.open(io.BytesIO(pictures["OD"])))
    assert pixels[28, 15].max() == 0
    assert pixels[12, 15].min() > 230
