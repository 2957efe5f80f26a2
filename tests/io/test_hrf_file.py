import numpy as np
import pytest

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.io.hrf import read_hrf


@pytest.mark.parametrize(
    "content",
    [
        b"0\n2.5\n-0.5\n",
        b"0 2.5\t-5e-1",
        b"0, 2.5, -0.5\r\n",
        b"# made by hand\nhrf\n0\n2.5\n-0.5\n\n",
        b"0\n2,5\n-0,5\n",
        "0\r\n2.5\r\n−0.5".encode("utf-16"),
    ],
)
def test_a_row_or_column_is_read_and_not_rescaled(tmp_path, content):
    (tmp_path / "hrf.txt").write_bytes(content)
    hrf = read_hrf(tmp_path / "hrf.txt", 2)
    assert (hrf.samples.tolist(), hrf.step) == ([0, 2.5, -0.5], None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "0 samples"),
        ("0 0\n1 0.5\n", "line 1"),
        ("0,0\n1,5\n2,3\n", "line 1"),
        ("n/a\n1\n", "line 1"),
        ("#DIV/0!\n1\n", "line 1"),
        ("0\nnan\n", "not finite"),
        ("0\n-1\n", "no positive"),
    ],
)
def test_anything_else_is_refused(tmp_path, text, cause):
    (tmp_path / "hrf.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_hrf(tmp_path / "hrf.txt", 2)


def test_an_oversampled_hrf_draws_a_warning(tmp_path):
    np.save(tmp_path / "hrf.npy", np.hanning(101))
    with pytest.warns(VfcortexWarning, match="peaks at 100 s"):
        read_hrf(tmp_path / "hrf.npy", 2)
