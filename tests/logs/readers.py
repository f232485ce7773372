"""The reader as a scenario calls it: options as keywords, and times in a chosen unit."""

from dataclasses import replace

from tandemq_core import logs
from tandemq_core.support.units import conversion


def read_arrivals(source, holds=None, time_unit=None, **options):
    return logs.read_arrivals(source, logs.LogOptions.among(options), holds).counted_in(time_unit)


def read_durations(source, censored=(), size_column=None, time_unit=None, **options):
    log = logs.read_durations(source, logs.LogOptions.among(options), censored, size_column)
    return replace(log, values=log.values * conversion(log.unit, time_unit))
