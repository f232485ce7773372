"""Scenarios for the solver's benchmark, and the same chains in Storm, if stormpy is installed."""

import multiprocessing
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import tandemq as tq
from tests.systems import exponential

FAILURES = {"uptime": exponential(500), "repair": exponential(30)}
WEATHER = {
    "generator": [[-0.01, 0.01], [0.03, -0.03]],
    "states": [{}, {"arrival_factor": 1.3, "stage2_speed": 0.7}],
}
EXTENSIONS = {
    "blocking": {"stage2.when_full": "block"},
    "retrials": {"stage1.buffer": 5, "stage1.retrial": {"delay": exponential(10)}},
    "failures at stage 1": {"stage1.failures": FAILURES},
    "failures at stage 2": {"stage2.failures": FAILURES},
    "a two-state environment": {"environment": WEATHER},
    "batches": {"arrivals.batch": [0.6, 0.3, 0.1]},
    "Erlang-2 service": {"stage1.service": {"kind": "erlang", "phases": 2, "mean": 5}},
}
PRIORITIES = [
    {"name": "express", "share": 0.3, "stage1": {"priority": -1}},
    {"name": "rest", "share": 0.7},
]
ACCURACY = 1e-8  # of the mean lengths of both queues
STORM_METHODS = {  # its algorithm, its linear solver, and whether that must be a direct one
    "visiting times, gmm++": ("EXPECTED_VISITING_TIMES", "GMMXX", False),
    "visiting times, Eigen": ("EXPECTED_VISITING_TIMES", "EIGEN", False),
    "balance equations, gmm++": ("EQUATION_SYSTEM", "GMMXX", False),
    "balance equations, Eigen": ("EQUATION_SYSTEM", "EIGEN", False),
    "balance equations, sparse LU": ("EQUATION_SYSTEM", "EIGEN", True),
}
LONGEST = 60  # seconds for one attempt, since Storm's iterations need not end
LOADED = []  # the model, in the process that solves it


def storm_seconds(scenario):
    """Storm's least time for π to ACCURACY, and its method. Building the model is not counted."""
    chain = tq.chain(scenario)
    lengths = chain.states[["stage1_customers", "stage2_waiting"]].to_numpy()
    exact = chain.probabilities @ lengths
    reached = {}
    longest = LONGEST
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chain.drn"
        path.write_text("\n".join(_drn(chain.generator)))
        for name, method in STORM_METHODS.items():
            with multiprocessing.Pool(1) as pool, suppress(multiprocessing.TimeoutError):
                pool.apply(_load, (str(path),))
                seconds, pi = pool.apply_async(_storm, method).get(longest + 2)
                if np.allclose(pi @ lengths, exact, rtol=ACCURACY, atol=0):
                    reached[name] = seconds
                    longest = min(longest, seconds)
    best = min(reached, key=reached.get, default=None)
    return reached.get(best), best


def _load(path):
    import stormpy

    LOADED.append(stormpy.build_model_from_drn(path))


def _storm(algorithm, solver, direct):
    from stormpy import Environment, analysis, environments

    (model,) = LOADED
    environment = Environment()
    algorithms = environments.SteadyStateDistributionAlgorithm
    environment.modelchecker().steady_state_distribution_algorithm = getattr(algorithms, algorithm)
    solvers = environments.EquationSolverType
    environment.solver().set_linear_equation_solver_type(getattr(solvers, solver))
    environment.solver().force_exact = direct
    start = time.perf_counter()
    found = analysis.compute_steady_state_distribution(model, environment=environment)
    seconds = time.perf_counter() - start
    return seconds, np.array([found.get_value(state) for state in range(model.nr_states)])


def _drn(generator):
    """The lines of Storm's explicit format."""
    size = generator.shape[0]
    yield from ["@type: CTMC", "@parameters", "", "@reward_models", ""]
    yield from ["@nr_states", str(size), "@nr_choices", str(size), "@model"]
    generator.sort_indices()
    for state, outflow in enumerate((-generator.diagonal()).tolist()):
        yield f"state {state} !{outflow!r}{'' if state else ' init'}\n\taction 0"
        row = slice(*generator.indptr[state : state + 2])
        for target, rate in zip(generator.indices[row], generator.data[row].tolist(), strict=True):
            if target != state:
                yield f"\t\t{target} : {rate!r}"
    yield ""
