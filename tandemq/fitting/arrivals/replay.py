"""`fit arrivals --replay`: the log itself as a scenario's arrivals."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from tandemq.fitting.arrivals import diagnostics
from tandemq.fitting.keys import require_key
from tandemq.fitting.request import FitOptions, units_for, written
from tandemq.results.fit import Candidate, Feature, Fit
from tandemq_core.logs import Name, read_arrivals
from tandemq_core.scenario.destination import Destination
from tandemq_core.scenario.recorded import is_frame
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option


def replay(
    data: Any, holds: str | None, columns: Mapping[str, Name | None], key: str, options: FitOptions
) -> Fit:
    """Read the log as a trace will, and give the table of that trace."""
    import pandas as pd

    require_key("arrivals", key)
    target = Destination.at(options.into)
    is_file = isinstance(data, str | os.PathLike)
    if target and not is_file:
        raise InputError(
            f"A scenario's file cannot hold this log. Save it, or leave out {option('into')}."
        )
    log = read_arrivals(
        data, options.reading, holds, columns["size_column"], None, columns["output_column"]
    )
    units = units_for(log.unit, options.time_unit, target)
    times = log.counted_in(units.wanted).one_by_one()
    if not times[-1] > times[0]:
        raise InputError(f"{log.place}: a replay needs arrivals at two different times or more.")
    given = options.reading.model_dump(mode="json") | {"holds": holds, **columns}
    source = os.fspath(data) if is_file else data if is_frame(data) else pd.DataFrame(data)
    law = {"kind": "trace", "file": source}
    law |= {name: value for name, value in given.items() if value is not None}
    chosen, rate = Candidate("a replay", law, math.inf, 0), len(times) / float(times[-1])
    fit = Fit(
        subject="Arrivals",
        read=log.reading,
        key=key,
        chosen=chosen,
        candidates=(chosen,),
        observations=len(times),
        events=len(times),
        units=units,
        features=(Feature("rate", "rate", rate, math.nan, rate),),
        remarks=log.notes,
        warnings=(*units.warnings, *log.doubts),
        diagnostics=diagnostics.along_the_log(np.diff(times), rate),
    )
    return written(fit, target)
