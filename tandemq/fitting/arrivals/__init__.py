"""`fit arrivals`."""

from tandemq.fitting.arrivals.fit import Choices, fit_arrival_log, fit_arrivals

__all__ = ["Choices", "fit_arrival_log", "fit_arrivals"]
