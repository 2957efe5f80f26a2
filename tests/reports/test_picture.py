import runpy
from pathlib import Path

import numpy as np
import pytest
from drawn_visits import visit

from vfcortex.reports.visit.document import render

SCRIPT = str(Path(__file__).parents[2] / "docs" / "picture.py")


def test_both_pages_of_the_picture_show_the_eye_with_the_loss(tmp_path):
    patient = visit(lambda eye, x, y: eye == "OD" and x < 0 < y, frequencies=(0.3,))
    image = runpy.run_path(SCRIPT)["picture"](render(patient, tmp_path / "report.pdf"))
    pixels = np.asarray(image.convert("RGB"), int)
    banners = (pixels[..., 0] - pixels[..., 2] > 140).reshape(len(pixels), 2, -1)
    assert (banners.sum(axis=(0, 2)) > 5000).all()


def test_a_folder_that_is_not_the_demo_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["picture.py", str(tmp_path)])
    with pytest.raises(SystemExit, match="vfcortex demo"):
        runpy.run_path(SCRIPT, run_name="__main__")
