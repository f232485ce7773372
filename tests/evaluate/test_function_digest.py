"""Stored work is reused only with the same functions, and the same values in them."""

import json
import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from tandemq.evaluate.checkpoint.function_digest import function_digest

BRIEF = {"warmup": 0, "horizon": 60, "replications": 2, "workers": 1}
VARY = {"stage2.buffer": [6]}
PRELUDE = """
import dataclasses, functools, math
import numpy as np
from scipy import stats
def take(time, waiting, free, k):
    return k if len(waiting) >= k else 0
"""
# Each defines `rule`, and differs in what stands for VALUE.
RULES = {
    "partial": "rule = functools.partial(take, k=VALUE)",
    "global": "K = VALUE\ndef rule(*state): return take(*state, K)",
    "global in an inner function": "K = VALUE\ndef rule(*state): return (lambda: K)()",
    "closure": "rule = (lambda k: lambda *state: take(*state, k[0]))([VALUE])",
    "default": "def rule(*state, k=(VALUE,)): return k[0]",
    "array": "K = np.zeros(5000); K[2500] = VALUE\ndef rule(*state): return K.sum()",
    "helper": "def helper(): return VALUE\ndef rule(*state): return helper() or rule()",
    "cached helper": "@functools.cache\ndef k(): return VALUE\ndef rule(*state): return k()",
    "name of an attribute": "def rule(time, waiting, free): return waiting[0].aVALUE",
    "callable object": "@dataclasses.dataclass(slots=True)\nclass Rule:\n k: int\n"
    " def __call__(self, *state): return self.k\nrule = Rule(VALUE)",
    "bound method": "class Base:\n @property\n def k(self): return VALUE\n"
    "class Rule(Base):\n def take(self, *state): return self.k\nrule = Rule().take",
    "module": "config = type(math)('config'); config.K = VALUE\ndef rule(*state): return config.K",
    "distribution": "LAW = stats.gamma(VALUE)\ndef rule(*state): return LAW.mean()",
    "set": "K = {'a', 'b', 'c', VALUE}\ndef rule(*state): return state[2] in K",
}


def rule_of(source, value):
    module = ModuleType("mine")
    exec(PRELUDE + source.replace("VALUE", str(value)), vars(module))
    return module.rule


@pytest.fixture(autouse=True)
def users_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", ModuleType("mine"))


@pytest.fixture
def book(tmp_path):
    return tmp_path / "study.checkpoint"


@pytest.mark.parametrize("name", RULES)
def test_a_digest_changes_with_all_that_a_rule_reads_and_with_nothing_else(name):
    first, again, other = (function_digest(rule_of(RULES[name], value)) for value in (2, 2, 9))
    assert first == again != other


def test_a_digest_is_the_same_in_another_process():
    program = RULES["set"].replace("VALUE", "2")
    program += (
        "\nfrom tandemq.evaluate.checkpoint.function_digest import *\nprint(function_digest(rule))"
    )
    there = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert there.strip() == function_digest(rule_of(RULES["set"], 2))


def test_a_rule_whose_state_cannot_be_read_never_matches():
    lock = threading.Lock()
    for rule in (lambda *state: lock.locked(), rule_of("def rule(*s): return open('VALUE')", 1)):
        assert function_digest(rule) != function_digest(rule)


@pytest.mark.parametrize("name", ["partial", "global"])
def test_a_checkpoint_gives_each_rule_its_own_results(name, small, book, monkeypatch):
    def group_size(k):
        rule = rule_of(RULES[name], k)
        result = tq.sweep(small, VARY, pickup_rule=rule, checkpoint=book, **BRIEF)
        return result.points[0]["group_size"].value

    assert (group_size(2), group_size(4)) == (2, 4)
    monkeypatch.setattr("tandemq.evaluate.simulation.simulated", pytest.fail)
    assert (group_size(2), group_size(4)) == (2, 4)


def test_a_checkpoint_that_did_not_record_its_rule_opens_and_is_worked_out_afresh(small, book):
    tq.sweep(small, VARY, pickup_rule=rule_of(RULES["partial"], 2), checkpoint=book, **BRIEF)
    lines = [json.loads(line) for line in book.read_text().splitlines()]
    for record in lines[1:]:
        del record["functions"]
    book.write_text("".join(json.dumps(line) + "\n" for line in lines))
    rule = rule_of(RULES["partial"], 4)
    result = tq.sweep(small, VARY, pickup_rule=rule, checkpoint=book, **BRIEF)
    assert result.points[0]["group_size"].value == 4


@pytest.mark.parametrize("varied", [False, True])
def test_a_law_that_differs_only_in_rare_draws_is_worked_out_afresh(small, book, varied):
    def busy(outlier, **options):
        def law(rng, n):
            return np.where(rng.random(n) > 0.97, outlier, 0.5)

        scenario = small if varied else small.replace({"stage1.service": law})
        vary = {"stage1.service": [law]} if varied else VARY
        return tq.sweep(scenario, vary, **BRIEF, **options).points[0]["stage1_busy"].value

    assert busy(1.0, checkpoint=book) < busy(9.0, checkpoint=book) == busy(9.0)


def test_work_with_one_of_scipys_families_is_stored_as_it_always_was(small, book):
    tq.sweep(small.replace({"stage1.service": stats.gamma(1)}), VARY, checkpoint=book, **BRIEF)
    assert json.loads(book.read_text().splitlines()[1]).keys() == {"key", "value", "crc"}
