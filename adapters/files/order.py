"""The order of the rows in time. A clock that starts again continues where it left off."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .clock import Clock
from .options import FileError, Note, ReadOptions, count, duration
from .spelling import DAY
from .table import Column, Rows, taken

_SHUFFLED = 0.3  # rows have no order of their own if time falls on this share of them
_MOST_JUDGED = 200  # falls in time; any more are taken to be like most of those
_UNSET = (0, 946_684_800)  # the Unix times at which clocks start when they have not been set


def in_time_order(
    clock: Clock, values: Column, options: ReadOptions, note: Note
) -> tuple[Clock, Rows]:
    """Returns the clock without its restarts, and the rows that have a time, oldest first."""
    cite = clock.column.cite
    rows = np.flatnonzero(~np.isnan(clock.seconds))
    if len(timeless := np.flatnonzero(np.isnan(clock.seconds))):
        note(f"Dropped {count(len(timeless), 'row')} with no time, first at {cite(timeless[0])}.")
    if not len(rows):
        raise FileError(f"no row of {clock.column} has a time")
    steps = np.diff(taken(clock.seconds, rows))
    if (steps < 0).sum() > (steps > 0).sum():
        note("The newest row is first, so the rows were read in reverse.")
        rows, steps = rows[::-1], -steps[::-1]
    if 0 < (steps < 0).sum() <= max(_SHUFFLED * np.count_nonzero(steps), 1) and steps.max() > 0:
        clock = _without_restarts(clock, values, rows, note)
        steps = np.diff(clock.seconds[rows])
    if len(back := rows[1:][steps < 0]):
        like_summer_time = clock.kind == "unix" and not options.timezone and len(back) < 5
        note(
            f"Time runs backwards {count(len(back), 'time')}, first at {cite(back[0])}, "
            "so the rows were sorted."
            + (" If the clocks went back, pass --timezone." if like_summer_time else "")
        )
        rows = rows[np.argsort(clock.seconds[rows], kind="stable")]
    return clock, rows


def within_bounds(clock: Clock, options: ReadOptions) -> Rows:
    """Returns the sorted clock's rows from --since, and before --until."""
    start, end = 0, len(clock.seconds)
    if options.since is not None:
        start = int(clock.seconds.searchsorted(clock.read_bound(options.since, "--since", options)))
    if options.until is not None:
        end = int(clock.seconds.searchsorted(clock.read_bound(options.until, "--until", options)))
    if start >= end:
        raise FileError(f"no row of {clock.column} has a time between --since and --until")
    return np.arange(start, end)


def _without_restarts(clock: Clock, values: Column, rows: Rows, note: Note) -> Clock:
    """Shifts each new run of the clock to begin one step after the run before it."""
    t = clock.seconds[rows]
    steps = np.diff(t)
    step = float(np.median(steps[steps > 0]))
    # One stamp out of place is no restart: the rows around it must fall too.
    falls, padded = np.flatnonzero(steps < 0) + 1, np.pad(t, 2, "edge")
    around = padded[falls[:, None] + np.arange(-1, 5)]
    falls = falls[np.median(around[:, :3], axis=1) >= np.median(around[:, 3:], axis=1)]
    shifts, restarts, shift, verdicts = np.zeros(len(t)), [], 0.0, list[bool]()
    for (start, fall), (_, end) in pairwise(pairwise([0, *falls.tolist(), len(t)])):
        if len(verdicts) < _MOST_JUDGED:
            verdicts.append(_is_restart(clock, values, rows[start:fall], rows[fall:end], step))
            restarted = verdicts[-1]
        else:
            restarted = 2 * sum(verdicts) > len(verdicts)
        if restarted:
            shift += t[fall - 1] + step - t[fall]
            restarts.append(rows[fall])
        shifts[fall:end] = shift
        # A clock that is set again leaps forward to the true time.
        if clock.kind == "unix" and len(set_at := np.flatnonzero(steps[fall : end - 1] >= shift)):
            shifts[fall + set_at[0] + 1 : end] = shift = 0.0
    if not restarts:
        return clock
    note(
        f"The clock restarts or wraps {count(len(restarts), 'time')}, first at "
        f"{clock.column.cite(restarts[0])}. The rows stay in the file's order, and their times "
        f"continue from the run before, as if the break had lasted {duration(step)}."
    )
    seconds = clock.seconds.copy()
    seconds[rows] += shifts
    return replace(clock, seconds=seconds)


def _is_restart(clock: Clock, values: Column, before: Rows, after: Rows, step: float) -> bool:
    """False if the rows after a fall in time are a copy, or a misplaced part, of the same run."""
    before = before[np.argsort(clock.seconds[before], kind="stable")]
    old, new = clock.seconds[before], clock.seconds[after]
    nearest = np.searchsorted(old, new - step / 2).clip(max=len(old) - 1)
    overlaps, same_time = np.abs(old[nearest] - new) <= step / 2, old[nearest] == new
    same_value = values.data.gather(before[nearest]).eq_missing(values.data.gather(after))
    conflicts = _differ(overlaps, same_time & same_value.to_numpy())
    if clock.kind != "unix":
        return conflicts or bool(new.max() < old[0] - 2 * step)
    if any(0 <= new[0] - unset < DAY < old[0] - unset for unset in _UNSET):
        return True
    if abs(old[-1] - new[0] - DAY / 2) <= 2 * step:  # twelve hours, with no AM or PM
        return True
    if abs(old[-1] - new[0] - 3600) <= 2 * step and old[0] < new[0]:  # the end of summer time
        return False
    # Dates are trusted: the same ones again are corrections, unless they start from the start.
    return conflicts and (abs(new[0] - old[0]) <= 2 * step or _differ(overlaps, same_time))


def _differ(among: NDArray[np.bool_], same: NDArray[np.bool_]) -> bool:
    return bool(np.count_nonzero(among & ~same) > 0.1 * np.count_nonzero(among))
