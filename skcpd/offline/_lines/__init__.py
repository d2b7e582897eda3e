"""The model and the search behind PiecewiseLinear."""
