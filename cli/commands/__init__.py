"""One file a command. Each imports heavy libraries inside its function."""
