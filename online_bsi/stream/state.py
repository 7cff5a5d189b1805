"""What a stream's components share. They speak to one another only through this."""

from dataclasses import dataclass

from ..estimate import Estimate
from ..filtering.model import Model
from ..options import Options
from .tracker import Tracker
from .window import Window


@dataclass
class StreamState:
    options: Options
    window: Window
    last_sample: float | None = None
    tracker: Tracker | None = None  # from the detector if there is one, or else from each refit
    revised: bool = False  # Samples or marks that the last refit covered have changed since.

    # The refits write these.
    estimate: Estimate | None = None
    fitted_model: Model | None = None  # only where the tracker does not already hold it
    fitted_switches: int = 0
    last_refit: int = 0  # the sample count at the last attempt
    refits: int = 0
    failed_refits: int = 0

    # The detector writes this. It is the least step that counts, if the sensor is prompt.
    prompt_step: float | None = None

    # The change monitor writes these.
    stuck: bool = False  # There are no refits while the sensor is stuck.
    changed: bool = False  # The system has changed since the last refit.

    def catch_up(self) -> None:
        """Brings the tracker to the window's end. It is left behind within a block of samples."""
        if self.tracker:
            self.tracker.follow(self.window)

    def revise_from(self, index: int) -> None:
        """Notes that samples or marks have changed from `index` on, and filters them again."""
        self.revised |= index < self.last_refit
        if self.tracker and index < self.tracker.position:
            self.tracker = self.tracker.restarted(self.window)

    def relearn_from(self, index: int) -> None:
        """Forgets the samples before `index`, and has the next refit start cold."""
        self.catch_up()
        self.window.forget_before(index)
        self.changed = self.revised = True
