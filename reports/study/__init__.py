"""Reports about no single patient: the cohort, the norms and the model observer."""
