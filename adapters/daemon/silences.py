"""Which streams have fallen silent, and which configured meters were never heard at all."""

from ..streams.bodies import LevelBody
from .reports import Outlet, level_of, unheard_level
from .roster import Member
from .settings import Settings


class Silences:
    def __init__(self, outlets: list[Outlet]) -> None:
        self.unheard: dict[str, float] = {}
        """Stale with no sample, and since when each was expected. A broker may hold its level."""
        self._outlets = outlets
        self._expected: dict[str, float | None] = {}  # None once it has been heard

    def notice(self, member: Member, now: float) -> bool:
        """Report a stream that has gone stale. True if it is due to retire."""
        stream, settings = member.stream, member.settings
        if member.waiting or stream.samples != member.samples_heard:
            member.heard, member.samples_heard = now, stream.samples
        if stream.started and self._expected.get(stream.name, 0.0) is not None:
            self.dismiss(stream.name)
        silent = now - member.heard
        retires = settings.retire_after is not None and silent >= settings.retire_after
        if (
            (retires or silent >= settings.seconds_until_stale)
            and stream.started
            and not member.stale
        ):
            member.stale = True
            self._send(level_of(member))
        return retires

    def notice_unheard(self, settings: Settings, now: float) -> None:
        self._expected = {
            name: self._expected.get(name, now)
            for name, each in settings.streams.items()
            if each.topic
        }
        self.unheard = {
            name: since for name, since in self.unheard.items() if name in self._expected
        }
        for name, since in self._expected.items():
            patience = settings.streams[name].seconds_until_stale
            if since is not None and now - since >= patience and name not in self.unheard:
                self.unheard[name] = since
                self._send(unheard_level(name))

    def dismiss(self, name: str) -> None:
        """It is no longer waited for."""
        self._expected[name] = None
        self.unheard.pop(name, None)

    def _send(self, level: LevelBody) -> None:
        for outlet in self._outlets:
            outlet.send_level(level)
