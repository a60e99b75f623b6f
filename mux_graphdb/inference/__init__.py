"""The models that give each cell its posterior probability. `fitting.fit` is the way in, and gives a `fit.Fit`."""
