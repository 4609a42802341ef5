"""Stopping on SIGTERM or Ctrl-C."""

import os
import signal
import sys
import threading
from typing import NoReturn

_MAX_STOP_S = 4.5


def stop_on_signals(stopping: threading.Event, bounded: bool = False) -> None:
    """With `bounded`, the process ends within five seconds of a signal, whatever is stuck."""

    def handle(_number: int, _frame: object) -> None:
        # From another thread: the handler may have interrupted one that holds the event's lock.
        threading.Thread(target=stop, daemon=True).start()

    def stop() -> None:
        stopping.set()
        if bounded:
            threading.Event().wait(_MAX_STOP_S)
            os._exit(0)

    for each in (signal.SIGTERM, signal.SIGINT):
        signal.signal(each, handle)


def exit_now(status: int) -> NoReturn:
    """Skips the interpreter's clean-up, which aborts if a thread is still inside a native library."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
