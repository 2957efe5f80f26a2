"""The files that vfcortex writes, and reads back."""
