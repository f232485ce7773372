"""`fit duration`."""

from tandemq.fitting.duration.fit import best_law, fit_duration

__all__ = ["best_law", "fit_duration"]
