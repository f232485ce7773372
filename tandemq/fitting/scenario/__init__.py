"""`fit scenario`: the whole model from a log with a row for each customer.

visits.py cuts the log into stages. routing.py, groups.py, laws.py, arrivals.py and servers.py are
plain functions from a stage's arrays to a scenario's values, and draft.py calls them in turn.
backtest.py holds the result against the log, calibration.py closes a miss, and causes.py explains
one that stays.
"""

from tandemq.fitting.scenario.fit import fit_scenario

__all__ = ["fit_scenario"]
