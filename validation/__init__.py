"""Holds the simulator and the solver against each other."""
