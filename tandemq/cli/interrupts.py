"""Ctrl-C ends the command soon, even inside a compiler or a long call that cannot be stopped."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

from tandemq.display.files import discard_drafts

INTERRUPTED = 130
GRACE = 1.0  # seconds for the main thread to unwind by itself


def watch_for_interrupt() -> None:
    """Python's handlers wait for the main thread, but this socket hears of a signal at once."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.detach())
    threading.Thread(target=_watch, args=[listener], daemon=True).start()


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
    os._exit(INTERRUPTED)
