"""What healthy people measure: the mixed model, and the norms file that holds it."""
