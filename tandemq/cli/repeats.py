"""Of an option that takes one value and is given several, Typer would keep the last in silence."""

import inspect
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import typer
from typer.models import OptionInfo


def refusing_repeats(command: Callable[..., None]) -> Callable[..., None]:
    """Have Typer gather every value of each such option, and refuse those that differ."""
    parameters = inspect.signature(command).parameters
    gathered = {
        name: wide for name, parameter in parameters.items() if (wide := _gathering(parameter))
    }

    def run(**given: Any) -> None:
        for name in gathered:
            first, *others = dict.fromkeys(given[name] or [parameters[name].default])
            if others:
                raise typer.BadParameter(
                    f"it is given as {first} and as {others[0]}, and takes one value. Keep one.",
                    param_hint=get_args(parameters[name].annotation)[1].default,
                )
            given[name] = first
        command(**given)

    return presented(run, command, list((dict(parameters) | gathered).values()))


def presented(
    run: Callable[..., None], like: Callable[..., Any], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    """Give `run` the name and help of `like` and these options, for Typer to read."""
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__name__ = like.__name__
    run.__doc__ = like.__doc__
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _gathering(parameter: inspect.Parameter) -> inspect.Parameter | None:
    """An option of one value as a repeatable one. None for any other parameter."""
    kind, *marks = get_args(parameter.annotation)
    if get_origin(kind) in (Union, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    is_option = any(isinstance(mark, OptionInfo) for mark in marks)
    if not is_option or kind is bool or get_origin(kind) is list:
        return None
    default = parameter.empty if parameter.default is parameter.empty else None
    values: Any = list[kind] | None  # type: ignore[valid-type]
    return parameter.replace(annotation=Annotated[values, *marks], default=default)
