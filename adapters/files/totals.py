"""Totals: a meter's running one as a rate, and a sum that was written under a column."""

import numpy as np
from numpy.typing import NDArray

from .options import Note, count, quote
from .table import Column, Rows

_Floats = NDArray[np.float64]
_LONGEST_DROPOUT = 1000  # rows
_SUMMARY_ROWS = 4  # a sum may have a mean and the like below it
_IMPOSSIBLE = 1000  # times the next highest rate
_UNLIKELY = 50  # times it, which is too much for a step that outweighs all the others


def without_sum(column: Column, y: _Floats, note: Note) -> Rows:
    """Returns the rows, less a first or a late one that is the sum of the rest and dwarfs them."""
    known = np.flatnonzero(~np.isnan(y))
    values = y if len(known) == len(y) else y[known]
    ends = range(len(values) - 1, max(len(values) - 1 - _SUMMARY_ROWS, 4), -1)
    for place in (*ends, 0) if ends else ():
        rest, total = values[:place] if place else values[1:], abs(values[place])
        dwarfs = total > 3 * max(rest.max(), -rest.min())
        if dwarfs and abs(values[place] - rest.sum()) < 1e-3 * total:
            below = ", and any rows after it" if 0 < place < len(values) - 1 else ""
            note(f"Left out {column.cite(known[place])}, which is the column's sum{below}.")
            return np.arange(known[place]) if place else np.arange(known[0] + 1, len(y))
    return np.arange(len(y))


def note_if_cumulative(column: Column, y: _Floats, note: Note) -> None:
    values = y[~np.isnan(y)]
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    if rises >= 20 and falls <= rises / 50:
        known = np.flatnonzero(~np.isnan(y))
        note(
            f"The values hardly ever fall, from {column.cite(known[0])} to "
            f"{quote(column.cell(known[-1]))}, like a cumulative meter's reading. Pass "
            "--cumulative to use its rate, or --no-cumulative if it is not one."
        )


def rates(
    column: Column, seconds: _Floats, totals: _Floats, t: _Floats, hold: bool, note: Note
) -> _Floats:
    """Returns a meter's mean rate since the sample before. Only `hold` spreads it over a gap."""
    rows = np.flatnonzero(~np.isnan(totals))
    if (glitches := _glitches(totals[rows])).any():
        note(
            f"Left out {count(int(glitches.sum()), 'reading')} at which the total leaps and "
            f"returns, first at {column.cite(rows[glitches][0])}."
        )
        rows = rows[~glitches]
    seconds, totals = seconds[rows], totals[rows]
    gains, steps = np.diff(totals, prepend=totals[0]), np.diff(seconds, prepend=seconds[0])
    resets, leaps = gains < 0, _leaps(seconds, gains)
    for wrong, what in ((resets, "falls"), (leaps, "leaps by far more than could have been used")):
        if wrong.any():
            note(
                f"The total {what} {count(int(wrong.sum()), 'time')}, first at "
                f"{column.cite(rows[wrong][0])}. The rate there counts as missing."
            )
    if _is_coarse(gains):
        note(
            f"The total moves in steps of {gains[gains > 0].min():.3g}, and by at most one "
            "step on most rows, so it is too coarse to show small rates."
        )
    usual = max(float(np.median(steps)), float(np.median(np.diff(t))) if len(t) > 1 else 0.0)
    gaps = (steps > 1.5 * usual) & (not hold)
    unknown = np.interp(t, seconds, np.cumsum(resets | leaps | gaps))
    rate = np.diff(np.interp(t, seconds, totals), prepend=np.nan) / np.diff(t, prepend=np.nan)
    rate[1:][(np.diff(unknown) > 0) | (t[:-1] < seconds[0]) | (t[1:] > seconds[-1])] = np.nan
    return np.asarray(rate)


def _is_coarse(gains: _Floats) -> bool:
    """An idle meter gains nothing either, but not between single counts."""
    single = (gains > 0) & (gains < 1.5 * gains[gains > 0].min(initial=np.inf))
    alone = np.count_nonzero(single[:-1] & (gains[1:] == 0))
    return bool(alone > max(10, np.count_nonzero(gains) / 4))


def _glitches(totals: _Floats) -> NDArray[np.bool_]:
    """A dropout to 0 is no reset if the total leaps back: that leap would count as use."""
    wrong, gains = np.zeros(len(totals), bool), np.diff(totals, prepend=totals[0])
    for fall in np.flatnonzero(gains < 0).tolist():
        ahead = slice(fall, fall + _LONGEST_DROPOUT)
        back = (totals[ahead] >= totals[fall - 1]) & (gains[ahead] > -gains[fall] / 2)
        if fall > 1 and totals[fall - 2] <= totals[fall] and not back[:3].any():
            wrong[fall - 1] = True
        elif back.any():
            wrong[fall : fall + int(back.argmax())] = True
    return wrong


def _leaps(seconds: _Floats, gains: _Floats) -> NDArray[np.bool_]:
    """Finds the few lone gains that are out of all proportion, as when a meter is exchanged."""
    wrong, moves = np.zeros(len(gains), bool), np.flatnonzero(gains > 0)
    # A total that was stuck catches up at once, so a rate is taken since it last moved.
    rate = gains[moves] / np.diff(seconds[moves], prepend=seconds[0])
    order = np.argsort(-rate)
    ranked, rest = moves[order], np.cumsum(gains[moves[order]][::-1])[::-1]
    for k in range(1, min(max(3, len(moves) // 100), len(moves) - 10) + 1):
        ratio, outweighs = rate[order[k - 1]] / rate[order[k]], gains[ranked[k - 1]] > rest[k]
        if ratio > (_UNLIKELY if outweighs else _IMPOSSIBLE):
            wrong[ranked[:k]] = True
    return wrong & ~np.roll(wrong, 1) & ~np.roll(wrong, -1)  # a load runs for several rows
