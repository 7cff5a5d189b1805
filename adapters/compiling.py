"""Gets the compiled code ready, and says so when that takes a while."""

from collections.abc import Callable


def prepare(say: Callable[[str], object]) -> None:
    from online_bsi import preparation

    preparation.prepare(lambda: say("Compiling the filter. This can take a minute, and is cached."))
