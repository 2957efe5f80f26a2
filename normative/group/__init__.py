"""Descriptive statistics of a cohort, and of one visit's tuning maps. None uses the norms.

`cohort.cohort_statistics` is the entry. It arranges the values as `cells`, tests `effects` across
the field with the `linear` model, and measures `retest` agreement. `tuning` stands alone.
"""
