"""`fit arrivals`."""

from tandemq.fitting.arrivals.fit import fit_arrival_log, fit_arrivals

__all__ = ["fit_arrival_log", "fit_arrivals"]
