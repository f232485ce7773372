"""The winner written into a file, and variants that need no file."""

import json

import pytest

import tandemq as tq

SHOP = """\
# My shop
time_unit = "min"

[arrivals]
kind = "poisson"
rate = 0.5  # counted in May

[stage1]
servers = 2
service = { kind = "exponential", rate = 1 }  # packing

[stage2]
servers = 2
buffer = 9
min_group = 1  # vans never wait
max_group = 2
max_wait = 3  # a promise
service = { kind = "exponential", mean = 2 }
"""


@pytest.fixture
def shop(tmp_path):
    (path := tmp_path / "shop.toml").write_text(SHOP)
    return path


def test_the_winner_is_written_and_nothing_else_changes(shop):
    plain, vary = tq.load(shop, {"stage2.max_wait": None}), {"arrivals.rate": "0.1..3"}
    found = tq.optimize(plain, vary, maximize="arrivals.rate", subject_to="p_wait<=0.3", into=shop)
    assert shop.read_text() == SHOP.replace("0.5", str(found.best.set["arrivals.rate"]))
    assert any("differs from the scenario" in note for note in found.notes)


@pytest.mark.parametrize(
    "values",
    [
        {"stage2.min_group": 5, "stage2.max_group": 6, "stage2.max_wait": None},
        {"stage2.min_group[1]": 2, "stage2.min_group[2]": 1},
        {"stage1.service.mean": 0.7, "stage2.patience.rate": 0.1, "profit.place_cost": 1.5},
    ],
)
@pytest.mark.parametrize("form", ["toml", "json"])
def test_any_keys_are_written_together_and_the_comments_stay(shop, values, form):
    before = tq.load(shop)
    if form == "json":
        (shop := shop.with_suffix(".json")).write_text(json.dumps(before.to_dict()))
        before = tq.load(shop)
    vary = {key: [value] for key, value in values.items()}
    tq.optimize(before, vary, minimize="p_wait", horizon=1000, into=shop)
    assert tq.load(shop) == before.replace(values)
    comments = [line.partition("#")[2] for line in SHOP.splitlines()]
    assert form == "json" or all(comment in shop.read_text() for comment in comments)


def test_nothing_is_written_when_nothing_is_feasible(shop):
    plain, vary = tq.load(shop, {"stage2.max_wait": None}), {"stage1.servers": "1..3"}
    with pytest.warns(tq.DoubtWarning):
        found = tq.optimize(plain, vary, minimize="p_loss", subject_to="p_wait<=0", into=shop)
    assert shop.read_text() == SHOP and "left as it is" in found.notes[-1]


def test_a_variant_equals_the_scenario_with_its_changes(small):
    text = "stage2.min_group=2; name='a;b'; stage2.service={kind='exponential', mean=1};"
    changes = {"stage2.min_group": 2, "stage2.service.mean": 1}
    found = tq.compare(small, variant=[text, {"stage2.servers": 2}], by="exact")
    assert list(found.differences) == [text, "stage2.servers=2"]
    assert found.scenarios[text].name == "a;b"
    apart = tq.compare(small, small.replace(changes), by="exact")
    assert found["p_loss"].value == apart["p_loss"].value != 0


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ("stage2.servers", "needs KEY=VALUE"),
        ([""], "needs KEY=VALUE"),
        ("stage2.server=2", "variant 'stage2.server=2': .*Did you mean servers"),
        ("stage2.servers=2; stage2.servers=3", "would undo"),
        (["stage2.servers=2"] * 2, "twice"),
    ],
)
def test_a_malformed_variant_is_refused(small, variant, words):
    with pytest.raises(tq.InputError, match=words):
        tq.compare(small, variant=variant)
