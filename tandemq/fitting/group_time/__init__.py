"""`fit group-time`."""

from tandemq.fitting.group_time.fit import fit_group_time

__all__ = ["fit_group_time"]
