"""`fit arrivals`."""

from tandemq.fitting.arrivals.fit import Choices, fit_arrival_log, fit_arrivals
from tandemq.fitting.arrivals.replay import replay

__all__ = ["Choices", "fit_arrival_log", "fit_arrivals", "replay"]
