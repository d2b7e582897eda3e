"""The compiled likelihood and sampler of the delay models."""
