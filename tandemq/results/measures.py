"""Results that hold a value for each measure."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from tandemq.display.blocks import TextTable, Tone
from tandemq.results.result import Result
from tandemq_core.scenario.measures import Measure, declaration, needs_tagging, remedy_for
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import suggestion
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd

V = TypeVar("V")


class UnknownMeasure(InputError, KeyError):
    def __str__(self) -> str:  # a KeyError would put it in quotes
        return str(self.args[0])


def where_to_find(name: str, known: Collection[str]) -> str:
    """What to say of a measure that a result lacks."""
    if needs_tagging(name) and name.partition("[")[0] not in known:
        return f"If the scenario has it, ask for it with {option('measures', name)}."
    return remedy_for(name, known) or suggestion(name, known)


class Measured(Result, Generic[V]):
    """`result["p_loss"]` is one measure's value."""

    scenario: Scenario

    @property
    @abstractmethod
    def measures(self) -> Mapping[str, V]: ...

    def __getitem__(self, name: str) -> V:
        if name not in self.measures:
            hint = where_to_find(name, self.measures)
            raise UnknownMeasure(f"This result has no measure {name!r}. {hint}")
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def further_rows(self) -> Iterable["pd.DataFrame"]:
        """What else was asked for, to follow the measures in the CSV."""
        return ()

    def to_csv(self) -> str:
        import pandas as pd

        from tandemq.display.spreadsheet import as_csv

        frame = pd.concat([self.to_frame(), *self.further_rows()])
        return as_csv(frame.assign(doubtful=True) if self.doubts else frame)


@lru_cache(maxsize=1024)
def declared(name: str) -> Measure:
    """A validation also lists points of distributions, such as P(group_size=4)."""
    known = declaration(name) or Measure(name, "", "probability", "")
    return known if known.name == name else known._replace(name=name, symbol="")


def entries(estimates: Mapping[Any, Estimate]) -> dict[str, dict[str, Any]]:
    """As JSON holds them."""
    return {str(name): one.to_dict() for name, one in estimates.items()}


def led_by(first: Iterable[str], rows: Mapping[str, V]) -> dict[str, V]:
    """The same rows, with those that were asked for in front."""
    return {name: rows[name] for name in (*first, *rows) if name in rows}


def measure_table(
    headings: Sequence[str],
    cells: Mapping[str, Sequence[str]],
    tones: Sequence[Tone] = (),
    align: str = "",
) -> TextTable:
    """A row for each measure in `cells`, with its meaning and the paper's symbol."""
    return TextTable(
        ["measure", *headings],
        [[name, *row] for name, row in cells.items()],
        title="Every measure",
        align=align and "l" + align,
        glosses=[_gloss(declared(name)) for name in cells],
        gloss_heading="meaning [paper's symbol]",
        tones=tones,
    )


def measure_frame(scenario: Scenario, rows: Mapping[str, Mapping[str, Any]]) -> "pd.DataFrame":
    """A row for each measure, with its unit and meaning. What is undefined is NaN."""
    import pandas as pd

    frame = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="measure"))
    return numeric(frame).assign(
        unit=[declared(name).unit_label(scenario.time_unit) for name in rows],
        meaning=[declared(name).meaning for name in rows],
    )


def numeric(frame: "pd.DataFrame") -> "pd.DataFrame":
    """A column that holds only None is still one of numbers."""
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def in_units(scenario: Scenario) -> str:
    """A sentence on the unit of time, if there is one."""
    unit = scenario.time_unit
    return f"Times are in {unit}, and rates are per {unit}." if unit else ""


def _gloss(measure: Measure) -> str:
    return f"{measure.meaning} [{measure.symbol}]" if measure.symbol else measure.meaning
