"""A run's frames, drawn before it begins, so that showing one is only a copy."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from vfcortex.arrays import Array
from vfcortex.feedback import track
from vfcortex.stimulus.frames import Canvas
from vfcortex.stimulus.schedule import Frame


class FrameStore:
    """Frames, cropped to the stimulus, in a temporary file.

    The 400 frames of ``psft`` can take over a gigabyte. In a file they are held by the system's
    cache, which gives way if memory is short.
    """

    def __init__(self, file: IO[bytes], canvas: Canvas, frames: Iterable[Frame]) -> None:
        screen = canvas.screen
        reach = math.ceil(screen.to_pixels(canvas.radius))
        top, left = (max(n // 2 - reach, 0) for n in (screen.rows, screen.columns))
        crop = np.s_[top : screen.rows - top, left : screen.columns - left]
        self._file, self._offsets = file, {}
        self._buffer = screen.full_range(canvas.draw(Frame())[crop])
        for frame in track([f for f in dict.fromkeys(frames) if f != Frame()], "Drawing frames"):
            self._offsets[frame] = file.tell()
            file.write(screen.full_range(canvas.draw(frame)[crop]).tobytes())
        file.flush()

    def read(self, frame: Frame) -> Array | None:
        """The image for `Window.load`, which is good until the next call. A blank has none."""
        if frame == Frame():
            return None
        self._file.seek(self._offsets[frame])
        self._file.readinto(self._buffer)  # type: ignore[attr-defined]
        return self._buffer


@contextmanager
def drawn_frames(canvas: Canvas, frames: Iterable[Frame]) -> Iterator[FrameStore]:
    with tempfile.TemporaryFile() as file:
        yield FrameStore(file, canvas, frames)
