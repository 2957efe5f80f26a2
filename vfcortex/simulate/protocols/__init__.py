"""Keeps a released import working. The protocols are in `vfcortex.stimulus`."""
