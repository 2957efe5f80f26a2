"""The engine that fits every non-linear model: a grid search, then Levenberg-Marquardt."""
