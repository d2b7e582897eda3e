"""The parts of RegimeForecaster."""
