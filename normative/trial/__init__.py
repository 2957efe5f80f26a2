"""Trial endpoints."""
