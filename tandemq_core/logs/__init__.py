"""The one reader of logs: for fitting, for replayed arrivals and for empirical laws.

sources/ gives a file's rows. table/ finds the table in them, and decides once what each column
is. values/ reads a column as amounts or as instants, and applies conditions. arrivals.py,
durations.py, journeys.py and benchmarks/ then only choose among the columns, and reading.py says
what was read.
"""

from tandemq_core.logs.arrivals import ArrivalLog, read_arrivals
from tandemq_core.logs.customers import Labels
from tandemq_core.logs.durations import DurationLog, read_durations
from tandemq_core.logs.journeys import JourneyLog, read_journeys
from tandemq_core.logs.options import Conditions, LogOptions, Name, as_conditions
from tandemq_core.logs.reading import Reading
from tandemq_core.logs.values.amounts import truth

__all__ = [
    "ArrivalLog",
    "Conditions",
    "DurationLog",
    "JourneyLog",
    "Labels",
    "LogOptions",
    "Name",
    "Reading",
    "as_conditions",
    "read_arrivals",
    "read_durations",
    "read_journeys",
    "truth",
]
