"""The released name of `vfcortex.stimulus.sequences.sequence`."""

from vfcortex.stimulus.sequences import sequence

__all__ = ["sequence"]
