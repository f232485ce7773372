import gc
import os
import signal
from functools import cache

import pytest
import typer.testing
from hypothesis import HealthCheck, settings

# The tests already fill the cores. One that is about workers asks for them.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"

# Typer's runner would build every command again for each call.
typer.testing._get_command = cache(typer.testing._get_command)

# A shell starts a background job with Ctrl-C ignored, which the tests' own processes would inherit.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all the libraries


@pytest.fixture
def quick_fits(monkeypatch):
    """A shorter search for the phases of a law or of arrivals, where those are not the subject."""
    from tandemq.fitting.arrivals import markovian

    monkeypatch.setattr(markovian.fits, "__defaults__", (markovian.QUICK,))
    monkeypatch.setattr("tandemq.fitting.duration.fit.MOST_TRIED", 2)
    monkeypatch.setattr("tandemq.fitting.arrivals.backtest._SAMPLED", 400_000)
