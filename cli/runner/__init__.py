"""Running a study's visits: in order, side by side, or on a cluster."""
