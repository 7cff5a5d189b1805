"""The picture that `loads` saves: the parts over time, and for a long file each day's energy."""

from bisect import bisect_right
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Patch

from online_bsi import Disaggregation
from online_bsi.linalg import Floats, Ints

from ..files.recording import Recording
from .outputs import save_figure, set_name

_BINS = 1440
_COLOURS = [f"C{k}" for k in (0, 1, 2, 3, 4, 5, 6, 8, 9)]  # The eighth is grey, like the rest.
_DAY = 86_400.0  # seconds
_LONG = 3 * _DAY  # Over more, a fridge's runs are too narrow to see.
_MOST_LABELS = 10


class _Layer(NamedTuple):
    label: str
    colour: str
    watts: Floats  # 0 where the meter is missing


def draw_loads(path: Path, result: Disaggregation, recording: Recording) -> None:
    matplotlib.use("agg")
    layers, period = _layers(result, recording), recording.period or 0.0
    if period * len(recording.y) <= _LONG or period > _DAY / 4:
        figure, axes = pyplot.subplots(figsize=(11, 5), layout="constrained")
        _draw_parts(axes, layers, recording, 0, len(recording.y))
    else:
        figure, (top, axes) = pyplot.subplots(2, figsize=(11, 8), layout="constrained")
        starts, labels = _days(recording, period)
        _draw_days(top, layers, starts, labels, period)
        bounds = list(pairwise([*starts.tolist(), len(recording.y)]))
        counts = np.add.reduceat(~np.isnan(recording.y), starts, dtype=float)
        day = np.flatnonzero(counts >= 0.95 * counts.max()).item(-1)  # the last that is whole
        _draw_parts(axes, layers, recording, *bounds[day])
        axes.set_title(f"In detail: {labels[day]}", loc="left")
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
    patches = [Patch(color=layer.colour) for layer in layers[::-1]]
    legend = figure.legend(
        patches, ["load"] * len(layers), loc="outside right upper", frameon=False
    )
    for number, (text, layer) in enumerate(zip(legend.get_texts(), layers[::-1], strict=True), 1):
        set_name(text, layer.label, f"part {number}")
    save_figure(path, figure)


def _layers(result: Disaggregation, recording: Recording) -> list[_Layer]:
    """Returns the floor, the largest loads with the steadiest lowest, and all the rest."""
    loads = result.loads
    used = (name for name in loads if loads[name].total)
    names = sorted(used, key=lambda name: -abs(loads[name].total))[: len(_COLOURS)]
    names.sort(key=lambda name: loads[name].size)
    layers = [_Layer("always on", "#8c959f", np.nan_to_num(result.always_on))]
    for name, colour in zip(names, _COLOURS, strict=False):
        layers.append(
            _Layer(f"{name}, {loads[name].size:,.0f} W", colour, np.nan_to_num(result.parts[name]))
        )
    rest = np.nan_to_num(recording.y) - sum(layer.watts for layer in layers)
    return [*layers, _Layer("the rest", "#d0d7de", rest)]


def _stacked(values: list[Floats]) -> list[tuple[Floats, Floats]]:
    """Returns each layer's bottom and top. What is generated goes downwards."""
    above, below, edges = np.zeros(len(values[0])), np.zeros(len(values[0])), []
    for each in values:
        bottom = np.where(each < 0, below, above)
        edges.append((bottom, bottom + each))
        above, below = above + each.clip(min=0), below + each.clip(max=0)
    return edges


def _days(recording: Recording, period: float) -> tuple[Ints, list[str]]:
    """Returns the first sample of each day, and its label. Dates are the file's own zone's."""
    if recording.zone is None:
        starts = np.ceil(np.arange(0, len(recording.y) - 1, _DAY / period)).astype(np.int64)
        return starts, [f"day {number}" for number in range(1, len(starts) + 1)]
    samples = range(len(recording.y))
    days = [0]
    while days[-1] < len(samples):
        today = recording.moment(days[-1]).date()
        days.append(bisect_right(samples, today, key=lambda i: recording.moment(i).date()))
    return np.array(days[:-1]), [f"{recording.moment(i):%a %d %b}" for i in days[:-1]]


def _draw_days(
    axes: Axes, layers: list[_Layer], starts: Ints, labels: list[str], period: float
) -> None:
    energies = [np.add.reduceat(layer.watts, starts) * period / 3.6e6 for layer in layers]
    for layer, (bottom, top) in zip(layers, _stacked(energies), strict=True):
        axes.bar(np.arange(len(starts)), top - bottom, bottom=bottom, color=layer.colour)
    every = -(-len(labels) // _MOST_LABELS)
    axes.set_xticks(range(0, len(labels), every), labels[::every])
    axes.use_sticky_edges = False
    axes.set(ylabel="kWh", ylim=(min(0.0, axes.dataLim.ymin * 1.05), None), xmargin=0.01)
    axes.set_title("Energy by day", loc="left")


def _draw_parts(
    axes: Axes, layers: list[_Layer], recording: Recording, first: int, end: int
) -> None:
    starts = np.arange(first, end, -(-(end - first) // _BINS))
    counts = np.add.reduceat(~np.isnan(recording.y[:end]), starts, dtype=float).clip(1)
    means = [np.add.reduceat(layer.watts[:end], starts) / counts for layer in layers]
    x: Any = starts
    if recording.zone:
        x = [recording.moment(i) for i in starts.tolist()]
        dates: Any = AutoDateLocator, ConciseDateFormatter
        axes.xaxis.set_major_locator(locator := dates[0](tz=recording.zone))
        axes.xaxis.set_major_formatter(dates[1](locator, tz=recording.zone))
    elif recording.period:
        x = (starts - first) * recording.period / 3600
    for layer, edges in zip(layers, _stacked(means), strict=True):
        axes.fill_between(x, *edges, color=layer.colour, step="post", linewidth=0)
    unit = "" if recording.zone else "time (h)" if recording.period else "sample"
    axes.set(ylabel="W", xlabel=unit, ylim=(min(0.0, axes.dataLim.ymin * 1.05), None), xmargin=0)
