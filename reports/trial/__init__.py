"""A trial's endpoint report."""
