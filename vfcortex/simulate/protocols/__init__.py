"""Stimulus sequences and their frames."""
