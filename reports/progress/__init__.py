"""The progression report: one person over their visits."""
