"""The steps that turn one visit's files into a sector table."""
