"""The parts of SegmentedRegressor."""
