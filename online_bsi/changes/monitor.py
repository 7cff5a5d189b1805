"""Watches a stream for changes, and tells of each once."""

from dataclasses import dataclass, field

from ..estimate import Change, Estimate
from ..online.window import Window
from .frozen import frozen_since
from .noise import BLOCK, NoiseWatch
from .speed import SpeedWatch

MOST_CHANGES = 256  # that wait to be collected
_ENOUGH = 30  # switches, past which a reference is not replaced
_FEWEST_SWITCHES = 4  # for a system to count as learned


@dataclass
class Monitor:
    noise: NoiseWatch = field(default_factory=NoiseWatch)
    speed: SpeedWatch | None = None
    relearning: str = ""  # why, until the new system is learned
    frozen_at: int | None = None
    frozen_value: float = 0.0
    review_at: int = BLOCK
    changes: list[Change] = field(default_factory=list)

    @property
    def trouble(self) -> str:
        return self.relearning if self.frozen_at is None else "the sensor is stuck"

    def _tell(self, change: Change) -> None:
        self.changes = [*self.changes[1 - MOST_CHANGES :], change]

    def check_sensor(self, window: Window, marks: list[int], prompt: bool) -> None:
        if self.frozen_at is not None:
            return
        y = window.between(window.first, window.end)
        if (since := frozen_since(y, window.first, marks, prompt, window.size)) is not None:
            self.frozen_at, self.frozen_value = (
                since,
                window.values[window.last_present - window.first],
            )
            reason = f"the sensor has read {self.frozen_value:g} for {window.end - since:,} samples"
            self._tell(Change(window.end - 1, "stuck", reason))

    def thaw(self, window: Window, since: int) -> None:
        """The sensor moves again, at `since`."""
        self.frozen_at, self.noise.votes = None, 0
        if self.speed:
            self.speed.position, self.speed.sums = since, 0 * self.speed.sums
        self._tell(Change(window.end - 1, "recovered", "the sensor moves again"))

    def review(self, window: Window, final_until: int) -> int | None:
        """If the system has changed, the first index that is surely of the new one."""
        start = window.end - BLOCK
        if self.trouble or start < window.first:
            return None
        if found := self.speed and self.speed.ratio(window, final_until):
            ratio, since = found
            how = f"{ratio:.1f} times as slow" if ratio > 1 else f"{1 / ratio:.1f} times as fast"
            change = Change(window.end - 1, "dynamics", f"the response is about {how} as it was")
        elif noisier := self.noise.ratio(window.between(start, window.end), start):
            since = self.noise.since
            change = Change(
                window.end - 1, "noise", f"the noise is {noisier:.2g} times what it was"
            )
        else:
            return None
        self._tell(change)
        self.noise, self.speed, self.relearning = NoiseWatch(), None, change.reason
        return since

    def note_fit(self, estimate: Estimate, switches: int, window: Window) -> None:
        """A system that is learned ends a change, and becomes the reference for the next."""
        speed = self.speed
        better = speed is None or (
            2 * speed.switches <= min(switches, _ENOUGH) and not speed.suspects
        )
        if better and switches >= _FEWEST_SWITCHES and (times := estimate.dynamics):
            steps = estimate.g[: 2 * estimate.settling_time + 2].cumsum()
            self.speed = SpeedWatch(
                steps, times.dead_time, times.time_constant, switches, window.first
            )
        old = window.end - window.origin >= window.size
        if self.relearning and (old or (estimate.status == "ok" and switches >= _FEWEST_SWITCHES)):
            self.relearning = ""
            self._tell(Change(window.end - 1, "recovered", "the new system is learned"))
