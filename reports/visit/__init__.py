"""The pages of a visit's report."""
