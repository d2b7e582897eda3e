"""The season behind SeasonalDetector: its clock, periods, shapes and size."""
