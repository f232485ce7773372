"""The length of a profile's period, and the part of it that a log does not cover."""

import numpy as np
import pytest

import tandemq as tq
from tandemq.fitting.arrivals.processes import as_period

pytestmark = pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("1 week", 10080),
        ("2 weeks 1 day", 21600),
        ("P1W", 10080),
        ("hour", 60),
        (".5 h", 30),
        ("90m", 90),
        ("1h, 30 min.", 90),
        ("PT1H30M", 90),
        ("1:30", 90),
        ("0:01:30", 1.5),
        ("1 day, 2:00:00", 1560),
        ("1,440 min", 1440),
    ],
)
def test_a_fit_and_a_scenario_read_a_length_alike(text, minutes):
    assert as_period(text, "min") == minutes
    assert tq.example("parcels").replace({"stage2.max_wait": text}).stage2.max_wait == minutes


@pytest.mark.parametrize("text", ["1 month", "1,5 h", "1.2.3 h", "1e999999999 s", "h", "-1 h"])
def test_what_is_no_length_is_refused_by_both(text):
    with pytest.raises(tq.InputError, match="period is"):
        as_period(text, "min")
    with pytest.raises(tq.InputError, match="max_wait is"):
        tq.example("parcels").replace({"stage2.max_wait": text})


@pytest.mark.parametrize(("minutes", "closed"), [(58, 0), (40, 1), (25, 2)])
def test_a_rate_of_0_is_doubted_only_where_a_step_has_one(minutes, closed):
    times = np.sort(np.random.default_rng(1).uniform(0, minutes, 60))
    fit = tq.fit_arrivals(times, holds="times", unit="min", period="1 h", steps=4)
    assert [rate for _, rate in fit.fitted["steps"]].count(0) == closed
    doubts = [one for one in fit.doubts if "rate of 0" in one]
    assert len(doubts) == min(closed, 1)
    assert all(f"{15 * closed} min in all" in one for one in doubts)


@pytest.mark.parametrize(("steps", "noted"), [(None, True), (4, False)])
def test_counts_note_a_rate_of_0_only_where_a_step_has_one(steps, noted):
    counts = {"hour": range(22), "orders": [3, 4] * 11}
    fit = tq.fit_arrivals(counts, count_column="orders", period="day", steps=steps)
    assert any("rate of 0" in note for note in fit.notes) == noted
