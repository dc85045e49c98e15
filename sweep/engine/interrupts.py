"""Holds Ctrl-C back until the driver is between two steps, so that no write is cut in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises a `KeyboardInterrupt` that is due. A second Ctrl-C raises at once."""
    heard = False

    def hear(*signal_and_frame: object) -> None:
        nonlocal heard
        raise_if_heard()
        heard = True

    def raise_if_heard() -> None:
        if heard:
            raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    taken = [number for number in signals if signal.getsignal(number) is signal.default_int_handler]
    for number in taken:
        signal.signal(number, hear)
    try:
        yield raise_if_heard
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
    raise_if_heard()
