"""Statistics of validated arrays, for the packages above."""
