"""Gaze recordings with known movements, as a tracker would give them."""

import numpy as np
import pandas as pd

TIME = np.arange(60_000) / 1000


def still():
    return np.zeros((len(TIME), 2))


def saccades(radius, interval=0.4, seed=0):
    """Jumps between random places in a disc, each lasting 21 ms and 2.2 ms a degree."""
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.uniform(0.5, 1.5, int(TIME[-1] / interval * 1.2)) * interval)
    places = radius * np.sqrt(rng.random(len(onsets) + 1))
    places = places * np.exp(2j * np.pi * rng.random(len(places)))
    last = np.maximum(np.searchsorted(onsets, TIME) - 1, 0)
    jump = np.diff(places)[last]
    done = np.clip((TIME - onsets[last]) / (0.021 + 0.0022 * np.abs(jump)), 0, 1)
    position = places[last] + jump * (1 - np.cos(np.pi * done)) / 2
    return np.column_stack([position.real, position.imag])


def nystagmus(amplitude=3.0, beats=3.1):
    """Horizontal jerks: a steady slip, then a return in a tenth of the cycle."""
    x = np.interp(TIME * beats % 1, [0, 0.9, 1], [0, amplitude, 0])
    return np.column_stack([x, np.zeros_like(x)])


def track(position, *, rate=1000, noise=0.0, blinks=0, seed=0):
    """Sample a path. Each blink drags the gaze 5° down for 60 ms on both sides of its gap."""
    rng = np.random.default_rng(seed)
    position = position.copy()
    for start in rng.integers(100, len(TIME) - 400, blinks):
        position[start - 60 : start + 260, 1] -= np.interp(
            range(320), [0, 60, 260, 320], [0, 5, 5, 0]
        )
        position[start : start + 200] = np.nan
    time = np.arange(0, TIME[-1], 1 / rate)
    x, y = (np.interp(time, TIME, axis) + rng.normal(0, noise, len(time)) for axis in position.T)
    return pd.DataFrame({"time": time, "x": x, "y": y})
