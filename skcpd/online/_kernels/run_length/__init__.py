"""The run-length recursion of Bayesian online change-point detection."""
