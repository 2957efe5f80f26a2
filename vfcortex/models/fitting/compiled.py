"""Kernels that numba compiles when they are first needed, and keeps on disk."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types

VECTOR = types.float64[::1]
MATRIX = types.float64[:, ::1]
SINGLE_MATRIX = types.float32[:, ::1]
STACK = types.float64[:, :, ::1]
# A model's equation reaches the optimiser as a pointer of this type. Passed as a plain numba
# function it would be typed by its identity, and the disk cache would miss in every new process.
EQUATION = types.void(VECTOR, MATRIX, SINGLE_MATRIX, MATRIX)

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# For functions that only kernels call. They are cached as part of their caller.
subroutine = numba.njit(
    forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
)


@cache
def compiled(function: Callable[..., None], signature: Any) -> Any:
    """Compile a function, or load it from numba's cache."""
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        # Nowhere to write the cache, as in a read-only container or on a full disk.
        return numba.njit(signature, **_OPTIONS)(function)
