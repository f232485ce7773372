"""`fit arrivals`."""

from tandemq.fitting.arrivals.fit import fit_arrivals

__all__ = ["fit_arrivals"]
