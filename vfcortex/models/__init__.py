"""Models of the BOLD response, fitted to arrays. Nothing here opens a file.

`design` defines a run and its regressors, and `glm` fits what is linear, the contrast slope
included. `ncsf`, `psft` and `prf` each give an equation to the engine in `fitting`, and `hrf_fit`
fits an HRF through them. `crf` and `shapes` compare contrast responses. `motion` is the model of
responses to moving dots.
"""
