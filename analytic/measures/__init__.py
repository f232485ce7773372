"""What is reported of a stationary distribution, whichever method found it."""
