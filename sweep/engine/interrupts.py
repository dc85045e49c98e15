"""Holds Ctrl-C back until the driver is between two steps, so that no write is cut in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def stop_like_ctrl_c() -> None:
    """For a batch system's SIGTERM, and a terminal that closes. What `nohup` ignores stays ignored."""
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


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
    signals = _STOP_SIGNALS if in_main else []
    taken = [number for number in signals if signal.getsignal(number) is signal.default_int_handler]
    for number in taken:
        signal.signal(number, hear)
    try:
        yield raise_if_heard
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
    raise_if_heard()
