"""Protocols, and studies with known truth."""
