"""The figures that matter, in plain words and human units."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

from tandemq.problem.goals import Constraint
from tandemq.report.blocks import KeyFigure, KeyFigures
from tandemq.report.words.amounts import Amount, alike, amount, setting
from tandemq.report.words.wording import capitalised
from tandemq.results.model_doubts import HiddenLoss
from tandemq.text.numbers import number, percent
from tandemq.text.values import described
from tandemq_core.scenario.measures import declaration, declared, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate


class Estimates(Protocol):
    """Estimates by measure: a mapping, or a study's Point."""

    def __getitem__(self, name: str, /) -> Estimate: ...
    def __iter__(self) -> Iterator[str]: ...


MOST_FIGURES = 6
# In order of interest.
_USUAL = (
    "p_good", "ttft", "tpot", "output_rate",
    "p_loss", "time_in_system", "profit", "p_done_within", "p_served_1_within", "p_picked_within",
    "stage1_wait", "stage2_wait", "group_size", "p_wait", "stage1_busy", "stage2_busy",
    "arrival_rate",
)  # fmt: skip
AS_FITTED = "The answer holds only for the model as fitted."
_RELATIONS = {"<=": "at most", ">=": "at least", "<": "below", ">": "above"}
_NAME = re.compile(r"(?<![\w.])[a-z][\w.]*\w(?:\[[^\]]*\])?(?![\w…]| ?= )")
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
    if not (measure := declaration(name)):
        return name
    words = measure.label
    if measure.limit:
        if scenario and (limit := getattr(scenario.service_levels, measure.limit, None)):
            words += f" within {setting(limit, 'time', scenario.time_unit)}"
        else:
            words += " in time"
    return f"{words} {split_class(name).suffix}".rstrip()


def chart_label(text: str) -> str:
    """A chart's text, with plain words in place of the names of measures and keys."""
    if text in _KEYS:  # one of a list of keys, most of which have no other name
        return text

    def plain(match: re.Match[str]) -> str:
        words = key_label(match[0]) or label(match[0])
        is_named = match[0] != words or words == "profit"
        return capitalised(words) if is_named and not match.start() else words

    words = _NAME.sub(plain, re.sub(r"^(profit \()per", r"\1money per", text))
    return re.sub(r" \((probability|servers)\)", "", words)


def axis_unit(name: str, time_unit: str | None) -> str:
    """A measure's unit, in words that the user's can replace."""
    measure = declared(name)
    if measure.unit == "servers":
        return f"servers at stage {measure.stage}"
    unit = measure.unit_label(time_unit)
    return f"money {unit}" if measure.unit == "money" else unit


def human(name: str, estimate: Estimate, scenario: Scenario) -> Amount:
    """A measure's estimate as people say it."""
    return amount(estimate, declared(name).unit, scenario.time_unit, _money(scenario))


def human_alike(name: str, estimates: Sequence[Estimate], scenario: Scenario) -> list[Amount]:
    """Values of one measure that are read together, and so are rounded alike."""
    return alike(estimates, declared(name).unit, scenario.time_unit, _money(scenario))


def reading(name: str, estimate: Estimate, scenario: Scenario) -> str:
    """A measure and its estimate, for a pointer on a chart."""
    return f"{capitalised(label(name, scenario))}: {human(name, estimate, scenario)}"


def bounded(constraints: Iterable[Constraint], scenario: Scenario) -> str:
    """Constraints in words, as in "the share of customers lost at most 5%"."""
    return " and ".join(
        f"the {label(bound.measure, scenario)} {_RELATIONS[bound.relation]} "
        + setting(bound.bound, declared(bound.measure).unit, scenario.time_unit, _money(scenario))
        for bound in constraints
    )


def _money(scenario: Scenario) -> str | None:
    return scenario.words.money if scenario.words else None


def stated(names: Iterable[str], read: Callable[[str], Estimate], scenario: Scenario) -> str:
    """Measures and their values in words, as in "the profit is €0.341 per min"."""
    return listed(
        f"the {label(name, scenario)} is {_about(name, read(name), scenario)}"
        for name in dict.fromkeys(names)
    )


def key_label(key: str) -> str:
    """What to call a key, if there is a better word than the key itself."""
    return _KEYS.get(key, ("",))[0]


def in_words(settings: Mapping[str, Any]) -> str:
    """Settings in words, as in "6 servers at stage 2 (stage2.servers = 6)", if all have some."""
    forms = {key: _KEYS.get(key, ("", ""))[1] for key in settings}
    if not (forms and all(forms.values()) and all(type(x) is int for x in settings.values())):
        return described(settings)
    phrases = {key: forms[key].format(x, s="" if x == 1 else "s") for key, x in settings.items()}
    if (least := settings.get("stage2.min_group")) and (most := settings.get("stage2.max_group")):
        phrases["stage2.min_group"] = f"groups of {least}" + (
            f" to {most}" if most != least else ""
        )
        del phrases["stage2.max_group"]
    return f"{' and '.join(phrases.values())} ({described(settings)})"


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
    """The block of these measures. `beside` gives what each is to be compared with, in words."""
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
    named = [name for name in dict.fromkeys(asked) if name in estimates][:3]
    usual = {
        "p_loss": "{} of customers are lost",
        "time_in_system": "a customer stays {} on average",
        "profit": "the profit is {}",
    }
    rest = [
        words.format(_about(name, estimates[name], scenario))
        for name, words in usual.items()
        if name in estimates and name not in named and estimates[name].value
    ]
    clauses = (stated(named, estimates.__getitem__, scenario), listed(rest))
    return " ".join(f"{capitalised(part)}." for part in clauses if part) or "No stay was measured."


def with_losses(clause: str, losses: Sequence[HiddenLoss], up_to: bool = False) -> str:
    """An answer as a sentence, which goes on to give the losses that flatter it."""
    shares = [
        joined(
            "up to" if up_to else "",
            f"{percent(loss.share, 3)} of the customers",
            split_class(loss.loss).suffix,
        )
        for loss in losses
    ]
    return f"{clause}, but {' and '.join(shares)} are lost." if shares else f"{clause}."


def plainly(size: float | None, measure: str, scenario: Scenario, digits: int = 6) -> str:
    """An amount of a measure, as it would be typed in a bound. A time has its unit."""
    is_time = declared(measure).unit == "time"
    return joined(number(size, digits), scenario.time_unit if is_time else None)


def in_units(scenario: Scenario) -> str:
    """A sentence on the unit of time, if there is one."""
    unit = scenario.time_unit
    return f"Times are in {unit}, and rates are per {unit}." if unit else ""


def with_unit(what: str, unit: str | None) -> str:
    """A label, as in "time (min)"."""
    return f"{what} ({unit})" if unit else what


def joined(*parts: str | None) -> str:
    """The words or sentences that are not empty, with spaces between them."""
    return " ".join(part for part in parts if part)


def _about(name: str, estimate: Estimate, scenario: Scenario) -> str:
    value, interval = human(name, estimate, scenario)
    return f"about {value}" if interval else value


def _tells(estimate: Estimate) -> bool:
    return bool(
        estimate.value or (estimate.value is not None and estimate.error is None and estimate.high)
    )


def listed(parts: Iterable[str]) -> str:
    """The parts with commas, and "and" before the last."""
    *others, last = list(parts) or [""]
    return ", ".join([*others, f"and {last}" if others else last])
