import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from presenter_site import COLUMNS, DISTANCE, ROWS, WIDTH, projector, site_file

from vfcortex.errors import InputError
from vfcortex.stimulus.screen import Screen
from vfcortex.stimulus.site import read_site

RISING = [1, 5, 12, 25, 45, 70, 100, 140, 200]


def test_the_example_is_read_back_with_the_geometry_given(command, tmp_path):
    file = tmp_path / "site.toml"
    geometry = ("--resolution", "1024x768", "--screen-width", 40, "--distance", 50)
    assert command("site", "-o", file, *geometry).status == 0
    outcome = command("site", file)
    # atan(15 / 50) is 16.7°, and 1024 pixels in 40 cm are 22.3 a degree.
    assert "a radius of 16.7°, 7.4 cpd" in outcome.out
    assert "ncsf      refused: the screen cannot draw 18 cpd" in outcome.out
    assert "no photometer readings" in outcome.err
    with pytest.raises(InputError, match="--photometer"):
        read_site(file).check_calibrated(refuse=True)
    assert "already exists" in command("site", "-o", file).err


def test_every_commented_key_of_the_example_is_a_real_one(command, tmp_path):
    file = tmp_path / "site.toml"
    command("site", "-o", file)
    lines = [line.removeprefix("# ") if " = " in line else line for line in file.open()]
    file.write_text("".join(lines), encoding="utf-16", newline="\r\n")  # as Notepad may
    site = read_site(file)
    assert site.calibrated and site.scanner.serial_port == "COM3"
    assert site.photometer_levels[:2] == (0, 32)


@settings(max_examples=25)
@given(st.floats(1, 2.8), st.floats(0, 0.01), st.floats(0.005, 0.97), st.sampled_from([8, 10]))
def test_readings_give_the_contrast_asked_for_black_level_included(gamma, black, contrast, bits):
    white = 2**bits - 1

    def light(levels):
        return 300 * (black + (np.asarray(levels) / white) ** gamma)

    levels = np.linspace(0, white, 17).round().astype(int).tolist()
    readings = tuple(zip(levels, light(levels), strict=True))
    screen = Screen(columns=99, rows=99, width=9, distance=9, bits=bits, readings=readings)
    wave = np.sin(np.linspace(0, 2 * np.pi, 100_000, endpoint=False))
    shown = light(screen.levels(wave, contrast, np.random.default_rng(0)))
    assert shown.mean() == pytest.approx(light(screen.grey), rel=0.005)
    assert 2 * (shown * wave).mean() / shown.mean() == pytest.approx(contrast, rel=0.015)


def test_a_contrast_that_the_black_level_forbids_is_refused_unless_capped(command, tmp_path):
    # From 10 to 190 cd/m², the most is (190 - 10) / (190 + 10).
    light = {"readings": np.linspace(10, 190, 9).tolist()}
    site = site_file(tmp_path / "site.toml", luminance=light)
    arguments = ("protocol", "gratings", "-o", tmp_path / "out", "--site", site, "--no-frames")
    refusal = command(*arguments)
    assert refusal.status == 1 and "black level of 10 cd/m² allows 90.0%" in refusal.err
    assert command(*arguments, "--max-contrast", 0.89).status == 0
    events = pd.read_csv(tmp_path / "out/task-gratings_run-1_events.tsv", sep="\t")
    assert set(events["contrast"]) == {0.075, 0.422, 0.6, 0.89}


def test_protocol_draws_for_a_sites_curve_mirror_and_tr(command, tmp_path):
    site = site_file(tmp_path / "s.toml", screen={"flip_vertical": True}, scanner={"tr": 2})
    flags = ("--site", site, "--scotoma", "quadrant", "--spatial-frequency", 1, "--runs", 1)
    outcome = command("protocol", "gratings", "-o", tmp_path, *flags)
    assert "150 volumes at TR 2 s" in outcome.out
    file = tmp_path / "task-gratingsquadrant_frames/grating_sf-1_c-0.6_0_0.png"
    light = projector(Image.open(file))
    assert np.ptp(light) / (light.max() + light.min()) == pytest.approx(0.6, rel=0.02)
    assert np.ptp(light[ROWS // 2 :, COLUMNS // 2 :]) == 0
    assert command("protocol", "gratings", "-o", tmp_path, *flags, "--gamma", 1).status == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"screen": {"flip_horizontl": True}}, "screen.flip_horizontl is not a key"),
        ({"screen": {"flip_vertical": None}}, "screen.flip_vertical is missing"),
        ({"screen": {"flip_vertical": "no"}}, "valid boolean"),
        ({"screen": {"distance_cm": DISTANCE / 100}}, "distance: 0.573 is out of range"),
        ({"screen": {"width_cm": -WIDTH}}, "out of range"),
        ({"luminance": {"gamma": 2.2}}, "readings or gamma, not both"),
        ({"luminance": {"readings": RISING[::2]}}, "are only 5"),
        ({"luminance": {"readings": RISING[::-1]}}, "must rise from black to white"),
        ({"luminance": {"readings": [*RISING[:4], 4.5, *RISING[5:]]}}, "from 25 to 4.5"),
        ({"luminance": {"readings": [*RISING[:-1], 2000]}}, "from 140 to 2000"),
        ({"luminance": {"levels": [0, 255]}}, "17 readings for 2 levels"),
        ({"luminance": {"readings": RISING, "levels": [*range(9)]}}, "rise from 0 to 255"),
        ({"scanner": {"tr": 1000}}, "scanner.tr"),
        ({"scanner": {"dummy_pulses": 4}}, "dummy_volumes_saved must be true or false"),
        ({"scanner": {"trigger_key": "Escape"}}, "scanner.trigger_key"),
    ],
)
def test_a_wrong_site_file_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_site(site_file(tmp_path / "site.toml", **changes))
    assert refusal.value.source.endswith("site.toml")


def test_a_photometers_noise_near_black_is_accepted(tmp_path):
    site = read_site(site_file(tmp_path / "s.toml", luminance={"readings": [1.1, *RISING]}))
    assert (np.diff(site.screen.luminance) >= 0).all()
