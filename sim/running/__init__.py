"""Replications: an engine's events are fed to the recorders, and condensed into sums."""
