"""Data with known truth, for the demo, for tests and for planning a study.

`cohort.simulate_cohort` makes sector tables directly. `study.simulate_study` makes BOLD files for
the `people` that it is given. In both, healthy people differ as `variation` describes.
"""
