"""Running a command: its options, its output, and its exit status."""

import inspect
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import typer

from tandemq.cli.options import Format, Group, Output
from tandemq.cli.paths import Written, writing
from tandemq.cli.progress import showing_progress
from tandemq.cli.repeats import presented, refusing_repeats
from tandemq.text.characters import MissingGlyphWarning, printable
from tandemq_core.support import files
from tandemq_core.support.errors import DoubtWarning, InputError, NotWrittenError, TandemqError
from tandemq_core.support.files import IMAGES
from tandemq_core.support.paths import located
from tandemq_core.support.spelling import spelt_as

if TYPE_CHECKING:
    from tandemq.report.views.view import View
    from tandemq.results.result import Result


def command(work: Callable[..., "Result"]) -> Callable[..., None]:
    """Make a Typer command of a function that returns a result.

    An argument whose type is a Group stands for that group's options, and Output's are added.
    Files marked Written are checked before the work, and any other file counts as an input.
    """
    parameters = inspect.signature(work).parameters.values()
    flat = [option for parameter in parameters for option in _options(parameter)]
    flat += inspect.signature(Output).parameters.values()
    written = {
        option.name: mark
        for option in flat
        for mark in get_args(option.annotation)
        if isinstance(mark, Written)
    }

    def run(**given: Any) -> None:
        with refusals():
            paths = {name: located(path) for name, path in given.items() if isinstance(path, Path)}
        given |= paths
        outputs = [path for name, path in paths.items() if name in written]
        inputs = [path for name, path in paths.items() if name not in written]
        output = _gathered(Output, given)
        arguments = {
            each.name: _gathered(each.annotation, given) if _is_group(each) else given[each.name]
            for each in parameters
        }
        with refusals(), writing(outputs, inputs):
            _kind(output)
            result, failure = _outcome(partial(work, **arguments), output.quiet)
            with ExitStack() as steps:  # each is taken, last first, even if one before it failed
                for name, mark in reversed(written.items()):
                    if mark.save and given[name]:
                        steps.callback(_save, partial(mark.save, result, given[name]), output.quiet)
                _deliver(result, output)
            if failure:
                raise failure
        raise typer.Exit(result.exit_status)

    return refusing_repeats(presented(run, work, flat))


@contextmanager
def refusals() -> Iterator[None]:
    """Turn our errors into a message and an exit status."""
    try:
        with spelt_as("flag"):
            yield
    except TandemqError as error:
        tell(str(error))
        raise typer.Exit(error.exit_status) from None
    except MemoryError:
        tell("There is not enough memory. Make the model or the run smaller.")
        raise typer.Exit(2) from None
    except BrokenPipeError:
        raise typer.Exit(0) from None


def tell(message: str) -> None:
    """Write to standard error."""
    with suppress(OSError):
        print(printable(message, sys.stderr.encoding or "utf-8"), file=sys.stderr, flush=True)


@contextmanager
def printing() -> Iterator[None]:
    """Write to standard output, whose reader is free to stop reading."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it ends, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Standard output cannot be written: {error.strerror}.") from None


def _outcome(work: Callable[[], "Result"], quiet: bool) -> tuple["Result", NotWrittenError | None]:
    """The result, with the error if --into could not be written: the result still goes out."""
    with showing_progress(quiet), warnings.catch_warnings():
        warnings.simplefilter("ignore", DoubtWarning)
        try:
            return work(), None
        except NotWrittenError as error:
            if error.result is None:
                raise
            return error.result, error


def _deliver(result: "Result", output: Output) -> None:
    """Write the result where it was asked for. Failing that, print it: the work is not lost."""
    from tandemq.report.views import view_of

    kind, view = _kind(output), view_of(result, output.everything)
    if not (path := output.output):
        _print(view, kind)
        _remark(result, output, on_screen=kind == "txt")
        return
    try:
        _save(lambda: files.write(path, view.rendered(kind)), output.quiet)
    except BaseException:
        kind = kind if kind in ("json", "csv", "tex") else "txt"
        _print(view, kind)
        _remark(result, output, on_screen=kind == "txt")
        raise
    _remark(result, output, on_screen=False)


def _save(write: Callable[[], object], quiet: bool) -> None:
    """Write a file, and pass on what was warned of meanwhile as notes."""
    with showing_progress(quiet), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MissingGlyphWarning)
        write()
    for warning in () if quiet else caught:
        tell(textwrap.fill(f"Note: {warning.message}", 100))


def _remark(result: "Result", output: Output, on_screen: bool) -> None:
    """Tell the notes and doubts, unless they are on the screen already."""
    if not (on_screen or output.quiet):
        for note in result.notes:
            tell(textwrap.fill(f"Note: {note}", 100))
    if not (on_screen and _one_destination()):
        for doubt in result.doubts:
            tell(textwrap.fill(f"DOUBT: {doubt}", 100))


def _one_destination() -> bool:
    """Whether standard output and error go to the same terminal, pipe or file."""
    with suppress(OSError, ValueError):
        return sys.stdout.isatty() or os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    return False


def _kind(output: Output) -> str:
    suffix = output.output.suffix.lower().removeprefix(".") if output.output else ""
    if suffix in ("xls", "ods", "docx", "jpg", "jpeg", "parquet"):
        raise InputError(
            f"{output.output}: tandemq writes no .{suffix}. End the name in .csv, .xlsx, .json,"
            " .html, .png, .tex or .txt."
        )
    if suffix == "xlsx" and output.format:
        raise InputError(f"{output.output} is to be a workbook, so leave out --format.")
    if output.format:
        return "txt" if output.format == Format.table else output.format.value
    return suffix if suffix in ("json", "csv", "xlsx", "html", "tex", *IMAGES) else "txt"


def _print(view: "View[Any]", kind: str) -> None:
    from tandemq.report.terminal import show

    with printing():
        if kind == "txt":
            show(view.title, view.laid_out(), sys.stdout)
        elif sys.stdout.isatty():
            sys.stdout.write(printable(str(view.rendered(kind)), sys.stdout.encoding))
        else:
            sys.stdout.buffer.write(str(view.rendered(kind)).encode())


def _is_group(parameter: inspect.Parameter) -> bool:
    return Group in getattr(parameter.annotation, "__mro__", ())


def _options(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    if _is_group(parameter):
        return list(inspect.signature(parameter.annotation).parameters.values())
    return [parameter]


def _gathered(group: Any, given: dict[str, Any]) -> Any:
    return group(**{name: given[name] for name in inspect.signature(group).parameters})
