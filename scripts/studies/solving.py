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
ACCURACY = 1e-8  # of the mean lengths of both queues
PRECISIONS = 1e-8, 1e-10, 1e-12
STORM_SOLVERS = "gmmxx", "native", "eigen"
LONGEST = 60  # seconds for one attempt, since Storm's iterations need not end


def storm_seconds(scenario):
    """Storm's least time for π to ACCURACY, and its solver. Building the model is not counted."""
    chain = tq.chain(scenario)
    lengths = chain.states[["stage1_customers", "stage2_waiting"]].to_numpy()
    exact = chain.probabilities @ lengths
    best = np.inf, f"none reached the accuracy in {LONGEST} s"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chain.drn"
        path.write_text("\n".join(_drn(chain.generator)))
        for name in STORM_SOLVERS:
            with multiprocessing.Pool(1) as pool, suppress(multiprocessing.TimeoutError):
                for precision in PRECISIONS:
                    attempt = pool.apply_async(_storm, (str(path), name, precision, len(lengths)))
                    seconds, pi = attempt.get(LONGEST)
                    if np.allclose(pi @ lengths, exact, rtol=ACCURACY, atol=0):
                        best = min(best, (seconds, f"{name} at {precision:g}"))
                        break
    return best


def _storm(path, name, precision, size):
    import stormpy

    model = stormpy.build_model_from_drn(path)
    environment = stormpy.Environment()
    kind = getattr(stormpy.environments.EquationSolverType, name.upper())
    environment.solver().set_linear_equation_solver_type(kind)
    environment.solver().native().precision = stormpy.Rational(precision)
    start = time.perf_counter()
    found = stormpy.analysis.compute_steady_state_distribution(model, environment=environment)
    seconds = time.perf_counter() - start
    return seconds, np.array([found.get_value(state) for state in range(size)])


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
