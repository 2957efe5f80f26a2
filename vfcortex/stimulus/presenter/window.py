"""The patient's display: a full-screen PsychoPy window that shows grey levels exactly.

PsychoPy opens the window, times the flips and reads the keyboard. Its stimulus classes are not
used, since they convert an image to floating-point colour and rescale it. Here each level reaches
the frame buffer unchanged, by way of a few OpenGL calls.
"""

import math
import os
import statistics
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from ctypes import byref
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from vfcortex.arrays import Array
from vfcortex.errors import InputError, warn
from vfcortex.stimulus.site import Site

# Flips that are timed to see whether they wait for the display's refresh.
_TEST_FLIPS = 15
# Their median interval may differ from the site's refresh period by this fraction.
_REFRESH_TOLERANCE = 0.1


class Shapes(NamedTuple):
    """Triangles or square dots, to be drawn over the image.

    Attributes
    ----------
    points : (point, 2)
        Pixels right of and above the display's centre. They are not flipped for a mirror.
    levels : (point,)
        Grey levels.
    dot_size
        In pixels. If it is 0, every three points are a triangle.
    """

    points: Array
    levels: Array
    dot_size: int = 0


def require_psychopy() -> None:
    if find_spec("psychopy") is None:
        raise InputError(
            "PsychoPy",
            "is not installed, and is needed to show anything on the scanner's display",
            'Install it with `pip install ".[present]"` in vfcortex\'s folder, under Python 3.11 '
            "or 3.12",
        )


@contextmanager
def open_window(site: Site, *, rehearsal: bool = False) -> Iterator["Window"]:
    """Open the site's display. For a rehearsal any display will do, and the image is scaled."""
    require_psychopy()
    screen = site.screen
    try:
        from psychopy import logging, visual

        logging.console.setLevel(logging.ERROR)
        psychopy_window = visual.Window(
            size=(screen.columns, screen.rows),
            screen=site.screen_number,
            fullscr=True,
            allowGUI=False,
            bpc=8 if rehearsal else screen.bits,
            checkTiming=False,
            autoLog=False,
        )
    except Exception as error:  # each platform's graphics library raises its own kinds
        raise InputError(
            f"the display ({os.environ.get('DISPLAY') or f'number {site.screen_number}'})",
            f"cannot be opened at {screen.bits} bits ({type(error).__name__}: {error})",
            "Run this on the stimulus computer's own desktop, with OpenGL installed, and check "
            f"bits in {site.path}",
        ) from error
    try:
        yield Window(psychopy_window, site, rehearsal)
    finally:
        psychopy_window.close()


class Window:
    """An open display. Times are in seconds on the computer's clock.

    Attributes
    ----------
    period
        Seconds from one refresh to the next.
    vertical_sync
        Whether a flip waits for the display's refresh. If not, a timer paces the flips.
    """

    def __init__(self, psychopy_window: Any, site: Site, rehearsal: bool) -> None:
        from psychopy import core, event
        from pyglet import gl

        self._window, self._gl, self._core, self._event = psychopy_window, gl, core, event
        self._screen, self.period = site.screen, 1 / site.refresh_rate
        self._check_display(site, rehearsal)
        self._texture, self._texture_shape, self._image_shown = gl.GLuint(), (0, 0), False
        gl.glGenTextures(1, byref(self._texture))

        self.vertical_sync = True
        flips = [self.show() for _ in range(_TEST_FLIPS)]
        measured = statistics.median(np.diff(flips))
        self.vertical_sync = bool(abs(measured / self.period - 1) < _REFRESH_TOLERANCE)
        if not self.vertical_sync:
            warn(
                f"the display took {1 / measured:.0f} frames a second, not the "
                f"{site.refresh_rate:g} in {site.path}, so a timer will pace them. Check "
                "refresh_rate, and turn vertical sync on in the graphics driver"
            )

    def _check_display(self, site: Site, rehearsal: bool) -> None:
        gl, screen, bits = self._gl, site.screen, self._gl.GLint()
        columns, rows = self._size = tuple(int(n) for n in self._window.frameBufferSize)
        gl.glGetIntegerv(gl.GL_RED_BITS, byref(bits))
        self._scale = min(columns / screen.columns, rows / screen.rows)
        if (columns, rows, bits.value) == (screen.columns, screen.rows, screen.bits):
            return
        cause = (
            f"describes a display of {screen.columns} x {screen.rows} pixels and {screen.bits} "
            f"bits, but number {site.screen_number} has {columns} x {rows} and {bits.value}"
        )
        if not rehearsal:
            remedy = "Correct the file, or the computer's display settings"
            raise InputError(site.path, cause, remedy)
        warn(f"{site.path} {cause}, so this rehearsal is not to scale")

    def now(self) -> float:
        return float(self._core.getTime())

    def wait(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))

    def key_presses(self) -> list[tuple[str, float]]:
        """The keys pressed since the last call, each with the time at which it was noticed."""
        pressed = self._event.getKeys(timeStamped=True)
        return [(key.removeprefix("num_"), moment) for key, moment in pressed]

    def next_refresh(self) -> float:
        """When a frame that is drawn now will appear."""
        origin = self._last_flip if self.vertical_sync else 0.0
        return origin + (math.floor((self.now() - origin) / self.period) + 1) * self.period

    def load(self, image: Array | None) -> None:
        """Keep an image in the middle of the display from the next flip on, or none.

        ``image`` is (row, column), row 0 at the top, as `Screen.full_range` gives it.
        """
        self._image_shown = image is not None
        if image is None:
            return
        gl, (rows, columns), wide = self._gl, image.shape, image.dtype == np.uint16
        source = (gl.GL_LUMINANCE, gl.GL_UNSIGNED_SHORT if wide else gl.GL_UNSIGNED_BYTE)
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._texture)
        gl.glPixelStorei(gl.GL_UNPACK_ALIGNMENT, 1)
        if (rows, columns) != self._texture_shape:
            self._texture_shape = (rows, columns)
            stored = gl.GL_LUMINANCE16 if wide else gl.GL_LUMINANCE8
            gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, stored, columns, rows, 0, *source, None)
            sampling = gl.GL_NEAREST if self._scale == 1 else gl.GL_LINEAR
            gl.glTexParameteri(gl.GL_TEXTURE_2D, gl.GL_TEXTURE_MIN_FILTER, sampling)
            gl.glTexParameteri(gl.GL_TEXTURE_2D, gl.GL_TEXTURE_MAG_FILTER, sampling)
        gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, columns, rows, *source, image.ctypes.data)

    def show(self, shapes: Iterable[Shapes] = ()) -> float:
        """Show the background, the loaded image and these shapes. Returns the time of the flip."""
        due = None if self.vertical_sync else self.next_refresh()
        self._begin_frame()
        if self._image_shown:
            self._draw_image()
        for each in shapes:
            self._draw_shapes(each)
        if due is not None:
            self.wait(due - self.now())
        self._last_flip = float(self._window.flip(clearBuffer=False))
        return self._last_flip

    def _begin_frame(self) -> None:
        gl, grey = self._gl, self._screen.grey / self._screen.white
        # Each of these would alter the levels.
        for feature in (gl.GL_DITHER, gl.GL_BLEND, gl.GL_DEPTH_TEST, gl.GL_POINT_SMOOTH):
            gl.glDisable(feature)
        gl.glClearColor(grey, grey, grey, 1)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT)
        right, top = (n / 2 / self._scale for n in self._size)
        gl.glMatrixMode(gl.GL_PROJECTION)
        gl.glLoadIdentity()
        gl.glOrtho(-right, right, -top, top, -1, 1)
        gl.glMatrixMode(gl.GL_MODELVIEW)
        gl.glLoadIdentity()

    def _draw_image(self) -> None:
        gl, (rows, columns) = self._gl, self._texture_shape
        gl.glEnable(gl.GL_TEXTURE_2D)
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._texture)
        gl.glTexEnvi(gl.GL_TEXTURE_ENV, gl.GL_TEXTURE_ENV_MODE, gl.GL_REPLACE)
        gl.glBegin(gl.GL_QUADS)
        for across, down in ((0, 0), (0, 1), (1, 1), (1, 0)):
            gl.glTexCoord2f(across, down)
            gl.glVertex2f((across - 0.5) * columns, (0.5 - down) * rows)
        gl.glEnd()
        gl.glDisable(gl.GL_TEXTURE_2D)

    def _draw_shapes(self, shapes: Shapes) -> None:
        gl = self._gl
        points = np.ascontiguousarray(shapes.points, np.float32)
        colours = (shapes.levels / self._screen.white).astype(np.float32).repeat(3)
        gl.glEnableClientState(gl.GL_VERTEX_ARRAY)
        gl.glEnableClientState(gl.GL_COLOR_ARRAY)
        gl.glVertexPointer(2, gl.GL_FLOAT, 0, points.ctypes.data)
        gl.glColorPointer(3, gl.GL_FLOAT, 0, colours.ctypes.data)
        gl.glPointSize(max(shapes.dot_size * self._scale, 1))
        gl.glDrawArrays(gl.GL_POINTS if shapes.dot_size else gl.GL_TRIANGLES, 0, len(points))
        gl.glDisableClientState(gl.GL_COLOR_ARRAY)
        gl.glDisableClientState(gl.GL_VERTEX_ARRAY)
