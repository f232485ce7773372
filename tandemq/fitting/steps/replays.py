"""A benchmark's runs, played on the model of one server."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import sim
from tandemq_core.logs.benchmarks import Load, Requests
from tandemq_core.scenario.arrivals import Trace
from tandemq_core.scenario.contents import STEP_TERMS, Continuous
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.stages import ContinuousStage
from tandemq_core.support.arrays import Floats

Limits = Mapping[str, float]  # max_group, max_size and memory, where they are stated

MEASURED = 600  # requests of a load at least, if they are evenly spaced
AT_RANDOM = 3  # times as many, if they are not
MOST_REPEATS = 8  # of a short run
MOST_REQUESTS = 20_000  # of a run that is told by its means


class Replay(NamedTuple):
    """Requests for one server. Only the `measured` ones count."""

    scenario: Scenario
    requests: Trace
    measured: slice
    concurrency: float = math.inf

    @staticmethod
    def of(
        columns: tuple[Floats, Floats, Floats],
        limits: Limits,
        measured: slice,
        concurrency: float = math.inf,
    ) -> "Replay":
        """A client that keeps so many under way acts as a limit on the seats."""
        seats = min(limits.get("max_group", math.inf), concurrency)
        keys: dict[str, Any] = {**limits, "max_group": int(seats) if seats < math.inf else None}
        trace = Trace.of_requests(*(np.array(column, float) for column in columns))
        stage = ContinuousStage.model_construct(servers=1, **keys)
        scenario = Scenario.model_construct(arrivals=trace, stage2=stage)
        return Replay(scenario, trace, measured, concurrency)

    def latencies(self, terms: Floats) -> Floats:
        """(2, measured requests): their TTFT without the delay, and their TPOT or nan."""
        law = Continuous.model_construct(**dict(zip(STEP_TERMS, terms.tolist(), strict=True)))
        stage = self.scenario.stage(2).model_copy(update={"service": law})
        sent, outputs = self.requests.recording.values, self.requests.logged_outputs
        assert outputs is not None
        scenario = self.scenario.model_copy(update={"stage2": stage})
        first, last = sim.output_times(scenario, len(sent))
        if self.concurrency < len(sent):  # each is sent when an earlier one is done
            count = int(self.concurrency)
            sent = np.maximum(sent, np.append(np.zeros(count), np.sort(last)[:-count]))
        tpot = (last - first) / np.where(outputs > 1, outputs - 1, np.nan)
        return np.array([first - sent, tpot])[:, self.measured]


def of_requests(run: Requests, limits: Limits) -> Replay:
    return Replay.of((run.arrived, run.prompts, run.outputs), limits, slice(None))


def of_load(load: Load, limits: Limits, even: bool, rng: np.random.Generator) -> list[Replay]:
    """Requests like the load's. A steady one gets some before and after those that count."""
    shape = load.burstiness or (math.inf if even else 1.0)
    least = MEASURED * (AT_RANDOM if shape < math.inf else 1)
    if load.requests:
        count, measured = min(load.requests, MOST_REQUESTS), slice(None)
        repeats = min(math.ceil(least / count), MOST_REPEATS)
    else:
        in_service = min(load.rate * load.output * np.nan_to_num(load.tpot), MOST_REQUESTS / 12)
        before, after = int(4 * in_service) + 20, int(2 * in_service) + 5
        count, repeats = before + max(least, int(6 * in_service)) + after, 1
        measured = slice(before, count - after)
    replays = []
    for _ in range(repeats):
        gaps = np.ones(count)
        if shape < math.inf:
            gaps = special.gammaincinv(shape, _spread_evenly(rng, count))
        times = (gaps.cumsum() - gaps[0]) / (gaps.mean() * load.rate)
        prompts, outputs = load.lengths or (
            _about(load.prompt, count, rng),
            _about(load.output - 1, count, rng) + 1,
        )
        columns = times, prompts[:count], outputs[:count]
        replays.append(Replay.of(columns, limits, measured, load.concurrency))
    return replays


def _about(mean: float, count: int, rng: np.random.Generator) -> Floats:
    """Whole numbers, uniform from half to 1.5 times the mean."""
    return np.floor(mean * (0.5 + _spread_evenly(rng, count)) + rng.random(count))


def _spread_evenly(rng: np.random.Generator, count: int) -> Floats:
    """Uniform draws, stratified so that a short replay has the right mean."""
    return (rng.permutation(count) + 0.5) / count
