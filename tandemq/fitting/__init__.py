"""From a user's logs to the tables of a scenario. docs/fitting.md has the methods."""

from tandemq.fitting.arrivals import fit_arrivals
from tandemq.fitting.duration import fit_duration
from tandemq.fitting.group_time import fit_group_time

__all__ = ["fit_arrivals", "fit_duration", "fit_group_time"]
