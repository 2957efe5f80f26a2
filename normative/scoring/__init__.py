"""A visit against the norms: deviations, probabilities and verdicts."""
