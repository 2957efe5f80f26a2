"""A simulated person's retinotopy, as another tool would have measured and saved it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from foreign_files import save_overlay

from vfcortex.mapping.atlas import map_hemisphere
from vfcortex.mapping.imported import import_maps
from vfcortex.simulate.anatomy import simulate_hemisphere, smooth_field

HEMIS = ("lh", "rh")
VISTA = {"x": "x", "y": "y", "sigma": "size", "vexpl": "r2"}


@dataclass
class Brain:
    atlas: pd.DataFrame
    truth: pd.DataFrame
    sizes: dict

    def fits(self, seen=True, seed=0, stray_r2=0.08, huddle=0.0):
        """pRFs to 20°. Cortex that sees nothing has stray fits, smooth as BOLD noise is."""
        rng, truth = np.random.default_rng(seed), self.truth
        flat = self.atlas[["flat_x", "flat_y"]].to_numpy()
        flat = flat + 500 * (self.atlas[["hemi"]] == "lh").to_numpy()
        x, y, r2 = (smooth_field(flat, 2.5, rng) for _ in range(3))
        seen = seen & (truth["eccentricity"] < 20)
        error = 0.08 * truth["eccentricity"]
        return pd.DataFrame(
            {
                "x": np.where(seen, truth["x"] + error * x, huddle + 6 * x * (not huddle)),
                "y": np.where(seen, truth["y"] + error * y, 6 * y),
                "size": 0.5 + 0.1 * truth["eccentricity"],
                "r2": np.where(seen, 0.45 + 0.1 * r2, stray_r2 * np.exp(0.4 * r2)).clip(0, 0.9),
            }
        )

    def whole(self, hemi, values):
        """Values at the atlas's rows, on a whole mesh that is 0 elsewhere."""
        own, full = (self.atlas["hemi"] == hemi).to_numpy(), np.zeros(self.sizes[hemi])
        full[self.atlas["vertex"][own]] = np.asarray(values)[own]
        return full

    def save(self, folder, maps, name="{hemi}.{quantity}.mgz", labels=HEMIS):
        for hemi, label in zip(HEMIS, labels, strict=True):
            for quantity, values in maps.items():
                path = folder / name.format(hemi=label, quantity=quantity)
                save_overlay(path, self.whole(hemi, values))
        return folder

    def save_fits(self, folder, fits, **options):
        return self.save(folder, {word: fits[column] for word, column in VISTA.items()}, **options)

    def load(self, folder, **options):
        return import_maps(folder, "sub-1", self.atlas, self.sizes, **options)


def brain(seed=0, level=6):
    rng = np.random.default_rng(seed)
    halves = [simulate_hemisphere(hemi, rng, level=level) for hemi in HEMIS]
    return Brain(
        pd.concat([map_hemisphere(half.mesh) for half in halves], ignore_index=True),
        pd.concat([half.truth for half in halves], ignore_index=True),
        {half.mesh.name: half.mesh.n_vertices for half in halves},
    )


def visions(truth):
    """Where each kind of patient still sees."""
    x, y, eccentricity = truth["x"], truth["y"], truth["eccentricity"]
    return {
        "healthy": eccentricity > 0,
        "central scotoma": eccentricity > 12,
        "tunnel": eccentricity < 3,
        "hemianopia": x > 0,
        "altitudinal": y < 0,
        "one quadrant": (x < 0) & (y > 0),
        "island": np.hypot(x - 6, y) < 2.5,
    }
