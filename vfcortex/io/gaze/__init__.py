"""Eye-tracker recordings."""
