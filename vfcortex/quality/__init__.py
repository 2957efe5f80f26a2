"""Whether a scan can be trusted: noise, motion, timing, alignment, copies and fixation.

Most files measure one thing from arrays. `judgement` holds the limits, and turns each measurement
into a `checks.Check`. None of it depends on how well the eye responds.
"""
