"""The command line, and the runner that chains measuring, scoring and drawing over a study."""
