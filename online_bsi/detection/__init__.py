"""Finding the switches that nobody gave."""
