"""Two-sample statistics at every split of an interval."""
