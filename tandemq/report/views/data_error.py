"""What a view says of the sampling error of the logs behind a scenario."""

from collections.abc import Iterator

from tandemq.report.blocks import Block, Text, TextTable
from tandemq.results.data_error import InputUncertainty
from tandemq.text.numbers import count


def data_error_blocks(error: InputUncertainty | None) -> Iterator[Block]:
    """How often a choice stands, which intervals hold the error, and which input gives most."""
    if error is None:
        return
    if error.is_of_choice:
        yield Text(_staying(error), needed=True)
    whose = "The answer's intervals" if error.is_of_choice else "The intervals"
    text = (
        f"{whose} include the sampling error of the logs behind {', '.join(error.inputs)}, from"
        f" {error.resamples} resamples. All else is taken as it stands."
    )
    if not error.largest:
        yield Text(f"{text} No input clearly moves these measures.", needed=True)
        return
    yield Text(
        f"{text} For {error.leading[0]}, {error.largest} contributes most, so more of its data"
        " would help most.",
        needed=True,
    )
    if len(error.inputs) > 1:
        names = error.leading[:4]
        rows = [
            [key, *(f"{error.shares[name][key]:.0%}" for name in names)] for key in error.inputs
        ]
        yield TextTable(["input", *names], rows, "Each input's share of the data's error")


def _staying(error: InputUncertainty) -> str:
    words = (
        "That holds for the inputs as fitted. The choice stays feasible in"
        f" {error.stays_feasible:.0%} of the resampled ones"
    )
    if error.stays_best is None:
        return f"{words}."
    rivals = count(error.rivals or 0, "near rival")
    return f"{words}, and stays the best in {error.stays_best:.0%}, held against {rivals}."
