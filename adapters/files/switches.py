"""A column's changes as switches, or its values as a load's on and off states."""

import numpy as np
from numpy.typing import NDArray

from online_bsi.off_words import OFF_WORDS

from .options import Advice, Note, ReadOptions, count, quote
from .table import Column, Rows, taken
from .values import read_states

_OFF = {0.0, *OFF_WORDS}


def switch_rows(column: Column, options: ReadOptions, samples: int, note: Note) -> Rows:
    codes, states = read_states(column, options)
    known = np.flatnonzero(codes >= 0)
    if options.switch_at is not None:
        rows = known[np.array([state != 0 for state in states])[codes[known]]]
        if np.count_nonzero(np.diff(rows) == 1) > 0.8 * len(rows):
            note(
                f"The flag in {column} stays on for many rows, and each is taken as a "
                "switch. If it is a state, whose changes are the switches, use --switch-on."
            )
        return np.asarray(rows)
    if len(blanks := np.flatnonzero(codes < 0)):
        note(
            f"{count(len(blanks), 'row')} without a switch state, first at "
            f"{column.cite(blanks[0])}. The last known state is used."
        )
    stated = taken(codes, known)
    rows = known[1:][stated[1:] != stated[:-1]]
    pulses = np.array_equal(rows[1::2], rows[::2] + 1) and len(rows) < len(known) / 2
    if pulses or not len(rows):
        note(
            f"The state in {column} {'changes for single rows' if len(rows) else 'never changes'}. "
            "If it flags the rows at which the input switches, use --switch-at."
        )
    elif len(rows) > samples / 2:
        note(f"The state in {column} changes on most rows, and each change is taken as a switch.")
    elif _is_noisy(states, stated):
        note(
            f"Most changes in {column} are tiny, like a measurement's noise, and each is taken as "
            "a switch. Use a column that holds still between switches, or none."
        )
    if all(isinstance(state, float) for state in states) and not {*states} <= {0.0, 1.0}:
        unused = f"--switch-on uses only the times at which {column} changes"
        note(Advice(f"{unused}, whereas --known-input would use its values too, and give a gain."))
    return np.asarray(rows)


def _is_noisy(states: list[float | str], codes: NDArray[np.int32]) -> bool:
    if not all(isinstance(state, float) for state in states):
        return False
    values = np.array(states, float)[codes[np.append(True, codes[1:] != codes[:-1])]]
    steps = np.diff(values)
    wavers = np.mean(steps[1:] * steps[:-1] < 0) > 0.3 if len(steps) > 10 else False
    return bool(wavers and np.median(np.abs(steps)) < 0.05 * np.ptp(values))


def on_and_off(column: Column, options: ReadOptions, note: Note) -> NDArray[np.float64]:
    """1 or 0 for each row, and NaN where it does not say."""
    codes, states = read_states(column, options)
    if words := sorted(state for state in states if isinstance(state, str) and state not in _OFF):
        note(f"In {column}, took {', '.join(map(quote, words[:5]))} for on.")
    if _OFF.isdisjoint(states):
        note(
            f"The state in {column} is never off, so that load's power cannot be measured. "
            'Off is 0, or a word such as "off".'
        )
    return np.append([float(state not in _OFF) for state in states], np.nan)[codes]
