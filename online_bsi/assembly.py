"""All that an identifier keeps: a stream's state, and the components that its options need."""

from dataclasses import dataclass, field

from .changes.monitor import Monitor
from .detection.held import HoldTest
from .detection.live import Detector
from .stream.engine import Component
from .stream.events import Events
from .stream.known_refits import KnownRefits
from .stream.refits import Refits
from .stream.state import StreamState


@dataclass
class Assembly:
    """A snapshot is this record, so renaming or moving a field within it changes the format."""

    state: StreamState
    hold_test: HoldTest = field(default_factory=HoldTest)
    detector: Detector = field(default_factory=Detector)
    refits: Refits = field(default_factory=Refits)
    monitor: Monitor = field(default_factory=Monitor)
    events: Events = field(default_factory=Events)
    known_refits: KnownRefits | None = None  # It runs in place of `refits`.

    def components(self) -> list[Component]:
        """Returns those that run, in their order."""
        options, components = self.state.options, list[Component]()
        is_stepwise = options.method == "auto" and self.state.window.basis is None
        if is_stepwise:
            components.append(self.hold_test)
        if options.detect:
            components.append(self.detector)
        components.append(self.known_refits or self.refits)
        if is_stepwise:
            components.append(self.monitor)
        return [*components, self.events]
