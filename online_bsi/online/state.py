"""Everything that an identifier keeps. It is also the snapshot: a change here is a new format."""

from dataclasses import dataclass, field

from ..estimate import Estimate
from ..options import Options
from .calibration import Calibration
from .detector import Detector
from .events import Events
from .refit import WarmStart
from .schedule import Schedule
from .tracker import Tracker
from .window import Window


@dataclass
class State:
    options: Options
    window: Window
    basis_width: int = 0
    frequencies: tuple[float, ...] | None = None  # of a basis that is `Sinusoids`
    sines_only: bool = False

    last_sample: float | None = None
    schedule: Schedule = field(default_factory=Schedule)
    warm: WarmStart | None = None
    estimate: Estimate | None = None
    tracker: Tracker | None = None
    detector: Detector = field(default_factory=Detector)
    events: Events = field(default_factory=Events)
    calibration: Calibration = field(default_factory=Calibration)
    refits: int = 0
    failed_refits: int = 0
