"""The population response to contrast and motion (Birman and Gardner, 2018).

`model` has the equations, and `published` the paper's values. `fit` fits each vertex and `areas`
each area. Both check the `trials`, rank vertices by deconvolution (`fir`), fit an HRF
(`haemodynamics`), and fit the response `functions` to the conditions' amplitudes.
"""
