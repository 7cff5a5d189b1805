"""Other people's text, made safe to show, and a log that a flood cannot fill."""

import logging
import time


def printable(text: str) -> str:
    """`text` with line breaks, escape sequences and other control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class ThrottledLog:
    """Warnings of one line each: a burst of a hundred, and then one a second."""

    _BURST = 100.0

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._allowance = self._BURST
        self._checked = time.monotonic()
        self._unlogged = 0

    def warn(self, text: str) -> None:
        now = time.monotonic()
        self._allowance = min(self._allowance + now - self._checked, self._BURST)
        self._checked = now
        if self._allowance < 1:
            self._unlogged += 1
            return
        self._allowance -= 1
        more = f" ({self._unlogged} earlier warnings were not logged)" if self._unlogged else ""
        self._unlogged = 0
        self._logger.warning("%s%s", printable(text[:1000]), more)
