"""Where in the visual field each vertex looks."""
