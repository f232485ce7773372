"""The figures that matter, in plain words and human units."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from tandemq.display.amounts import Amount, alike, amount, setting
from tandemq.display.blocks import KeyFigure, KeyFigures
from tandemq.display.numbers import percent
from tandemq.display.wording import capitalised
from tandemq.results.measures import declared
from tandemq_core.scenario.measures import declaration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    from tandemq.studies.goals import Constraint


class Estimates(Protocol):
    """Estimates by measure: a mapping, or a study's Point."""

    def __getitem__(self, name: str, /) -> Estimate: ...
    def __iter__(self) -> Iterator[str]: ...


MOST_FIGURES = 6
# In order of interest.
_USUAL = (
    "p_loss", "time_in_system", "profit", "p_done_within", "p_served_1_within", "p_picked_within",
    "stage1_wait", "stage2_wait", "group_size", "p_wait", "stage1_busy", "stage2_busy",
    "arrival_rate",
)  # fmt: skip
_TIMES = {
    "stage1_wait": "wait for stage 1",
    "stage2_wait": "wait for stage 2",
    "time_in_system": "stay",
    "time_to_done": "time until served",
}
# Where the meaning in a measure's declaration would not stand alone.
_LABELS = {
    **{name: f"mean {words}" for name, words in _TIMES.items()},
    "arrival_rate": "rate of arrivals",
    "stage1_waiting": "number in queue 1",
    "stage2_waiting": "number in buffer 2",
    "stage1_customers": "number at stage 1",
    "stage2_customers": "number at stage 2",
    "stage1_busy": "number of busy servers at stage 1",
    "stage2_busy": "number of busy servers at stage 2",
    "stage2_waiting_plus_busy": "number waiting, plus groups out",
    "stage1_throughput": "throughput of stage 1",
    "group_rate": "rate of groups",
    "stage2_offered_rate": "flow offered to stage 2",
    "stage2_accepted_rate": "flow accepted at stage 2",
    "pickup_rate": "flow into groups",
    "return_rate": "flow back to stage 1",
    "group_size": "mean group size",
    "profit": "profit",
    "p_loss": "share of customers lost",
    "p_wait": "share waiting for stage 1",
    "p_start_at_once": "share starting at once",
    "p_abandon_1": "share giving up in queue 1",
    "p_abandon_2": "share giving up in buffer 2",
    "p_abandon_2_accepted": "share of buffer 2 giving up",
    "p_balk": "share leaving at the sight of queue 1",
    "p_served_1_within": "share starting stage 1 in time",
    "p_picked_within": "share picked up in time",
    "p_done_within": "share served in time",
    "p_short_group": "share of groups below min_group",
}
_RELATIONS = {"<=": "at most", ">=": "at least", "<": "below", ">": "above"}
_NAME = re.compile(r"(?<![\w.])[a-z][\w.]*\w(?:\[[^\]]*\])?(?![\w…]| ?= )")
_LIMITS = {
    "p_served_1_within": "stage1_wait",
    "p_picked_within": "stage2_wait",
    "p_done_within": "time_in_system",
}
# A key's name, and a whole number for it within a sentence.
_KEYS = {
    "stage1.servers": ("number of servers at stage 1", "{} server{s} at stage 1"),
    "stage2.servers": ("number of servers at stage 2", "{} server{s} at stage 2"),
    "stage1.buffer": ("number of places in queue 1", "{} place{s} in queue 1"),
    "stage2.buffer": ("number of places in buffer 2", "{} place{s} in buffer 2"),
    "stage2.min_group": ("minimum group size", "groups of at least {}"),
    "stage2.max_group": ("maximum group size", "groups of at most {}"),
    "stage2.max_wait": ("longest wait for a group to fill", ""),
    "arrivals.rate": ("rate of arrivals", ""),
}


def label(name: str, scenario: Scenario | None = None) -> str:
    """What to call a measure. With a scenario, a service level names its limit."""
    whole, bracket, of_class = name.partition("[")
    if not (measure := declaration(name)):
        return name
    if percentile := percentile_named(name):
        words = f"{_ordinal(percentile.percent)} percentile of the {_TIMES[percentile.time]}"
    else:
        words = _LABELS.get(whole, "share " * whole.startswith("p_") + measure.meaning)
    if scenario and (limit := getattr(scenario.service_levels, _LIMITS.get(whole, ""), None)):
        words = words.replace("in time", f"within {setting(limit, 'time', scenario.time_unit)}")
    return f"{words} {bracket}{of_class}".rstrip()


def _ordinal(place: float) -> str:
    digits = f"{place:.14g}"
    is_teen = digits[-2:-1] == "1"
    return digits + ("th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(digits[-1], "th"))


def chart_label(text: str) -> str:
    """A chart's text, with plain words in place of the names of measures and keys."""
    if text in _KEYS:  # one of a list of keys, most of which have no other name
        return text

    def plain(found: re.Match[str]) -> str:
        words = key_label(found[0]) or label(found[0])
        is_named = found[0] != words or words == "profit"
        return capitalised(words) if is_named and not found.start() else words

    words = _NAME.sub(plain, re.sub(r"^(profit \()per", r"\1money per", text))
    return re.sub(r" \((probability|servers)\)", "", words)


def axis_unit(name: str, time_unit: str | None) -> str:
    """A measure's unit, in words that the user's can replace."""
    measure = declared(name)
    if measure.unit == "servers":
        return f"servers at stage {name[len('stage')]}"
    return "money " * (measure.unit == "money") + measure.unit_label(time_unit)


def human(name: str, found: Estimate, scenario: Scenario) -> Amount:
    return amount(found, declared(name).unit, scenario.time_unit, _money(scenario))


def human_alike(name: str, estimates: Sequence[Estimate], scenario: Scenario) -> list[Amount]:
    """Values of one measure that are read together, and so are rounded alike."""
    return alike(estimates, declared(name).unit, scenario.time_unit, _money(scenario))


def reading(name: str, found: Estimate, scenario: Scenario) -> str:
    return f"{capitalised(label(name, scenario))}: {human(name, found, scenario)}"


def bounded(constraints: Iterable["Constraint"], scenario: Scenario) -> str:
    """As in "the share of customers lost at most 5%"."""
    return " and ".join(
        f"the {label(one.measure, scenario)} {_RELATIONS[one.relation]} "
        + setting(one.bound, declared(one.measure).unit, scenario.time_unit, _money(scenario))
        for one in constraints
    )


def _money(scenario: Scenario) -> str | None:
    return scenario.words.money if scenario.words else None


def stated(names: Iterable[str], read: Callable[[str], Estimate], scenario: Scenario) -> str:
    """As in "the profit is €0.341 per min, and the share of customers lost is 25.6%"."""
    return listed(
        f"the {label(name, scenario)} is {_about(name, read(name), scenario)}"
        for name in dict.fromkeys(names)
    )


def key_label(key: str) -> str:
    """What to call a key, if there is a better word than the key itself."""
    return _KEYS.get(key, ("",))[0]


def in_words(settings: Mapping[str, Any]) -> str:
    """As in "6 servers at stage 2 (stage2.servers = 6)", if each key has such words."""
    from tandemq.studies.points import described

    forms = [_KEYS.get(key, ("", ""))[1] * (type(x) is int) for key, x in settings.items()]
    if not (forms and all(forms)):
        return described(settings)
    pairs = zip(forms, settings.values(), strict=True)
    words = " and ".join(form.format(value, s="s" * (value != 1)) for form, value in pairs)
    words = re.sub(r"at least (\d+) and groups of at most", r"\1 to", words)
    words = re.sub(r"\b(\d+) to \1\b", r"\1", words)
    return f"{words} ({described(settings)})"


def chosen(estimates: Estimates, asked: Iterable[str] = ()) -> list[str]:
    """The measures asked for, and then the usual ones that are neither undefined nor surely 0."""
    usual = [name for name in _USUAL if name in estimates and _tells(estimates[name])]
    names = dict.fromkeys([*(name for name in asked if name in estimates), *usual])
    return list(names)[:MOST_FIGURES]


def key_figures(
    scenario: Scenario,
    estimates: Estimates,
    names: Collection[str],
    confidence: float | None = None,
    title: str = "",
    beside: Callable[[str], str] = lambda name: "",
) -> KeyFigures:
    """`beside` gives what a measure is to be held against, in words."""
    figures = [
        KeyFigure(
            capitalised(label(name, scenario)),
            *human(name, estimates[name], scenario),
            name,
            beside(name),
        )
        for name in names
    ]
    level = f"{percent(confidence)} interval" if confidence else "interval"
    return KeyFigures(figures, title, level)


def answer(scenario: Scenario, estimates: Estimates, asked: Iterable[str] = ()) -> str:
    """A sentence on the measures asked for, and one on those that most decisions turn on."""
    own = [name for name in dict.fromkeys(asked) if name in estimates][:3]
    usual = {
        "p_loss": "{} of customers are lost",
        "time_in_system": "a customer stays {} on average",
        "profit": "the profit is {}",
    }
    rest = [
        words.format(_about(name, estimates[name], scenario))
        for name, words in usual.items()
        if name in estimates and name not in own and estimates[name].value
    ]
    sentences = (stated(own, estimates.__getitem__, scenario), listed(rest))
    return " ".join(f"{capitalised(one)}." for one in sentences if one) or "No stay was measured."


def _about(name: str, found: Estimate, scenario: Scenario) -> str:
    value, interval = human(name, found, scenario)
    return "about " * bool(interval) + value


def _tells(found: Estimate) -> bool:
    return bool(found.value or (found.value is not None and found.error is None and found.high))


def listed(parts: Iterable[str]) -> str:
    *others, last = list(parts) or [""]
    return ", ".join([*others, f"and {last}" if others else last])
