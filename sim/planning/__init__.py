"""The choices left to us: the warm-up, the horizon, and when to stop."""
