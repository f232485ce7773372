"""Every public function. Each checks its arguments, and hands them to an engine, study or fit.

solver      solve, describe and chain
simulator   simulate and validate
studies     sweep, optimize, compare, staff and explain
fits        fit_scenario, fit_arrivals, fit_duration and fit_group_time
"""
