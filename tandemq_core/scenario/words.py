"""What the user calls things. Results speak in these words, and no number depends on them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tandemq_core.scenario.tables import Table, shown

LONGEST = 200  # characters


def _text(value: Any) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise ValueError(f"is {shown(value)}, and must be a word in quotes.")
    if len(value) > LONGEST:
        raise ValueError(f"has more than the {LONGEST} characters that it may have.")
    return " ".join(value.split())


def _noun(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, list | tuple) and len(value) == 2:
        return tuple(map(_text, value))
    if not isinstance(value, str):
        raise ValueError(
            f"is {shown(value)}, and must be a word in quotes, or one with its plural:"
            ' ["person", "people"].'
        )
    return _text(value)


Name = Annotated[str, BeforeValidator(_text)]
Noun = Annotated[str | tuple[str, str], BeforeValidator(_noun)]


class Words(Table):
    """Names for tables, sentences and figures. An odd plural is given as ["person", "people"]."""

    customer: Noun | None = Field(None, description='Who or what is served, such as "parcel".')
    stage1: Name | None = Field(None, description='Stage 1, such as "packing".')
    server1: Noun | None = Field(None, description='A server of stage 1, such as "packer".')
    stage2: Name | None = Field(None, description='Stage 2, such as "delivery".')
    server2: Noun | None = Field(None, description='A server of stage 2, such as "van".')
    group: Noun | None = Field(None, description='Those served together, such as "trip".')
    money: Name | None = Field(None, description='The unit of profit, such as "€".')
