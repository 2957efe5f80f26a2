"""The population response to contrast and motion (Birman & Gardner 2018)."""
