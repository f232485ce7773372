"""What a benchmark holds: runs of one server, told request by request or by their means."""

import math
from typing import NamedTuple

from tandemq_core.logs.reading import Reading
from tandemq_core.support.arrays import Floats
from tandemq_core.support.units import conversion


class Requests(NamedTuple):
    """A run's requests, in order of arrival. A latency that is not known is nan."""

    arrived: Floats
    prompts: Floats
    outputs: Floats
    ttft: Floats
    tpot: Floats


class Load(NamedTuple):
    """A run's rate of requests, with their mean tokens and latencies."""

    label: str
    rate: float  # infinite if all were sent at once
    prompt: float
    output: float
    ttft: float
    tpot: float
    requests: int | None = None  # of a run from an empty server; None for a steady state
    burstiness: float | None = None  # the shape of the gaps' gamma law, if the file tells it
    concurrency: float = math.inf  # the most that the client had under way
    lengths: tuple[Floats, Floats] | None = None  # each prompt and output, if the file tells them


def _stretched(run: Requests | Load, factor: float) -> Requests | Load:
    """The run in a unit of time of which `factor` make up the present one."""
    if isinstance(run, Load):
        return run._replace(rate=run.rate / factor, ttft=run.ttft * factor, tpot=run.tpot * factor)
    return run._replace(
        arrived=run.arrived * factor, ttft=run.ttft * factor, tpot=run.tpot * factor
    )


class Benchmark(NamedTuple):
    runs: list[Requests | Load]
    unit: str | None  # "s", or None if nothing tells it
    reading: Reading
    notes: list[str]
    doubts: list[str]

    def runs_in(self, unit: str | None) -> list[Requests | Load]:
        return [_stretched(run, conversion(self.unit, unit)) for run in self.runs]
