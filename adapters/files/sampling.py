"""From rows with times to evenly spaced samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..streams.messages import Message
from ..streams.timeline import Timeline
from .clock import Clock
from .options import FileError, ReadOptions, count, duration, quote

MAX_SAMPLES = 20_000_000
_RUN = 12  # so many odd intervals in a row are another rate, not bad luck


@dataclass(frozen=True)
class Samples:
    rows: NDArray[np.intp]  # the row behind each sample, or -1 for a missing one
    t: NDArray[np.float64]  # the row's own time, or one in between for a sample that has none
    period: float


def in_time_order(clock: Clock, options: ReadOptions, note: Callable[[str], None]) -> list[int]:
    """The rows that have a time between --since and --until, oldest first."""
    seconds, cite = clock.seconds, clock.column.cite
    rows = np.flatnonzero(~np.isnan(seconds))
    if len(timeless := np.flatnonzero(np.isnan(seconds))):
        note(f"Dropped {count(len(timeless), 'row')} with no time, first at {cite(timeless[0])}.")
    if options.since is not None:
        rows = rows[seconds[rows] >= clock.read_bound(options.since, "--since", options)]
    if options.until is not None:
        rows = rows[seconds[rows] < clock.read_bound(options.until, "--until", options)]
    if not len(rows):
        bounded = options.since is not None or options.until is not None
        where = " between --since and --until" if bounded else ""
        raise FileError(f"no row of {clock.column} has a time{where}")
    steps = np.diff(seconds[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        note("The newest row is first; read in reverse.")
        rows = rows[::-1]
        steps = np.diff(seconds[rows])
    if len(back := np.flatnonzero(steps < 0)):
        like_summer_time = clock.kind == "unix" and not options.timezone and len(back) < 5
        note(
            f"Time runs backwards {count(len(back), 'time')}, first at {cite(rows[back[0] + 1])}; "
            "the rows were sorted."
            + (" If the clocks went back, pass --timezone." if like_summer_time else "")
        )
    return [int(row) for row in rows[np.argsort(seconds[rows], kind="stable")]]


def without_repeats(
    clock: Clock, y: NDArray[np.float64], options: ReadOptions, note: Callable[[str], None]
) -> list[int]:
    """One of the sorted rows for each time: the first with a value, or the last if values hold."""
    seconds, rows = clock.seconds, np.arange(len(y))
    order = np.lexsort((-rows if options.hold else rows, np.isnan(y), seconds))
    is_first = np.diff(seconds[order], prepend=-np.inf) > 0
    kept, dropped = order[is_first], order[~is_first]
    if len(dropped):
        twins = kept[np.searchsorted(seconds[kept], seconds[dropped])]
        differing = int(np.sum((y[dropped] != y[twins]) & ~np.isnan(y[dropped])))
        first = clock.column.cite(dropped[0])
        if differing > len(y) / 4 and options.period is None:
            raise FileError(
                f"{first} repeats a time, and {differing:,} of {len(y):,} rows do so with another "
                "value. If the stamps are coarser than the samples, or the clock restarted, pass "
                "--time none --period SECONDS. To keep one row for each time, pass --period alone."
            )
        note(
            f"Dropped {count(len(dropped), 'row')} with a repeated time stamp "
            f"({differing:,} with another value), first at {first}."
        )
    return [int(row) for row in kept]


def place(clock: Clock, options: ReadOptions, note: Callable[[str], None]) -> Samples:
    """Put rows, whose times rise strictly, on the daemon's timeline."""
    seconds = clock.seconds
    if len(seconds) < 2:
        raise FileError(f"{clock.column} holds one time only. Pass --time none to ignore it.")
    steps = np.diff(seconds)
    period = options.period or _find_period(clock, note)
    _check_length(clock, period, options)
    # A logger that sleeps between readings drifts off any fixed grid, so count its steps instead.
    indices: list[int | None] = [None] * len(seconds)
    if _is_steady(steps / period):
        indices = [0, *np.cumsum(np.rint(steps / period), dtype=int).tolist()]
        period = options.period or _rounded(period)

    # The rows are sorted, so no stamp needs doubting: an endless hold turns that off.
    timeline = Timeline(window=1, period=period, hold=MAX_SAMPLES)
    taken: dict[int, int] = {}  # sample -> row
    for row, (t, i) in enumerate(zip(seconds.tolist(), indices, strict=True)):
        for span in timeline.place(Message([float(row)], i=i, t=t)):
            if span.values and not span.held:
                taken[span.start] = row
    slots, rows = np.array(list(taken)), np.array(list(taken.values()))
    t = np.interp(np.arange(timeline.next), slots, seconds[rows])
    sources = np.full(timeline.next, -1)
    if options.hold:
        sources = np.searchsorted(seconds, t, side="right") - 1
    sources[slots] = rows

    if len(unused := np.setdiff1d(np.arange(len(seconds)), sources)):
        note(
            f"Dropped {count(len(unused), 'row')} that came within {duration(period)} of another, "
            f"first at {clock.column.cite(unused[0])}. A shorter --period keeps them."
        )
    if (holes := np.diff(slots) - 1).any():
        fate = "hold the last value" if options.hold else "are missing"
        note(
            f"{count(int(np.count_nonzero(holes)), 'gap')} in time, the longest before "
            f"{clock.column.cite(rows[holes.argmax() + 1])}: {holes.sum():,} of "
            f"{len(sources):,} samples {fate}, so indices are not row numbers."
            + ("" if options.hold else " --hold repeats the last value; --time none ignores gaps.")
        )
    return Samples(sources, t, period)


def _find_period(clock: Clock, note: Callable[[str], None]) -> float:
    steps = np.diff(clock.seconds)
    typical = float(np.quantile(steps, 0.5, method="lower"))
    ratios = steps / typical
    odd = np.abs(ratios - 1) >= 0.45
    period = float(steps[np.abs(ratios - 1) < 0.75].mean())
    odd_runs, usual_runs = _runs(odd), _runs(~odd)
    if len(odd_runs) > len(steps) / 200 and len(usual_runs):
        other = float(np.median(steps[odd_runs]))
        (early, before), (row, after) = sorted([(odd_runs[0], other), (usual_runs[0], typical)])
        cause = (
            f"mixed rates: a row every {duration(before)} from line {clock.column.lines[early]}, "
            f"but every {duration(after)} from {clock.column.cite(row)}"
        )
        one_part = f"keep one part with --since or --until {quote(clock.column.cells[row])}"
        if odd.mean() > 1 / 4:
            slower = float(f"{max(before, after):.3g}")
            raise FileError(
                f"the file has {cause}. Pass --period {slower:g} to read it all at the slower "
                f"rate, or {one_part}."
            )
        note(f"The file has {cause}. Read at the usual rate; pass --period, or {one_part}.")
    elif odd.mean() > 0.45 or (odd.mean() > 0.15 and ratios.mean() > 3):
        low, high = np.quantile(steps, [0.1, 0.9])
        raise FileError(
            f"the rows come at irregular or mixed rates, from {duration(low)} to {duration(high)} "
            f"apart (see {clock.column.cite(int(odd.argmax()) + 1)}). Pass --period SECONDS, with "
            "--hold if the sensor reports only on change, or --time none to take the rows as "
            "evenly spaced."
        )
    return period


def _runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The places at which `_RUN` flags in a row start."""
    return np.flatnonzero(np.convolve(flags, np.ones(_RUN), "valid") == _RUN)


def _is_steady(ratios: NDArray[np.float64]) -> bool:
    """Whether every interval, in periods, is plainly one step or plainly a gap."""
    near = ratios[ratios < 1.75]
    return bool(ratios.min() > 0.5 and len(near) > len(ratios) / 2 and np.std(near) < 0.15)


def _rounded(period: float) -> float:
    """3.003 s is a logger set to 3 s."""
    nominal = float(f"{period:.2g}")
    return nominal if abs(nominal / period - 1) < 0.0012 else float(f"{period:.6g}")


def _check_length(clock: Clock, period: float, options: ReadOptions) -> None:
    seconds = clock.seconds
    samples = (seconds[-1] - seconds[0]) / period
    is_sparse = samples > max(100_000, 20 * len(seconds)) and not options.hold
    if samples >= MAX_SAMPLES or is_sparse:
        gaps = np.diff(seconds)
        row = int(gaps.argmax())
        raise FileError(
            f"{len(seconds):,} rows would become {samples:,.0f} samples of {duration(period)}: "
            f"{clock.column.cite(row + 1)} comes {duration(gaps[row])} after line "
            f"{clock.column.lines[row]}. Mend a wrong stamp, keep one part with --since or "
            "--until, or pass a longer --period."
        )
