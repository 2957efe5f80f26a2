import numpy as np
import pytest
from signal_scans import tissue_image
from studies import one_visit

from vfcortex.quality.alignment import by_anatomy, by_response


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    return tissue_image(one_visit(tmp_path_factory.mktemp("s") / "bids"))


@pytest.mark.parametrize("shift", [(0, 0, 0), (1, 0, -1), (7, 0, 0), (0, -5, 5), (-3, 18, 9)])
@pytest.mark.parametrize("sign", [1, -1], ids=["T2*", "T1"])
def test_tissue_contrast_measures_the_shift_with_no_response(head, shift, sign):
    image, affine, grey, white = head
    found = by_anatomy(2000 + sign * image, affine, grey + shift, white + shift)
    assert found.shift == pytest.approx(np.linalg.norm(shift), abs=2.1)
    assert found.misaligned == (np.linalg.norm(shift) > 4)


def test_an_image_with_no_contrast_and_no_response_is_not_judged(head):
    image, affine, grey, white = head
    noise = np.random.default_rng(0).normal(size=image.shape)
    assert by_anatomy(noise, affine, grey, white) is None
    assert by_anatomy(np.ones(image.shape), affine, grey, white) is None
    assert by_response(noise, affine, grey, 1 + np.arange(len(grey)) % 20) is None
