import pytest

from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tests.systems import exponential, fixed, poisson


@pytest.mark.parametrize("load", [0.5, 0.98, 1.02, 2])
def test_a_rough_workload_still_tells_an_overload(load):
    """A group starts with a size that overflowed, of mean 2. Then 10 - 2 more fit on average."""
    arrivals = poisson(9 * load) | {"size": exponential(1)}
    stage2 = {"servers": 1, "max_size": 10, "service": fixed(1)}
    scenario = Scenario(arrivals=arrivals, stage2=stage2)
    (rough,) = Workload.roughly(scenario).loads
    assert rough.overloaded == (load > 1) and rough.ratio == pytest.approx(load, rel=0.05)
