import numpy as np
import pandas as pd
import pytest

import tandemq as tq


@pytest.fixture
def batches(rng):
    tokens = [rng.integers(10, 2000, size) for size in rng.integers(1, 17, 4000)]
    return pd.DataFrame(
        [(len(one), one.sum(), one.max()) for one in tokens], columns=["r", "total", "largest"]
    )


def fit(log, **options):
    columns = {"size_column": "r", "total_column": "total", "largest_column": "largest"}
    return tq.fit_group_time(log, column="t", **columns | options)


def test_a_linear_law_is_recovered_with_only_its_own_terms(batches, rng):
    means = 20 + 0.01 * batches.total + 0.002 * batches.r * batches.largest
    found = fit(batches.assign(t=means * rng.lognormal(-0.005, 0.1, len(means))))
    law = found.fitted
    assert law.pop("shape")["cv"] == pytest.approx(0.1, rel=0.05) and law.pop("kind") == "linear"
    assert law == pytest.approx({"base": 20, "per_size": 0.01, "per_padded": 0.002}, rel=0.08)
    assert not found.doubts and found.plot()
    assert (
        tq.example("parcels").replace({"stage2.service": found}).stage2.service.base == law["base"]
    )


def test_exact_times_need_no_shape():
    sizes = np.arange(30) % 8 + 1
    law = tq.fit_group_time(20 + 2.5 * sizes, size_column=sizes, law="linear").fitted
    assert law == {"kind": "linear", "base": pytest.approx(20), "per_member": pytest.approx(2.5)}


def test_terms_that_grow_together_and_a_bent_line_are_doubted(batches):
    equal = batches.assign(total=batches.r * batches.largest, t=5 + batches.r * batches.largest)
    assert "cannot tell per_size from per_padded" in fit(equal).doubts[0]
    bent = batches.assign(t=100 + (batches.total / 300) ** 2)
    assert "not linear" in fit(bent, law="linear").doubts[0]
    assert (fit(bent).fitted["kind"], fit(bent).doubts) == ("table", ())


def test_options_of_other_laws_are_refused(batches):
    with pytest.raises(tq.InputError, match="for the linear law"):
        fit(batches.assign(t=1.0), law="scaled")
