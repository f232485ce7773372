import os
import warnings
from pathlib import Path

import numpy as np
import pytest

from tandemq import DoubtWarning


@pytest.fixture(autouse=True)
def _doubts_are_read_from_the_result():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", DoubtWarning)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def real_logs():
    if "TANDEMQ_DATA" not in os.environ:
        pytest.skip("TANDEMQ_DATA does not name the folder of real logs")
    return Path(os.environ["TANDEMQ_DATA"])


@pytest.fixture
def map_gaps(rng):
    """Gaps of a MAP, by walking its chain one jump at a time."""

    def draw(D0, D1, count):
        D0, n = np.array(D0, dtype=float), len(D0)
        leaving = -np.diag(D0)
        jumps = (np.hstack([D0 + np.diag(leaving), D1]).cumsum(axis=1) / leaving[:, None]).tolist()
        gaps, phase, waited = [], 0, 0.0
        while len(gaps) < count:
            for stay, pick in zip(
                rng.exponential(size=999).tolist(), rng.random(999).tolist(), strict=True
            ):
                waited += stay / leaving[phase]
                arrival, phase = divmod(sum(pick >= edge for edge in jumps[phase][:-1]), n)
                if arrival:
                    gaps.append(waited)
                    waited = 0.0
        return np.array(gaps[:count])

    return draw
