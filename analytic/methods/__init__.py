"""Ways to find the stationary distribution of a model. Nothing here knows of measures."""
