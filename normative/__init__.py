"""Statistics on sector tables."""
