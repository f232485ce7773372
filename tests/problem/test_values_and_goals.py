"""--vary and --subject-to: what they accept, and how they refuse."""

import itertools
import random

import numpy as np
import pytest

import tandemq as tq
from tandemq.problem.goals import Constraint, parse_goals
from tandemq.problem.space import Space
from tandemq.problem.values import listed, parse_vary
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TandemqError, TooLargeError


def grid(vary):
    return Space(vary, tq.example("parcels"), ranges=False)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:4", [1, 2, 3, 4]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("0:1:0.3", [0.0, 0.3, 0.6, 0.9]),
        ("5:1:-2", [5, 3, 1]),
        ("1e-3:3e-3:1e-3", [0.001, 0.002, 0.003]),
        ("1:3, 10, 2", [1, 2, 3, 10]),
        ("refuse,block", ["refuse", "block"]),
        ("5,inf,none", [5, float("inf"), None]),
        ('"a,b",c', ["a,b", "c"]),
        ("C:/logs/a.csv", ["C:/logs/a.csv"]),
        ("[0.5, 0.5],[1]", [[0.5, 0.5], [1]]),
        ('{kind="erlang", phases=2},{kind="x"}', [{"kind": "erlang", "phases": 2}, {"kind": "x"}]),
    ],
)
def test_ranges_include_both_ends_and_lists_hold_any_value(text, values):
    axis = listed("key", text, None)
    assert axis == values
    assert list(map(type, axis)) == list(map(type, values))


@pytest.mark.parametrize(
    "text", ["", "1:", ":3", "3:1", "1:3:0", "1:2:3:4", "1,,2", "1..5", "1-5", "0.1:0.9", "[1,2"]
)
def test_a_malformed_range_is_refused_with_its_key(text):
    with pytest.raises(InputError, match=r"^vary stage2\.servers"):
        grid({"stage2.servers": text})


def test_the_last_key_moves_fastest():
    space = grid({"a": np.arange(2), "b": (x for x in "xyz")})
    assert list(space.combinations()) == [{"a": a, "b": b} for a in (0, 1) for b in "xyz"]


@pytest.mark.parametrize(
    "vary",
    [
        {"a": "1:1e15"},
        {"a": "0:1:1e-90"},
        {"a": range(10**30)},
        {"a": itertools.count()},
        {"a": "1:1000", "b": "1:1000"},
    ],
)
def test_a_grid_past_the_limit_is_refused_without_being_built(vary):
    with pytest.raises(TooLargeError, match=f"the limit is {limits.GRID_POINTS:,}"):
        grid(vary)


def test_a_key_that_would_undo_another_is_refused():
    with pytest.raises(InputError, match="twice"):
        parse_vary(["a=1", "a=2"])
    with pytest.raises(InputError, match="undo"):
        grid({"stage1.service.mean": [1], "stage1.service": [{}]})


@pytest.mark.parametrize(
    ("text", "constraint"),
    [
        ("group_size>=8", Constraint("group_size", ">=", 8)),
        (" p_loss[a>b] < .5 ", Constraint("p_loss[a>b]", "<", 0.5)),
        ("p_loss<=2.9% +- 0.1 %", Constraint("p_loss", "<=", 0.029, 0.001)),
        ("profit ≥ -1e-2 +- 0.001", Constraint("profit", ">=", -0.01, 0.001)),
    ],
)
def test_a_constraint_is_a_measure_a_relation_and_a_number(text, constraint):
    assert Constraint.parse(text) == constraint


@pytest.mark.parametrize("text", ["a", "a=8", "a=>8", "a>=", "a<5%", "a<0,5", "a<nan", "a<1+-0"])
def test_a_malformed_constraint_is_refused(text):
    with pytest.raises(InputError, match=r"^subject_to"):
        Constraint.parse(text)


def test_rounding_never_decides_a_constraint():
    for value in (8 - 1e-14, 8, 8 + 1e-14):
        met = [
            Constraint("x", relation, 8).slack(value) >= 0 for relation in (">=", "<=", ">", "<")
        ]
        assert met == [True, True, False, False]


def test_only_our_own_errors_come_out_of_any_vary_or_constraint(small):
    pieces = [
        *"0159:,.=<>-+e[]{}\"'\\ \n\0±é%",
        *["1e99", "9" * 5000, "nan", "inf", "none", "true", "1979-05-27", "07:32:00", ">=", "+-"],
        *["stage2.servers", "stage1.service", "arrivals.rate", "classes", "kind", "p_loss"],
    ]
    rng, accepted = random.Random(1), 0
    for _ in range(4000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 6)))
        for read in (
            lambda text: small.replace(next(grid(parse_vary([text])).combinations())),
            lambda text: small.replace(
                next(grid(parse_vary([f"stage2.servers={text}"])).combinations())
            ),
            lambda text: parse_goals("p_loss", None, [text]),
            lambda text: parse_goals("p_loss", None, [f"p_loss<{text}"]),
        ):
            try:
                read(text)
                accepted += 1
            except TandemqError as error:
                assert len(str(error)) < 1000 + 3 * len(text)
    assert accepted > 100
