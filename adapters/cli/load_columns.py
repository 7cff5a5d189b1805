"""Reads the columns that `loads` is given: the meter, the loads' states and their own meters."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from online_bsi.linalg import Floats

from ..files.options import FileError, ReadOptions
from ..files.recording import Recording, read_recording
from ..streams.energy import watts_in
from .reading import fail, note, read_data

_THRESHOLD = re.compile(r"(.+?)\s*>\s*([^>]*)", re.DOTALL)
_MOST_KILOWATTS = 30.0  # A home's readings stay below this in kW, and nearly never do in W.
_OFTEN = 0.05  # of the samples; a lag between two meters accounts for fewer


@dataclass(frozen=True)
class LoadColumns:
    """The recording and the meters are in watts."""

    recording: Recording
    meters: dict[str, Floats]
    factor: float  # the watts in one of the file's units


def read_columns(
    data: bytes, options: ReadOptions, states: list[str], meters: list[str], unit: str | None
) -> LoadColumns:
    """Exits if they cannot be read."""
    thresholds = {spec: split for spec in states if (split := _threshold(spec, data, options))}
    signs = dict(_signed(spec, data, options) for spec in meters)
    inputs = [*(column for column, _ in thresholds.values()), *signs]
    recording = read_data(
        data, options, [spec for spec in states if spec not in thresholds], inputs
    )
    if len(recording.inputs) < len(inputs) or recording.inputs.keys() & recording.states.keys():
        fail("a column is given twice. Give each load one --state or one --meter.")
    recording, factor = _in_watts(recording, options, unit)

    powers = [(name, _power(recording, name, factor)) for name in recording.inputs]
    derived = {
        name: _state(name, power, watts)
        for (name, power), (_, watts) in zip(powers, thresholds.values(), strict=False)
    }
    own = {
        name: sign * power
        for (name, power), sign in zip(powers[len(thresholds) :], signs.values(), strict=True)
    }
    for name, power in own.items():
        if np.mean((power > 0) & (power > 2 * recording.y)) > _OFTEN:
            note(f"{name} is often far above the meter. If it generates, pass --meter=-COLUMN.")
    return LoadColumns(replace(recording, states=recording.states | derived), own, factor)


def _is_column(name: str, data: bytes, options: ReadOptions) -> bool:
    """True if a column has exactly this name. The reader alone would overlook its punctuation."""
    try:
        return name in read_recording(data, options, lambda text: None, [name]).states
    except FileError:
        return False


def _threshold(spec: str, data: bytes, options: ReadOptions) -> tuple[str, float] | None:
    """Splits `COLUMN>WATTS`, unless a column has that very name."""
    if not (match := _THRESHOLD.fullmatch(spec)) or _is_column(spec, data, options):
        return None
    try:
        watts = float(match[2])
    except ValueError:
        watts = math.nan
    if not math.isfinite(watts):
        fail(f"--state {spec!r} needs a number of watts after the >, as in 'washer>20'")
    return match[1], watts


def _signed(spec: str, data: bytes, options: ReadOptions) -> tuple[str, float]:
    """A minus before a column's name turns a generator's output negative."""
    is_negated = spec.startswith("-") and not _is_column(spec, data, options)
    return (spec[1:], -1.0) if is_negated else (spec, 1.0)


def _power(recording: Recording, name: str, factor: float) -> Floats:
    """Returns a column in watts. One that names no unit has the meter's."""
    column = recording.inputs[name]
    if column.values.dtype == object:
        fail(f"{name} holds words, not a power. If it says when a load is on, pass --state alone.")
    if (watts := watts_in(column.unit) if column.unit else factor) is None:
        fail(f"{name} is in {column.unit}, not a power")
    return np.asarray(column.values * watts)


def _state(name: str, power: Floats, watts: float) -> Floats:
    state = np.where(np.isnan(power), np.nan, power > watts)
    if not (state == 1).any():
        note(f"{name} is never above {watts:g} W, so it is never on.")
    elif not (state == 0).any():
        note(f"{name} is always above {watts:g} W, so it is never off. Raise the threshold.")
    return state


def _in_watts(
    recording: Recording, options: ReadOptions, unit: str | None
) -> tuple[Recording, float]:
    """Returns the recording in watts, and the factor that took it there."""
    if options.cumulative and not (unit or recording.unit):
        fail("say whether the total is in Wh or kWh: pass --unit W or --unit kW")
    if options.cumulative is False and recording.period and (recording.unit or "").endswith("h"):
        rate = recording.y * 3600 / recording.period
        recording = replace(recording, y=rate, unit=(recording.unit or "")[:-1])
    if (factor := watts_in(unit or recording.unit)) is None:
        fail(
            f"the column is in {recording.unit}, not a power. Pass --cumulative for a meter's "
            "total, or --no-cumulative for the energy of each row, which needs times."
        )
    if unit is None and recording.unit is None:
        note("The file names no unit, so it is read as W (--unit).")
        if 0 < (most := np.nanmax(np.abs(recording.y), initial=0.0)) < _MOST_KILOWATTS:
            note(
                f"No reading is above {most:.3g}, which looks like kW. If it is, pass --unit kW, "
                "or every result is a thousand times too small."
            )
    elif unit and recording.unit not in (None, unit):
        note(f"The file says {recording.unit}, but it is read as {unit}, as --unit says.")
    return replace(recording, y=recording.y * factor), factor
