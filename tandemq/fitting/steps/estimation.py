"""The three coefficients and the delay with which the model's latencies come nearest to a run's.

They minimise Σ √(1 + z²) over TTFT and TPOT, where z is ln(model / measured) in units of its usual
size. That is least squares, but a large miss cannot outweigh the rest.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import optimize

from tandemq.fitting.steps import replays
from tandemq_core.logs.benchmarks import Load, Requests
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.progress import report

Run = Requests | Load

USUAL_MISS = np.array([[0.1], [0.05]])  # of TTFT and TPOT, on real servers at a light load
LEAST_MISFIT = 0.5  # of a block's mean, in usual misses
NUDGE = 0.03  # of a coefficient, for a slope: less would measure only the jumps of a simulation
BLOCKS = 10  # stretches of a run of requests, which are taken to err independently
SHORT = 4_000  # requests in all
EVALUATIONS = 45  # in each round of Nelder and Mead's method
RESAMPLES = 200


class Problem:
    """The measured latencies are (2, observations): a column for each request, or for each load.

    The parameters are base, per_token, per_context and the delay.
    """

    def __init__(self, runs: Sequence[Run], limits: replays.Limits, even: bool, seed: int) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.runs = runs
        self.replays = [
            replays.of_load(run, limits, even, rng)
            if isinstance(run, Load)
            else [replays.of_requests(run, limits)]
            for run in runs
        ]
        parts = [np.reshape([run.ttft, run.tpot], (2, -1)) for run in runs]
        self.measured = np.hstack(parts)
        places = np.concatenate([np.arange(part.shape[1]) / part.shape[1] for part in parts])
        self.owners = owners = np.repeat(np.arange(len(runs)), [part.shape[1] for part in parts])
        self.is_request = np.array([isinstance(run, Requests) for run in runs])[owners]
        self.is_late = places >= 0.5  # in the second half of a run of requests
        labels = owners * BLOCKS + (places * BLOCKS).astype(np.int64)
        self.blocks: Indices = np.unique(labels, return_inverse=True)[1]
        self.tried: list[Floats] = []
        self._every = [replay for own in self.replays for replay in own]
        self._usual_misses = USUAL_MISS * np.where(
            self.is_request, 1, _congestion(self.measured[1])
        )
        self._simulated = cache(self._simulate)
        self._steps = np.hstack([_usual_steps(run) for run in runs])
        # What each parameter would be, if it alone made up a usual step.
        step = np.nanmedian(self.measured[int(np.isfinite(self.measured[1]).any())])
        self.scales = step / np.append(np.maximum(np.median(self._steps, axis=1), 1), 1)

    def latencies(self, parameters: Floats) -> Floats:
        """The model's, in the shape of the measured ones."""
        delay = np.array([[parameters[3]], [0]])
        return np.asarray(self._simulated(*parameters[:3].tolist()) + delay)

    def _simulate(self, *terms: float) -> Floats:
        report("Fitting the steps")
        columns = []
        for run, own in zip(self.runs, self.replays, strict=True):
            times = np.hstack([replay.latencies(np.array(terms)) for replay in own])
            columns.append(mean_latencies(times)[:, None] if isinstance(run, Load) else times)
        return np.hstack(columns)

    def misses(self, parameters: Floats) -> Floats:
        """ln(model / measured) in units of its usual size, and 0 where either is not known."""
        ratios = np.maximum(self.latencies(parameters) / self.measured, 1e-9)
        return np.asarray(np.nan_to_num(np.log(ratios)) / self._usual_misses)

    def losses(self, parameters: Floats) -> Floats:
        """Of each observation."""
        return np.asarray((np.sqrt(1 + self.misses(parameters) ** 2) - 1).sum(axis=0))

    def best(self, counted: Flags) -> Floats:
        """The parameters that fit these observations.

        Single requests make a rough surface with long valleys, so a short benchmark is searched
        all over, by differential evolution. Nelder and Mead's method ends every search.
        """
        scales = self.scales[:3]

        def loss(shares: Floats) -> float:
            parameters = self._with_best_delay(shares * scales, counted)
            self.tried.append(parameters)
            return float(self.losses(parameters)[counted].sum())

        start = self._regression(counted)
        bounds = [(1e-6, 3.0), (0.0, 3.0), (0.0, 3.0)]
        if sum(len(replay.requests.recording.values) for replay in self._every) <= SHORT:
            around = [(low, max(1.0, 2 * x)) for (low, _), x in zip(bounds, start, strict=True)]
            start = optimize.differential_evolution(
                loss, around, x0=start, seed=self._rng, popsize=10, maxiter=40, polish=False
            ).x
        for reach in 0.1, 0.03:
            simplex = start + np.vstack([np.zeros(3), reach * np.diag(np.maximum(start, 0.1))])
            options = {"initial_simplex": simplex, "maxfev": EVALUATIONS, "xatol": 5e-4, "fatol": 1}
            limits = [(low, None) for low, _ in bounds]
            start = optimize.minimize(
                loss, start, method="Nelder-Mead", bounds=limits, options=options
            ).x
        return self._with_best_delay(start * scales, counted)

    def _with_best_delay(self, terms: Floats, counted: Flags) -> Floats:
        """The delay adds to every TTFT and changes nothing else, so it needs no simulation."""
        known = counted & np.isfinite(self.measured[0])
        model, measured = self._simulated(*terms.tolist())[0, known], self.measured[0, known]
        usual = self._usual_misses[0, known]

        def loss(delay: float) -> float:
            misses = np.log((model + delay) / measured) / usual
            return float(np.sqrt(1 + misses**2).sum())

        most = float(np.median(measured))
        options = {"xatol": 1e-3 * min(most, self.scales[3])}
        delay = optimize.minimize_scalar(
            loss, bounds=(0, most), method="bounded", options=options
        ).x
        return np.append(terms, delay if loss(delay) < loss(0) else 0)

    def _regression(self, counted: Flags) -> Floats:
        """Of TPOT on about what its steps did: the coefficients, in units of their scales."""
        known = counted & np.isfinite(self.measured[1])
        if not known.any():
            return np.full(3, 0.3)
        design = self._steps[:, known].T * self.scales[:3] / self.measured[1, known, None]
        return np.asarray(np.maximum(optimize.nnls(design, np.ones(len(design)))[0], 0.02))

    def covariance(self, parameters: Floats) -> Floats:
        """That of the linearised fit, plus that of a bootstrap among the points that were tried.

        The second sees the valleys that a slope misses. Both resample whole blocks.
        """
        count = self.blocks.max() + 1
        losses = np.array([np.bincount(self.blocks, self.losses(x)) for x in self.tried])
        winners = (self._rng.exponential(size=(RESAMPLES, count)) @ losses.T).argmin(axis=1)
        moves = np.array(self.tried)[winners] - parameters
        return np.asarray(self._linearised(parameters) + moves.T @ moves / RESAMPLES)

    def _linearised(self, parameters: Floats) -> Floats:
        """(JᵀJ)⁻¹ for the slopes J of the blocks' means, as if each were off by LEAST_MISFIT.

        A direction that no latency responds to gets ten times the parameters' scales.
        """
        columns = []
        for nudge in np.diag(NUDGE * np.maximum(parameters, self.scales / 4)):
            low = np.maximum(parameters - nudge, parameters / 2)
            change = self.misses(parameters + nudge) - self.misses(low)
            columns.append(change / ((parameters + nudge - low) / self.scales).sum())
        weights = (1 + self.misses(parameters) ** 2) ** -0.25
        slopes = np.stack(columns, axis=-1) * weights[..., None] / LEAST_MISFIT
        means = np.vstack([slopes[:, self.blocks == b].mean(axis=1) for b in set(self.blocks)])
        inverse = np.linalg.inv(means.T @ means + np.eye(4) / 100)
        return np.asarray(inverse * np.outer(self.scales, self.scales))


def mean_latencies(times: Floats) -> Floats:
    """Of each row, over the entries that are known; nan if none is."""
    known = np.isfinite(times).sum(axis=1)
    return np.asarray(np.nansum(times, axis=1) / np.where(known, known, np.nan))


def _congestion(tpot: Floats) -> Floats:
    """About 1 / (1 - load): the factor by which an error in the steps grows in the latencies."""
    lightest = np.nanmin(tpot, initial=math.inf)
    return np.nan_to_num(tpot / lightest, nan=1.0)


def _usual_steps(run: Run) -> Floats:
    """(3, observations): 1, and about the tokens computed and held in the steps behind a TPOT."""
    if isinstance(run, Load):
        rate = run.rate * np.nan_to_num(run.tpot) if run.rate < math.inf else math.inf
        members = max(min(rate * run.output, run.concurrency, run.requests or math.inf), 1)
        tokens = members * (1 + run.prompt / run.output)
        return np.array([[1], [tokens], [members * (run.prompt + run.output / 2)]])
    tpot = np.nan_to_num(run.tpot)
    first = run.arrived + np.nan_to_num(run.ttft)
    last = first + tpot * (run.outputs - 1)
    # Each request is taken to spread its tokens evenly from its first output to its last.
    edges = np.concatenate([first, last])
    order, middle = edges.argsort(), (first + last) / 2
    rows = [np.ones(len(first))]
    for own in 1 + run.prompts / run.outputs, run.prompts + run.outputs / 2:
        levels = np.concatenate([own, -own])[order].cumsum()
        rows.append(np.maximum(levels[edges[order].searchsorted(middle, "right") - 1], own))
    return np.array(rows)
