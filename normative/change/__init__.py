"""Change in one person over visits."""
