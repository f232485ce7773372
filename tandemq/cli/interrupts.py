"""Ctrl-C ends the command soon, even inside a compiler or a long call that cannot be stopped."""

import os
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from types import FrameType

from tandemq.text.characters import printable
from tandemq_core.support.files import discard_drafts

INTERRUPTED = 130
GRACE = 1.0  # seconds for the main thread to unwind by itself

_advice: list[str] = []


def advise(text: str) -> None:
    """What to tell the user if the command is interrupted from now on."""
    _advice[:] = [text]


def give_advice() -> None:
    """At most once, whichever thread ends the command."""
    with suppress(IndexError, OSError):
        print(printable(_advice.pop(), sys.stderr.encoding), file=sys.stderr, flush=True)


def watch_for_interrupt() -> None:
    """Python's handlers wait for the main thread, but this socket hears of a signal at once."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.detach())
    threading.Thread(target=_watch, args=[listener], daemon=True).start()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _unwind)


def _unwind(_: int, frame: FrameType | None) -> None:
    """An exception inside the compiler can crash it, so there the watcher ends the command."""
    callers = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(name.startswith(("numba", "llvmlite")) for name in callers):
        raise KeyboardInterrupt


def _watch(listener: socket.socket) -> None:
    while (heard := listener.recv(1)) != bytes([signal.SIGINT]):
        if not heard:
            return
    time.sleep(GRACE)
    discard_drafts()
    if psutil := sys.modules.get("psutil"):  # whatever starts worker processes has loaded it
        for worker in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                worker.kill()
    give_advice()
    os._exit(INTERRUPTED)
