"""Types for what a norms file holds."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from vfcortex.arrays import Array


def as_lists(values: Array | float) -> Any:
    """An array as nested lists, with None for NaN."""
    values = np.asarray(values, float)
    return np.where(np.isnan(values), None, values.astype(object)).tolist()  # type: ignore[call-overload]


def _as_array(values: Any) -> Array:
    try:
        array = np.array(values, float)
    except TypeError as error:
        raise ValueError("is not an array of numbers") from error
    if np.isinf(array).any():
        raise ValueError("holds an infinite number")
    return array


# An array of floats, which JSON holds as lists.
Numbers = Annotated[Array, PlainValidator(_as_array), PlainSerializer(as_lists)]


class Stored(BaseModel):
    """A part of a norms file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __eq__(self, other: object) -> bool:
        # pydantic's own comparison cannot handle arrays.
        return type(other) is type(self) and self.model_dump_json() == other.model_dump_json()

    __hash__ = None  # type: ignore[assignment]
