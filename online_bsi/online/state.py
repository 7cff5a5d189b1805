"""Everything that an identifier keeps."""

from dataclasses import dataclass, field

from ..changes.monitor import Monitor
from ..estimate import Estimate
from ..learning import WarmStart
from ..options import Options
from .calibration import Calibration
from .detector import Detector
from .events import Events
from .schedule import Schedule
from .tracker import Tracker
from .window import Window


@dataclass
class State:
    options: Options
    window: Window
    last_sample: float | None = None
    schedule: Schedule = field(default_factory=Schedule)
    warm: WarmStart | None = None
    estimate: Estimate | None = None
    tracker: Tracker | None = None
    detector: Detector = field(default_factory=Detector)
    events: Events = field(default_factory=Events)
    calibration: Calibration = field(default_factory=Calibration)
    monitor: Monitor = field(default_factory=Monitor)
    refits: int = 0
    failed_refits: int = 0
