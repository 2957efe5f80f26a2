"""Motion, signal and fixation."""
