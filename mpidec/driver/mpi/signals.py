"""Requests to stop. A handler only sets a flag, and the loop passes it between neighbours."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

requested = threading.Event()


def _request(*_: Any) -> None:
    requested.set()


def listen_early() -> None:
    """SIGUSR1 would kill a rank that is still starting up; this holds it for the loop."""
    signal.signal(signal.SIGUSR1, _request)


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """Also take SIGTERM as a request, which srun leaves time for, and then put the handlers back."""
    numbers = (signal.SIGUSR1, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, _request) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
