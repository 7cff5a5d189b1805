"""From rows with times to evenly spaced samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..streams.messages import Message
from ..streams.timeline import Timeline
from .clock import Clock
from .options import FileError, Note, ReadOptions, count, duration, quote
from .source import MAX_ROWS
from .table import Rows

_RUN = 12  # so many odd intervals in a row are another rate, not bad luck


@dataclass(frozen=True)
class Samples:
    rows: NDArray[np.intp]  # the row behind each sample, or -1 for a missing one
    t: NDArray[np.float64]  # the row's own time, or one in between for a sample that has none
    period: float


def without_repeats(clock: Clock, y: NDArray[np.float64], options: ReadOptions, note: Note) -> Rows:
    """One of the sorted rows for each time: the first with a value, or the last if values hold."""
    seconds, rows = clock.seconds, np.arange(len(y))
    if np.all(seconds[1:] > seconds[:-1]):
        return rows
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
    return kept


def without_events(clock: Clock, y: NDArray[np.float64], note: Note) -> Rows:
    """Leave out the rows that have no reading, and come well within a period of one that has."""
    seconds, rows, blanks = clock.seconds, np.arange(len(y)), np.count_nonzero(np.isnan(y))
    if not 0 < blanks < len(y) - 1:
        return rows
    steps, read = np.diff(seconds), np.flatnonzero(~np.isnan(y))
    if steps.min() > 0.75 * np.median(steps) >= 0.5 * steps.mean():  # all rows keep one pace
        return rows
    around = np.concatenate(([-np.inf], seconds[read], [np.inf]))
    after, period = np.searchsorted(around, seconds), np.median(np.diff(seconds[read]))
    nearest = np.minimum(around[after] - seconds, seconds - around[after - 1])
    events = np.isnan(y) & (nearest < 0.75 * period)
    if events.any():
        first = clock.column.cite(int(events.argmax()))
        note(
            f"Skipped {count(int(events.sum()), 'row')} with no reading that fall between samples, "
            f"first at {first}. They can still mark a switch."
        )
    return rows[~events]


def reports_on_change(clock: Clock, y: NDArray[np.float64], note: Note) -> bool:
    """True if the rows stop whenever the value comes to rest, and resume when it leaves again.

    A logger's outages do not depend on the value, so they seldom follow a large change.
    """
    steps = np.diff(clock.seconds)
    if len(steps) < 10 or steps.mean() < 2 * (usual := np.median(steps)):
        return False
    silent, changes = steps > 10 * usual, np.abs(np.nan_to_num(np.diff(y)))
    if len(gaps := np.flatnonzero(silent[3:]) + 3) < 2:
        return False
    large = max(5 * np.median(changes), 0.1 * np.median(changes[gaps]))
    just_before = np.max([(changes * ~silent)[gaps - k] for k in (1, 2, 3)], axis=0)
    at_rest = np.abs(y[gaps] - np.median(np.nan_to_num(y[gaps]))) < large
    came_to_rest = at_rest & (just_before > large) & (changes[gaps] > large)
    if came_to_rest.mean() <= 0.6:
        return False
    note(
        "The sensor seems to report only on change, since the rows stop after a large change, as "
        f"at {clock.column.cite(gaps[came_to_rest][0])}. Pass --no-hold if the gaps are outages."
    )
    return True


def place(clock: Clock, options: ReadOptions, note: Note) -> Samples:
    """Put rows, whose times rise strictly, on the daemon's timeline."""
    seconds = clock.seconds
    if len(seconds) < 2:
        raise FileError(f"{clock.column} holds one time only. Pass --time none to ignore it.")
    period = options.period or _find_period(clock, note)
    ratios = np.diff(seconds) / period
    _check_length(clock, period, options)
    # A logger that sleeps between readings drifts off any fixed grid, so count its steps instead.
    if _is_steady(ratios):
        slots, rows = (
            np.append(0, np.rint(ratios).cumsum(dtype=int)),
            np.arange(len(seconds)),
        )
        period = options.period or _rounded(period)
    else:
        slots, rows = _on_the_grid(seconds, period)
    if slots[-1] + 1 == len(rows) == len(seconds):
        return Samples(rows, seconds, period)
    t = np.interp(np.arange(slots[-1] + 1), slots, seconds[rows])
    sources = np.full(len(t), -1)
    if options.hold:
        sources = np.searchsorted(seconds, t, side="right") - 1
    sources[slots] = rows

    used = np.zeros(len(seconds) + 1, bool)
    used[sources] = True
    if len(unused := np.flatnonzero(~used[:-1])):
        note(
            f"Dropped {count(len(unused), 'row')} that came within {duration(period)} of another, "
            f"first at {clock.column.cite(unused[0])}. A shorter --period keeps them."
        )
    if (holes := np.diff(slots) - 1).any():
        fate = "hold the last row's value" if options.hold else "are missing"
        fate = "have no row" if options.cumulative else fate
        remedies = " Pass --hold to repeat the last value, or --time none to ignore the gaps."
        note(
            f"{count(int(np.count_nonzero(holes)), 'gap')} in time, the longest before "
            f"{clock.column.cite(rows[holes.argmax() + 1])}: {holes.sum():,} of "
            f"{len(sources):,} samples {fate}, so sample numbers differ from row numbers."
            + ("" if options.hold else remedies)
        )
    return Samples(sources, t, period)


def _on_the_grid(seconds: NDArray[np.float64], period: float) -> tuple[Rows, Rows]:
    """The samples that have a row, and their rows."""
    # The rows are sorted, so no stamp needs doubting, and no silence needs filling.
    timeline, taken = Timeline(window=1, hold=MAX_ROWS, period=period), {}
    for row, t in enumerate(seconds.tolist()):
        for span in timeline.place(Message([math.nan], t=t)):
            if span.values:
                taken[span.start] = row
    return np.array(list(taken)), np.array(list(taken.values()))


def _find_period(clock: Clock, note: Note) -> float:
    steps = np.diff(clock.seconds)
    typical = float(np.quantile(steps, 0.5, method="lower"))
    odd = (steps <= 0.55 * typical) | (steps >= 1.45 * typical)
    period = float(steps.mean(where=(steps > 0.25 * typical) & (steps < 1.75 * typical)))
    odd_runs, usual_runs = _runs(odd), _runs(~odd)
    if len(odd_runs) > len(steps) / 200 and len(usual_runs):
        other = float(np.median(steps[odd_runs]))
        (early, before), (row, after) = sorted([(odd_runs[0], other), (usual_runs[0], typical)])
        cause = (
            f"mixed rates: a row every {duration(before)} from line {clock.column.lines[early]}, "
            f"but every {duration(after)} from {clock.column.cite(row)}"
        )
        one_part = f"keep one part with --since or --until {quote(clock.column.cell(row))}"
        if odd.mean() > 1 / 4:
            slower = float(f"{max(before, after):.3g}")
            raise FileError(
                f"the file has {cause}. Pass --period {slower:g} to read it all at the slower "
                f"rate, or {one_part}."
            )
        note(f"The file has {cause}. It was read at the usual rate. Pass --period, or {one_part}.")
    elif odd.mean() > 0.45 or (odd.mean() > 0.15 and steps.mean() > 3 * typical):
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
    sums = np.append(False, flags).cumsum(dtype=np.int32)
    return np.flatnonzero(sums[_RUN:] - sums[:-_RUN] == _RUN)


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
    if samples >= MAX_ROWS or is_sparse:
        gaps = np.diff(seconds)
        row = int(gaps.argmax())
        raise FileError(
            f"{len(seconds):,} rows would become {samples:,.0f} samples of {duration(period)}: "
            f"{clock.column.cite(row + 1)} comes {duration(gaps[row])} after line "
            f"{clock.column.lines[row]}. Mend a wrong stamp, keep one part with --since or "
            "--until, or pass a longer --period."
        )
