"""Progress on standard error: bars on a terminal, and elsewhere only the word on compiling."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tandemq.text.characters import printable
from tandemq_core.support.progress import COMPILING, listening

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 0.4  # seconds of work before a bar is worth showing


@contextmanager
def showing_progress(quiet: bool) -> Iterator[None]:
    """Show the progress of the work within, on standard error, unless `quiet`."""
    display = _Display()
    try:
        with listening(None if quiet else display.update):
            yield
    finally:
        display.close()


class _Display:
    """A timer opens the bar, so that it shows even while one long step says nothing."""

    def __init__(self) -> None:
        self.said_compiling = False
        self.latest: tuple[str, float, float | None] = ("Working", 0, None)
        self.task = ""
        self.bar: Progress | None = None
        self.lock = threading.Lock()
        self.timer = threading.Timer(PATIENCE, self._open)

    def update(self, task: str, done: float, total: float | None) -> None:
        if sys.stderr.isatty():
            with self.lock:
                self.latest = task, done, total
                if not self.timer.ident:
                    self.timer.start()
                self._draw()
        elif task == COMPILING and not self.said_compiling:
            self.said_compiling = True
            print(f"{task}...", file=sys.stderr, flush=True)

    def _open(self) -> None:
        with self.lock:
            self.bar = _bar()
            self._draw()

    def _draw(self) -> None:
        if not (bar := self.bar):
            return
        task, done, total = self.latest
        if task != self.task:
            self.task = task
            for old in bar.task_ids:
                bar.remove_task(old)
            bar.add_task(printable(task, bar.console.encoding), total=total)
        bar.update(bar.task_ids[0], completed=done, total=total)

    def close(self) -> None:
        self.timer.cancel()
        if self.timer.ident:
            self.timer.join()
        if self.bar:
            self.bar.stop()


def _bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    bar.start()
    bar.console.show_cursor()  # so that no kind of ending can leave it hidden
    return bar
