"""The engine that fits the nCSF, pSFT and pRF models to each vertex.

`engine` runs the steps: a grid `search`, `detection` of a response, refinement by the `optimiser`,
and `uncertainty`. `model` says what a model must provide. `gratings` and `pyramid` put events and
apertures in the form that the models' equations read.
"""
