"""Showing a protocol in the scanner. `run` is the loop, and only `window` imports PsychoPy."""
