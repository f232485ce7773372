"""Where a library offers no public way, its version has an upper bound, and a test here says why.

To raise a bound, run these tests, test_jit.py and test_workers.py on the new version.
"""

import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import NumbaError

from tandemq_core.support.jit import inlined, kernel
from tandemq_core.support.workers import process_pool


@pytest.mark.parametrize("library", ["numba", "joblib"])
def test_a_library_whose_private_names_we_use_has_an_upper_bound(library):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    (requirement,) = (one for one in project["project"]["dependencies"] if one.startswith(library))
    assert ",<" in requirement


def test_numbas_nrt_option_still_turns_off_the_reference_counts_that_slow_the_event_loop():
    @inlined
    def allocating():
        return np.zeros(3).sum()

    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        kernel(lambda: allocating())()


def test_lokys_work_ids_still_hold_the_work_that_must_be_taken_back_before_a_kill():
    with ExitStack() as cleanup:
        assert process_pool(1, cleanup, [])._work_ids.empty()
