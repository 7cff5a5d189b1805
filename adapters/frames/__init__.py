"""pandas and polars data in, and results on its time grid out. docs/frames.md is the manual.

A frame becomes a table of the file reader, which sorts it, sees its gaps and finds its period.
"""

from typing import Any

import online_bsi

from ..streams.energy import watts_in
from .reading import read_frame
from .results import TimedDisaggregation, TimedEstimate

__all__ = ["TimedDisaggregation", "TimedEstimate", "disaggregate", "identify"]


def identify(
    data: Any, switches: Any = None, *, known_inputs: Any = None, **options: Any
) -> TimedEstimate:
    """Estimate a system and its input from a Series, or from a frame's column `y`.

    `switches` are stamps, a mask with a flag for each row, or the name of a column whose changes
    they are. `known_inputs` are names of columns, or a frame or a dict of Series. The `options`
    are those of the file reader, such as `y`, `time` and `period`, and of `online_bsi.identify`.
    """
    read = read_frame(data, options, switches, inputs=known_inputs)
    model = read.other_options
    if read.inputs:
        model["known_inputs"] = {name: each.values for name, each in read.inputs.items()}
    return TimedEstimate.of(online_bsi.identify(read.y, read.switches, **model), read.grid)


def disaggregate(
    data: Any, states: Any = None, *, meters: Any = None, unit: str | None = None, **options: Any
) -> TimedDisaggregation:
    """Split a power meter's Series, or a frame's column `y`, into its loads.

    `states` and `meters` are names of columns, or a frame or a dict of Series. `unit` is the
    readings', if it is not W and their name does not say. The `options` are those of the file
    reader, and of `online_bsi.disaggregate`.
    """
    read = read_frame(data, options, states=states, inputs=meters)
    watts = _watts(unit or read.unit, "the readings")
    metered = {}
    for name, meter in read.inputs.items():
        if meter.values.dtype == object:
            raise ValueError(f"the meter {name!r} holds words, not readings")
        own = _watts(meter.unit, f"the readings of {name!r}") if meter.unit else watts
        metered[name] = meter.values * own / watts
    result = online_bsi.disaggregate(read.y, read.states, meters=metered, **read.other_options)
    return TimedDisaggregation.of(result, read.grid, watts)


def _watts(unit: str | None, what: str) -> float:
    if (watts := watts_in(unit)) is None:
        raise ValueError(
            f"{what} are in {unit}, which is not a power. For a running total of energy, "
            "pass cumulative=True."
        )
    return watts
