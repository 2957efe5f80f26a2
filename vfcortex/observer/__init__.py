"""A computational observer with eye movements (Cottaris et al. 2020)."""
