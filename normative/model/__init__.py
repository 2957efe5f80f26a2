"""What healthy people measure: the mixed model, and the norms file that holds it.

`build` turns controls' tables into `norms`. `fitting` fits a `mixed_model` to each layout, with the
solver in `reml`. docs/norms.md gives the equations.
"""
