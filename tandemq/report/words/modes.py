"""A mode in a few short lines: what it sets, and its switches."""

import re
from collections.abc import Iterator

from tandemq.report.words.amounts import amount
from tandemq.report.words.wording import Wording
from tandemq.text.numbers import count, number, percent
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.modes import Mode, Switch
from tandemq_core.support.estimate import Estimate

MOST_LINES = 12


def mode_lines(mode: Mode, scenario: Scenario, say: Wording) -> list[str]:
    """The lines of a mode's box in the diagram."""
    lines = list(_settings(mode, scenario, say))
    for switch in mode.next:
        lines += _switch(switch, scenario)
    return lines if len(lines) <= MOST_LINES else [*lines[: MOST_LINES - 1], "…"]


def _settings(mode: Mode, scenario: Scenario, say: Wording) -> Iterator[str]:
    settings = mode.changed()
    for stage in scenario.stages:
        where = f" at stage {stage}" if len(scenario.stages) > 1 else ""
        if (servers := settings.get(f"stage{stage}_servers")) is not None:
            yield say(f"{count(servers, 'server')}{where}", stage)
        if (speed := settings.get(f"stage{stage}_speed")) is not None:
            yield say(f"speed {number(speed, 3)}{where}")
    if mode.min_group:
        yield f"min_group {', '.join(map(str, mode.min_groups(scenario.stage(2))))}"
    shares = {
        "admit": "are let in",
        "leave_probability": "leave",
        "loss_probability": "lost if full",
    }
    for key, words in shares.items():
        if key in settings:
            yield f"{percent(settings[key], 3)} {words}"


def _switch(switch: Switch, scenario: Scenario) -> Iterator[str]:
    yield f"→ {switch.to}"
    if when := switch.when:
        for name, value in scenario.thresholds or ():
            when = re.sub(rf"\b{name}\b", str(value), when)
        yield from re.split(r"\s+and\s+", when)
    if law := switch.delay:
        mean = amount(Estimate(law.expectation, error=0), "time", scenario.time_unit).value
        yield f"after {'about ' if law.scv else ''}{mean}"
