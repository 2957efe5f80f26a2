"""The real presenter, on PsychoPy under Xvfb, with triggers sent as real key presses.

Nothing here assumes that the machine keeps up: times are compared with the flips that were seen.
"""

import json
import os
import time
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
import pytest
from presenter_process import PATIENCE, Console, screenshot, virtual_display
from presenter_site import COLUMNS, REFRESH, ROWS, measure_grating, projector, site_file

from vfcortex.io.bids.events import read_events
from vfcortex.stimulus.apertures import ring_and_wedge
from vfcortex.stimulus.log import log_of, read_presentation
from vfcortex.stimulus.sequences import sequence

pytestmark = pytest.mark.xdist_group("presenter")
# Beside the fixation mark and inside every protocol's disc.
PATCH = np.s_[100:220, 212:272]


@pytest.fixture(scope="module")
def console(need, tmp_path_factory):
    need("Xvfb"), need("xdotool")
    if find_spec("psychopy") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PsychoPy is not installed")
    with virtual_display(COLUMNS, ROWS) as display:
        console = Console(display, tmp_path_factory.mktemp("home"))
        yield console
        console.kill()


@pytest.fixture
def start(console, tmp_path):
    """Begin a run of the right eye, and return the path of its events once it is waiting."""

    def begin(name, *flags, site=None, ready="Waiting for pulse", **job):
        file = site_file(tmp_path / "site.toml", **site or {})
        run = ("--participant-label", "a", "--eye", "OD", "--run", 1)
        if moments := job.get("moments"):
            flags += ("--stop-after", moments[-1] + 0.1)
        console.start("present", name, tmp_path / "bids", "--site", file, *run, *flags, **job)
        console.wait_for(ready)
        return tmp_path / f"bids/sub-a/func/sub-a_task-{name}_acq-OD_run-1_events.tsv"

    yield begin
    if console.busy:  # a test failed in mid-run
        console.kill()


def pictures(console):
    console.press("5")
    job = console.finish()
    assert job.status == 0, job.output
    return job.pictures


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def logged(events, kind):
    path = log_of(events)
    return path.read_text().count(f"\t{kind}\t") if path.exists() else 0


@pytest.mark.parametrize(
    ("name", "frequencies", "distance", "count"),
    [("gratings", (0.3, 1), 1, 8), ("clinical", (), 1.5, 16), ("ncsf", (1, 2, 3, 6), 1, 24)],
)
def test_the_pixels_have_the_frequency_and_contrast_that_the_events_say(
    console, start, name, frequencies, distance, count
):
    planned = sequence(name, spatial_frequencies=frequencies).events[:count]
    flags = [word for f in frequencies for word in ("--spatial-frequency", f)]
    site = {"screen": {"distance_cm": 57.3 * distance}}
    events = start(name, *flags, site=site, moments=(planned["onset"] + 0.1).tolist())
    for picture, row in zip(pictures(console), read_events(events).itertuples(), strict=True):
        frequency, contrast = measure_grating(projector(picture[PATCH]), 20 * distance)
        assert frequency == pytest.approx(row.spatial_frequency, rel=0.02)
        # In so small a patch, the dither's noise is 0.0001 of contrast.
        assert contrast == pytest.approx(row.contrast, rel=0.03, abs=3e-4)


@pytest.mark.parametrize(("horizontal", "vertical"), list(product([False, True], repeat=2)))
def test_an_upper_right_scotoma_is_in_the_patients_upper_right(
    console, start, horizontal, vertical
):
    site = {"screen": {"flip_horizontal": horizontal, "flip_vertical": vertical}}
    start("gratings", "--scotoma", "quadrant", site=site, moments=[15.1])
    (seen,) = pictures(console)
    # The bore's mirrors.
    seen = np.fliplr(seen) if horizontal else seen
    seen = np.flipud(seen) if vertical else seen
    upper, lower, left, right = np.s_[60:150, 170:260, 100:190, 210:300]
    places = [(upper, right), (upper, left), (lower, left), (lower, right)]
    assert [np.ptp(seen[place]) > 0 for place in places] == [False, True, True, True]


def test_noise_has_its_frequency(console, start):
    flags = [word for f in (2, 3, 4, 5) for word in ("--spatial-frequency", f)]
    events = start("psft", *flags, moments=[10.05])
    light = projector(pictures(console)[0])
    power = np.abs(np.fft.fft2(light - light[0, 0])) ** 2
    cpd = np.hypot(*np.meshgrid(np.fft.fftfreq(COLUMNS, 1 / 20), np.fft.fftfreq(ROWS, 1 / 20)))
    (asked,) = read_events(events)["spatial_frequency"]
    assert cpd.flat[power.argmax()] == pytest.approx(asked, abs=0.06)


def test_checks_are_where_the_runs_aperture_says(console, start):
    events = start("prf", "--radius", 7.9, moments=[30.5])
    (picture,) = pictures(console)
    aperture = np.load(str(events).replace("events.tsv", "aperture.npz"))["aperture"]
    assert (aperture == ring_and_wedge(radius=7.9).frames).all()
    offsets = np.linspace(-158, 158, 101).round().astype(int)
    shown = picture[np.ix_(160 + offsets, 200 + offsets)] != picture[0, 0]
    assert (shown == aperture[30]).mean() > 0.98


def test_dots_step_up_in_contrast_and_move_together_at_6_degrees_a_second(console, start):
    trial = sequence("motion").events.query("coherence == 1 and contrast == 0.75").iloc[0]
    # Equal steps keep the same place between refreshes. In one step the dots go 7 pixels.
    start("motion", moments=[1, *(trial.onset + 0.5 + 0.35 / 6 * np.arange(3))])
    rest, _, first, second = (projector(picture) for picture in pictures(console))
    for light, contrast in ((rest, 0.25), (first, 0.75)):
        patch, grey = light[30:290, 280:350], light[0, 0]
        bright, dark = patch[patch > grey].mean(), patch[patch < grey].mean()
        assert (bright - dark) / (bright + dark) == pytest.approx(contrast, rel=0.03)
        assert patch.mean() == pytest.approx(grey, rel=0.02)
        assert np.ptp(light[:, 210:265]) == 0  # nothing within 3.5°

    def shift(columns):
        a, b = first[30:290, columns] - first[0, 0], second[30:290, columns] - first[0, 0]
        return max(range(-9, 10), key=lambda pixels: (np.roll(a, pixels, axis=1) * b).sum())

    assert {shift(np.s_[50:120]), shift(np.s_[280:350])} == {-7, 7}


def test_onsets_are_those_of_the_flips_and_dropped_frames_cause_no_drift(console, start):
    blocks = [0.5, 1.5, 2.5, 3.5]
    # The TR is long so that no delay between the two key presses can pass for a new scan.
    site = {"scanner": {"tr": 10.0, "dummy_pulses": 1, "dummy_volumes_saved": False}}
    events = start("gratings", site=site, blocks=blocks, stall_every=20, watch=True)
    console.press("t")
    console.wait_for("not the trigger")
    waiting = screenshot(console.display)
    console.press("5")
    until(lambda: np.ptp(screenshot(console.display)[:100]) == 0)  # the operator's text has gone
    assert np.ptp(waiting[:100]) > 100 and not events.exists()
    time.sleep(0.1)
    sent = time.monotonic()
    console.press("5")
    job = console.finish()

    log, shown = pd.read_csv(log_of(events), sep="\t"), read_events(events)
    zero = job.clock_origin + log.query("event == 'pulse'")["computer_time"].iloc[-1]
    before, after = job.flips.T - zero
    assert sent - 0.001 <= zero <= job.flips[0, 0]
    begins, ends = (np.flatnonzero(np.diff(job.lit * 1, prepend=0) == step) for step in (1, -1))
    assert len(begins) == len(shown)
    for times, flips in ((shown["onset"], begins), (shown["onset"] + shown["duration"], ends)):
        assert (before[flips] - REFRESH <= times).all() and (times <= after[flips] + REFRESH).all()
    # Each frame was the one planned for some moment between the flip before it and its own.
    for earliest, latest, lit in zip(after, after[1:] + 2 * REFRESH, job.lit[1:-1], strict=False):
        if lit:
            assert any(onset <= latest and earliest < onset + 0.5 for onset in blocks)
        else:
            assert not any(onset <= earliest and latest < onset + 0.5 for onset in blocks)
    presented = read_presentation(events)
    assert presented.ending == "finished" and after[-3] < 4.5 <= after[-1] + 2 * REFRESH
    assert presented.dropped_frames >= 10 * ((len(after) - 1) // 20)


def test_a_serial_trigger_starts_it_and_escape_stops_it_at_once(console, start):
    scanner, port = os.openpty()
    site = {"scanner": {"serial_port": os.ttyname(port)}}
    events = start("gratings", site=site, blocks=[0.1, 900.0])
    console.press("5")
    console.wait_for("not the trigger")
    os.write(scanner, b"5")
    console.wait_for("Running")
    os.write(scanner, b"1")
    until(lambda: logged(events, "press"))
    console.press("Escape")
    pressed = time.monotonic()
    job = console.finish()
    os.close(scanner), os.close(port)
    # The frame in hand, one for the X server to pass the key on, and the closing grey.
    assert job.status == 0 and (job.flips[:, 0] > pressed).sum() <= 3
    presented = read_presentation(events)
    assert (presented.ending, presented.pulses, presented.presses) == ("escape", 1, 1)
    assert "the operator stopped it" in job.output


def test_another_display_is_refused_except_for_a_rehearsal(console, start):
    site = {"screen": {"columns": 800, "rows": 600}, "scanner": {"tr": 0.1}}
    start("gratings", site=site, ready="800 x 600 pixels and 8 bits, but number 0 has 400 x 320")
    assert console.finish().status == 1
    events = start("gratings", "--emulate-scanner", "--stop-after", 0.3, site=site)
    assert "not to scale" in console.finish().output
    assert read_presentation(events).setup.emulated


def test_the_photometer_screen_shows_each_level_and_the_card_is_flipped(console, start, tmp_path):
    site = site_file(tmp_path / "site.toml", screen={"flip_horizontal": True})
    console.start("site", site, "--photometer")
    console.wait_for("Reading 1 of 17")
    for key, level in (("space", 16), ("space", 32), ("BackSpace", 16)):
        console.press(key)
        console.wait_for(f"level {level}")
        until(lambda level=level: screenshot(console.display)[160, 200] == level)
    console.press("Escape")
    assert console.finish().status == 0

    console.start("site", site, "--card")

    def ruler(picture):
        return (picture[159:161, 140:260] < 20).any(axis=0).sum()

    until(lambda: 0 < ruler(screenshot(console.display)) < 120)  # neither all grey nor all black
    seen = np.fliplr(screenshot(console.display))
    console.press("Escape")
    assert console.finish().status == 0
    # The ruler says 4 cm, which is 80 pixels, and RIGHT has more ink than LEFT.
    assert ruler(seen) == pytest.approx(80, abs=2)
    assert (seen[150:170, 280:350] < 90).sum() > 1.2 * (seen[150:170, 50:120] < 90).sum()


def test_a_kill_loses_nothing_and_the_run_is_never_overwritten(console, start, command, tmp_path):
    events = start("gratings", blocks=np.arange(0.25, 24).tolist())
    console.press("5")
    until(lambda: logged(events, "stimulus") >= 2 and len(events.read_text().splitlines()) > 2)
    console.kill()
    presented, shown = read_presentation(events), read_events(events)
    assert presented.ending == "interrupted" and presented.stimuli - len(shown) in (0, 1)
    assert len(shown) >= 2 and shown["onset"].max() <= presented.seconds + 1
    assert json.loads(events.with_suffix(".json").read_text())["Eye"] == "OD"

    kept = {path: path.read_bytes() for path in events.parent.iterdir()}
    run = ("--participant-label", "sub-a", "--eye", "OD", "--run", 1)
    again = command(
        "present", "gratings", tmp_path / "bids", "--site", tmp_path / "site.toml", *run
    )
    assert again.status == 1 and "never overwritten. Give --run 2" in again.err
    assert kept == {path: path.read_bytes() for path in events.parent.iterdir()}
