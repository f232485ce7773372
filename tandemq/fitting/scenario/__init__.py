"""`fit scenario`: the whole model from a log with a row for each customer.

visits.py cuts the log into stages. Most other files are plain functions from a stage's arrays to
some of a scenario's values, and drafting.py and group_service.py call them in turn.
backtest.py holds the result against the log, calibration.py closes a miss, and causes.py explains
one that stays.
"""

from tandemq.fitting.scenario.fit import Choices, fit_scenario

__all__ = ["Choices", "fit_scenario"]
