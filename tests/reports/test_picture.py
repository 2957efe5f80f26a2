import runpy
from pathlib import Path

import numpy as np
import pytest
from drawn_visits import visit
from PIL import Image

from vfcortex.reports.visit.document import render


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["picture.py", str(tmp_path), str(tmp_path / "out.png")])
    script = Path(__file__).parents[2] / "docs" / "picture.py"
    return lambda: runpy.run_path(str(script), run_name="__main__")


def test_both_pages_of_the_picture_show_the_eye_with_the_loss(tmp_path, run):
    patient = visit(lambda eye, x, y: eye == "OD" and x < 0 < y, frequencies=(0.3,))
    render(patient, tmp_path / "results/sub-ring/ses-1/sub-ring_ses-1_report.pdf")
    run()
    with Image.open(tmp_path / "out.png") as image:
        pixels = np.asarray(image.convert("RGB"), int)
    banners = (pixels[..., 0] - pixels[..., 2] > 140).reshape(len(pixels), 2, -1)
    assert (banners.sum(axis=(0, 2)) > 5000).all()


def test_a_folder_that_is_not_the_demo_is_refused(run):
    with pytest.raises(SystemExit, match="vfcortex demo"):
        run()
