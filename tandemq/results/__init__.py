"""The results of solve, simulate, validate and describe."""
