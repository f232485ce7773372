"""The user's words, and amounts as people say them."""

import json
import re
from pathlib import Path

import pytest

import tandemq as tq
from tandemq.report.page.flows import diagram
from tandemq.report.words.amounts import amount, setting
from tandemq.report.words.wording import wording_of
from tandemq_core.support.estimate import Estimate

pytestmark = pytest.mark.usefixtures("folder")

WORDS = {
    "customer": ["person", "people"],
    "stage1": "the front desk",
    "server1": "usher",
    "stage2": "boarding",
    "server2": "ferry",
    "group": "hourly batch",
    "money": "€",
}


@pytest.fixture
def desk():
    return tq.load("mm1.toml")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("A customer waits for a server of stage 1.", "A person waits for an usher."),
        ("Customers who wait in queue 1", "People that wait in the front desk queue"),
        ("2 servers at stage 2, and a group", "2 ferries, and an hourly batch"),
        ("Stage 1 makes groups", "The front desk makes hourly batches"),
        ("lost at the full buffer 2", "lost at the full boarding queue"),
        ("one more server in each shift of stage 2", "one more ferry in each shift of boarding"),
        ("Raise stage2.servers or min_group; group_size[group]", None),
        ("Use --vary group or `customer`, in logs/customers and customers.csv", None),
        ("The class big customers, in the column 'server'", None),
    ],
)  # fmt: skip
def test_our_words_become_the_users_and_what_is_typed_stays(desk, ours, theirs):
    scenario = desk.replace({"words": WORDS, "classes": [{"name": "big customers", "share": 1}]})
    assert wording_of(scenario)(ours) == (theirs or ours)


def test_words_change_no_stored_number_key_or_identity(desk):
    worded = desk.replace({"words": WORDS})
    assert worded.fingerprint() == desk.fingerprint()
    vary = {"stage1.servers": [1, 2]}
    plain = tq.sweep(desk, vary, checkpoint="book", workers=1)
    book = Path("book").read_bytes()
    resumed = tq.sweep(worded, vary, checkpoint="book", workers=1)
    assert Path("book").read_bytes() == book
    assert resumed.to_csv() == plain.to_csv()
    stored = resumed.to_dict()
    assert stored["scenario"].pop("words") == WORDS and stored == plain.to_dict()
    assert "2 ushers (stage1.servers = 2)" in repr(resumed)
    assert resumed.plot("stage1_wait").axes[0].get_ylabel() == "Mean wait for the front desk (min)"


def test_writing_into_a_file_keeps_its_words(run):
    with Path("mm1.toml").open("a") as file:
        file.write('[words]\ncustomer = ["person", "people"]\n')
    run("optimize mm1.toml --vary stage1.servers=1:2 --minimize stage1_wait --into mm1.toml")
    again = tq.load("mm1.toml")
    assert (again.stage1.servers, again.words.customer) == (2, ("person", "people"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("words.customer=3", "one with its plural"),
        ('words.group=["a","b","c"]', "one with its plural"),
        ('words.stage1=" "', "must be a word"),
        ("words.custmer=x", "Did you mean customer?"),
    ],
)
def test_a_bad_word_is_refused_by_its_key(run, setting, message):
    assert message in run("describe mm1.toml --set", setting, status=2).stderr


def test_a_table_leads_with_the_answer_in_the_users_words(run):
    text = run("solve parcels").stdout
    assert text.splitlines()[2].startswith("25.6% of parcels are lost")
    assert "€0.341 per min" in text and "mean busy vans" in text
    assert not re.search(r"(?<!\w)(customers?|servers?|stage [12]|groups?)(?!\w)", text)
    assert "p_abandon_2" in json.loads(run("solve parcels --format json").stdout)["measures"]


def test_figures_of_a_run_from_empty_are_not_passed_off_as_a_steady_state(run):
    text = run("simulate mm1.toml --warmup 0 --horizon 90 --replications 4").stdout
    assert text.index("starts empty and is observed for 1 h 30 min") < text.index("Every measure")


@pytest.mark.parametrize(
    ("found", "unit", "said"),
    [
        (Estimate(0.12894, error=1e-9), "probability", "12.9%"),
        (Estimate(0.99973, error=1e-9), "probability", "99.97%"),
        (Estimate(0.12894, 0.101, 0.157), "probability", "13% (10% to 16%)"),
        (Estimate(4.5, error=1e-9), "time", "4 min 30 s"),
        (Estimate(1.9999, error=1e-9), "time", "2 min"),
        (Estimate(4.512, 4.11, 4.92), "time", "4.5 min (4.1 min to 5.0 min)"),
        (Estimate(0.005, error=0), "time", "300 ms"),
        (Estimate(-12345.6, error=0), "money", "-€12,346 per min"),
        (Estimate(3.0, 2.0, None), "customers", "3 (at least 2)"),
        (Estimate(0.0005, error=0), "rate", "0.03 per h"),
        (Estimate(0.0005, error=0), "money", "€0.0005 per min"),
        (Estimate(None), "time", "undefined"),
    ],
)
def test_an_amount_has_a_human_unit_and_no_digit_that_is_unknown(found, unit, said):
    assert str(amount(found, unit, "min", "€")) == said


@pytest.mark.parametrize(
    ("value", "time_unit", "said"),
    [
        (20 / 60, "min", "20 s"),
        (100 / 60, "h", "100 min"),
        (90, "min", "90 min"),
        (0.2, "s", "0.2 s"),
    ],
)
def test_a_bound_is_said_in_a_unit_in_which_it_is_round(value, time_unit, said):
    assert setting(value, "time", time_unit) == said


def test_a_diagram_has_the_stages_and_exits_of_its_scenario_alone():
    def exits(scenario):
        stages = diagram(scenario, wording_of(scenario)).shape.stages
        return {
            one.name: [way.slot for way in (*one.queue.branches, *one.servers.branches)]
            for one in stages
        }

    parcels = tq.example("parcels")
    assert exits(parcels) == {
        "Packing": ["p_abandon_1", "leavers"],
        "Delivery": ["p_loss_full", "return_rate", "p_abandon_2"],
    }
    changes = {
        "stage1.buffer": 3,
        "stage1.retrial": {"delay": {"kind": "exponential", "mean": 1}},
        "stage1.patience": None,
        "stage1.leave_probability": 0,
        "stage2.when_full": "block",
        "stage2.arrivals": {"kind": "poisson", "rate": 0.1},
    }
    assert exits(parcels.replace(changes)) == {
        "Packing": ["orbit_customers"],
        "Delivery": ["cross", "p_loss_full", "p_abandon_2"],
    }
    assert exits(tq.example("llm_serving")) == {"Inference": ["p_abandon_2"]}
