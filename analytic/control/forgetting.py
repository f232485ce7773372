"""Where no rule of stage 2 reads a class, a chain that is too large can do without it there.

The measures of all customers together stay exact, and so do those of each class up to buffer 2.
"""

from collections.abc import Sequence

from analytic.control.questions import questions
from analytic.measures.means import reads_buffer_2
from analytic.model.tandem import Tandem
from tandemq_core.scenario.measures import measures_of, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import TandemqError


def may_help(scenario: Scenario, named: Sequence[str] = ()) -> bool:
    """Whether stage 2 holds classes that it need not, and no measure that is named needs them."""
    try:
        can_forget = Tandem(scenario).second.can_forget
    except TandemqError:
        return False
    return can_forget and set(named).isdisjoint(unknown_measures(scenario, named))


def unknown_measures(scenario: Scenario, named: Sequence[str]) -> list[str]:
    """Those of a class that follow its customers into buffer 2."""
    every = [measure.name for measure in measures_of(scenario, named)]
    chains = {split_class(one.name).whole: one.chain for one in questions(scenario, every)}
    further = {name for name, chain in chains.items() if chain != "stage1_wait"}
    further.add("p_all_picked_within")
    return [
        name
        for name, (whole, suffix, _) in zip(every, map(split_class, every), strict=True)
        if suffix and (whole in further or reads_buffer_2(whole))
    ]


def note(unknown: Sequence[str]) -> str:
    names = ", ".join(dict.fromkeys(split_class(name).whole for name in unknown))
    return (
        f"Left out for each class: {names}. The order of the classes in buffer 2 would take too"
        " many states, and no rule reads it. `simulate` gives them."
    )
