"""Models of the BOLD response."""
