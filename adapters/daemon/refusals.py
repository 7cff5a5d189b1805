"""Why each stream's messages are being refused, for the log and the overview."""

import logging

from ..text import ThrottledLog, printable

_MOST_STREAMS = 1000  # Any producer can make up names.


class Refusals:
    def __init__(self) -> None:
        self.latest: dict[str, tuple[str, int]] = {}
        """The last cause and the count, for each stream since it last had a sample."""
        self._log = ThrottledLog(logging.getLogger("online_bsi.adapters.daemon.hub"))

    def note(self, name: str | None, cause: str) -> None:
        """Logs the cause, unless the stream's last message was refused for the same one."""
        last, count = ("", 0) if name is None else self.latest.pop(name, ("", 0))
        if printable(cause[:1000]) != last:
            whose = "" if name is None else f" for stream {name!r}"
            self._log.warn(f"refused a message{whose}: {cause}")
        if name is not None:
            self.latest[name] = printable(cause[:1000]), count + 1
            if len(self.latest) > _MOST_STREAMS:
                del self.latest[next(iter(self.latest))]

    def cause(self, name: str) -> str:
        return self.latest.get(name, ("", 0))[0]
