"""A computational observer with eye movements (Cottaris et al., 2020).

Light passes through the `optics`, the cone `mosaic` and the `photocurrent` cascade. `pooling` sums
cones under a pair of templates, and `decision` turns their output into a threshold. The eye moves
by modelled `drift` or as in a `recording`. The results are `csf`, the contrast sensitivity after
each stage, and `smear`, the contrast that eye movements remove from a scan's gratings.
"""
