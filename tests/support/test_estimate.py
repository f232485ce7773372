import json
import math
import pickle

from tandemq_core.support.estimate import Estimate


def test_an_exact_value_unpacks_to_its_value_and_error():
    exact = Estimate(2.0, error=1e-9)
    assert exact == (2.0, 1e-9)
    assert exact.to_dict() == exact._asdict() == {"value": 2.0, "error": 1e-9}
    assert json.dumps(exact) == "[2.0, 1e-09]"


def test_a_simulated_value_unpacks_to_its_interval_and_basis():
    found = Estimate(2.0, 1.0, 4.0)
    assert found == (2.0, 1.0, 4.0, "often", False)
    assert found.half_width == 1.5
    assert found._replace(high=None).half_width == math.inf


def test_an_estimate_crosses_between_processes_whole():
    for one in Estimate(2.0, error=0.0), Estimate(0.0, 0.0, 0.1, "rare", unseen=True):
        copy = pickle.loads(pickle.dumps(one))
        assert (copy, vars(copy)) == (one, vars(one))
