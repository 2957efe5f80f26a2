"""The flattened occipital cortex, painted in small square cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.reports.kit.layout import Box
from vfcortex.reports.kit.page import Page
from vfcortex.reports.kit.palette import INK, Colour

_CELLS = 56  # across the map, so that a cell is about the size of a voxel
_SEARCH = 2  # cells; a coarse mesh leaves gaps between its vertices


class FlatMap:
    """One hemisphere's vertices as a grid, each cell showing the vertex nearest its centre.

    A shape for each vertex would make a report several megabytes.

    Attributes
    ----------
    span
        The width and height of the grid, in mm.
    """

    def __init__(self, vertices: pd.DataFrame) -> None:
        places = vertices[["flat_x", "flat_y"]].to_numpy(float) * (1, -1)
        places -= places.min(axis=0)
        self._step = max(float(places.max()), 1.0) / (_CELLS - 1)
        self._vertex = _nearest(places / self._step)
        self.span = self._step * np.array(self._vertex.shape[::-1])
        self._borders = _borders(self._spread(pd.factorize(vertices["area"])[0]))
        self._centres = {
            str(area): np.median(places[(vertices["area"] == area).to_numpy()], axis=0)
            for area in vertices["area"].unique()
        }

    def paint(
        self, page: Page, box: Box, zoom: float, classes: Array, colours: Sequence[Colour]
    ) -> None:
        """Paint each vertex in its class's colour, at ``zoom`` points a millimetre."""
        frame, side = Box.around(*box.centre, *(self.span * zoom)), self._step * zoom
        cells = np.pad(self._spread(classes), ((0, 0), (1, 1)), constant_values=-1)
        for index, colour in enumerate(colours):
            rows, edges = np.nonzero(np.diff(cells == index, axis=1))
            runs = zip(rows[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True)
            # Runs overlap a little, or a viewer would show seams between them.
            boxes = [
                Box(frame.x + a * side, frame.y + row * side, (b - a) * side + 0.3, side + 0.3)
                for row, a, b in runs
            ]
            page.rect(*boxes, fill=colour)
        lines = self._borders * side + (frame.x, frame.y, 0.4, 0.4)
        page.rect(*(Box(*line) for line in lines.tolist()), fill=INK)

    def centre(self, box: Box, zoom: float, area: str) -> tuple[float, float]:
        """Where to print an area's name."""
        x, y = (self._centres[area] + self._step / 2 - self.span / 2) * zoom + box.centre
        return float(x), float(y)

    def _spread(self, classes: Array) -> Array:
        return np.where(self._vertex < 0, -1, classes[self._vertex])


def _nearest(places: Array) -> Array:
    """The vertex that each cell shows, or -1. ``places`` are in cells."""
    home = places.round().astype(int)
    shape = home.max(axis=0)[::-1] + 1
    occupied = len(np.unique(home[:, 1] * shape[1] + home[:, 0]))
    # Where vertices share cells the mesh is dense, and there are no gaps to bridge.
    search = 1 if len(places) > 1.3 * occupied else _SEARCH
    steps = np.arange(-search, search + 1)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    cells = home[:, None] + offsets
    distance = np.hypot(*np.moveaxis(cells - places[:, None], -1, 0))
    near = (distance <= search) & (cells >= 0).all(axis=-1) & (cells < shape[::-1]).all(axis=-1)
    order = np.argsort(distance[near], kind="stable")
    flat = (cells[near] @ (1, shape[1]))[order]
    filled, first = np.unique(flat, return_index=True)
    vertex = np.full(shape.prod(), -1)
    vertex[filled] = np.nonzero(near)[0][order][first]
    return vertex.reshape(shape)


def _borders(areas: Array) -> Array:
    """The edges between cells of different areas, as rows of x, y, width and height in cells."""
    padded = np.pad(areas, 1, constant_values=-1)
    upright = np.argwhere(np.diff(padded[1:-1], axis=1))[:, ::-1]
    level = np.argwhere(np.diff(padded[:, 1:-1], axis=0))[:, ::-1]
    sizes = np.repeat([[0, 1], [1, 0]], [len(upright), len(level)], axis=0)
    return np.hstack([np.vstack([upright, level]), sizes])
