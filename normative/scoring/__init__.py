"""A visit against the norms: deviations, probabilities and verdicts.

`sectors` runs the steps: `compatibility`, `recognition`, `deviations`, `search` and `verdicts`.
"""
