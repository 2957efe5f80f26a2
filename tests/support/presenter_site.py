"""A made-up scanner site, a display that needs no PsychoPy, and a way to measure gratings."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import optimize

COLUMNS, ROWS = 400, 320
# 0.5 mm pixels at 57.3 cm: 20 to a degree, and a radius of 7.9°.
WIDTH, DISTANCE, PER_DEGREE = 20.0, 57.3, 20
REFRESH = 1 / 60


def projector(levels):
    """The true luminance in cd/m²: S-shaped, as no power law is, with light at level 0."""
    return 0.8 + 220 * np.sin(np.pi / 2 * 0.9 * np.asarray(levels, float) / 255) ** 2.4


def site_file(path, **changes):
    """Write a site file. Each change is a section's name, with keys to set or, by None, drop."""
    sections = {
        "screen": {
            "columns": COLUMNS,
            "rows": ROWS,
            "width_cm": WIDTH,
            "distance_cm": DISTANCE,
            "flip_horizontal": False,
            "flip_vertical": False,
        },
        "luminance": {"readings": projector(np.linspace(0, 255, 17).round()).round(2).tolist()},
        "scanner": {"tr": 1.0},
    }
    lines = []
    for section, keys in sections.items():
        chosen = (keys | changes.get(section, {})).items()
        lines += [f"[{section}]", *(f"{k} = {json.dumps(v)}" for k, v in chosen if v is not None)]
    Path(path).write_text("\n".join(lines) + "\n")
    return path


def measure_grating(luminance, per_degree=PER_DEGREE):
    """The frequency in cpd and Michelson contrast of the sinusoid that best fits a patch."""
    down, across = np.indices(luminance.shape).reshape(2, -1) / per_degree
    light, size = luminance.ravel(), 512

    def fit(wave):
        phase = 2 * np.pi * (wave[0] * down + wave[1] * across)
        design = np.column_stack([np.ones_like(phase), np.sin(phase), np.cos(phase)])
        weights = np.linalg.lstsq(design, light)[0]
        return weights, light - design @ weights

    spectrum = np.abs(np.fft.rfft2(luminance - light.mean(), (size, size)))
    start = np.fft.fftfreq(size, 1 / per_degree)[list(divmod(spectrum.argmax(), size // 2 + 1))]
    wave = optimize.least_squares(lambda wave: fit(wave)[1], start + 1e-3, method="lm").x
    mean, *amplitude = fit(wave)[0]
    return np.hypot(*wave), np.hypot(*amplitude) / mean


class InstantWindow:
    """A perfect 60 Hz display whose clock runs as fast as the presenter can go.

    ``keys`` are (seconds after opening, key). Each of ``freezes`` is (seconds after opening,
    seconds lost).
    """

    period, vertical_sync = REFRESH, True

    def __init__(self, keys=(), freezes=()):
        self.time, self.shapes = 0.0, []
        self._keys, self._freezes = sorted(keys, reverse=True), sorted(freezes, reverse=True)

    def install(self, patch):
        @contextmanager
        def opened(site, rehearsal):
            yield self

        patch.setattr("vfcortex.stimulus.presenter.run.open_window", opened)
        patch.setattr("vfcortex.stimulus.presenter.window.require_psychopy", lambda: None)
        return self

    def now(self):
        return self.time

    def wait(self, seconds):
        self.time += seconds
        assert self._keys or self.time < 60, "no pulse is coming"

    def key_presses(self):
        pressed = []
        while self._keys and self._keys[-1][0] <= self.time:
            pressed.append((self._keys.pop()[1], self.time))
        return pressed

    def next_refresh(self):
        return (int(self.time / REFRESH + 1e-6) + 1) * REFRESH

    def load(self, image):
        pass

    def show(self, shapes=()):
        if self._freezes and self._freezes[-1][0] <= self.time:
            self.time += self._freezes.pop()[1]
        self.time = self.next_refresh()
        self.shapes.append((self.time, len(shapes)))
        return self.time


def pulses(count, tr=1.0, first=3.0, key="5"):
    return [(first + tr * number, key) for number in range(count)]
