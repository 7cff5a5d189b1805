"""Gets the compiled code ready, and says so when that takes a while."""

from collections.abc import Callable


def prepare(say: Callable[[str], object]) -> None:
    from online_bsi import preparation

    preparation.prepare(lambda: say("Compiling the filter. This takes about 20 s, and is cached."))
