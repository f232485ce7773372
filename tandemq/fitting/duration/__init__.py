"""`fit duration`."""

from tandemq.fitting.duration.fit import fit_duration

__all__ = ["fit_duration"]
