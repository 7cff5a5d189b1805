"""Signals as requests, which the loop honours between two pieces of work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


def stop_on_signals(stop: threading.Event) -> AbstractContextManager[None]:
    return _set_on(stop, "SIGINT", "SIGTERM")


def reload_on_signal(reload: threading.Event) -> AbstractContextManager[None]:
    return _set_on(reload, "SIGHUP")


@contextmanager
def _set_on(request: threading.Event, *names: str) -> Iterator[None]:
    """Does nothing off the main thread, where the host program owns the signals."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in names if on_main_thread and hasattr(signal, name)]
    earlier = {number: signal.signal(number, lambda *_: request.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
