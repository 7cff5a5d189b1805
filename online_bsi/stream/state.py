"""What a stream's components share. They speak to one another only through this."""

import math
from dataclasses import dataclass

import numpy as np

from ..estimate import Estimate
from ..filtering.model import Model
from ..known.gain_change import GainChange
from ..linalg import Floats
from ..options import Options
from ..signals import held_repeats
from .drift import Drift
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
    drift: Drift | None = None  # set where there are known inputs, and no switches
    gain_change: GainChange | None = None  # for the change monitor to tell of

    # The detector writes this. It is the least step that counts, if the sensor is prompt.
    prompt_step: float | None = None

    # The test for a held sensor writes this. It is the samples between readings, or else 0.
    hold_period: int = 0
    value_age: int = 0  # the samples since `last_sample` changed, while the sensor is held

    # The change monitor writes these.
    stuck: bool = False  # There are no refits while the sensor is stuck.
    changed: bool = False  # The next refit must start cold. The test for a held sensor sets it too.

    def readings(self, y: Floats) -> Floats:
        """Returns a held sensor's next samples, with its repeats as missing ones."""
        before = math.nan if self.last_sample is None else self.last_sample
        repeats, self.value_age = held_repeats(y, self.hold_period, before, self.value_age)
        return np.where(repeats, np.nan, y)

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
