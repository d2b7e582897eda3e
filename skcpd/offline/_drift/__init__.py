"""The model behind DeCAFS: a random walk under AR(1) noise."""
