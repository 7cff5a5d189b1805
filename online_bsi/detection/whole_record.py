"""Finds the switches of a whole record, starting from no model at all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..filtering.series import Series
from ..learning.choice import fit_record
from ..linalg import Floats
from ..options import Options
from ..paper.record import Record
from ..reporting.report import Context, Report
from .bank import ModelBank, Response
from .prompt_events import Criteria
from .segmentation import detect_switches
from .statistics import SignalStatistics

_EXCERPT = 3000  # samples on which the models compete
_CHUNK = 20_000  # samples that are searched at a time, which bounds the memory
_OVERLAP = 1000  # samples of context on each side of a chunk


class Detection(NamedTuple):
    switches: list[int]
    prompt_step: float | None = None  # the least step that counts, if the sensor is prompt


def find_switches(y: Floats, options: Options, progress: Callable[[float], None]) -> Detection:
    statistics = SignalStatistics().extended(y[~np.isnan(y)], keep=len(y))
    criteria = Criteria(options.min_step, statistics, 2 * options.n, sensitive=False)
    bank = ModelBank(y, Series.with_switches(y, []).marks, _EXCERPT, live=False)
    if not statistics.is_abrupt:
        bank.search()
        _refine(bank, y[bank.excerpt], criteria, options.n)

    system = bank.best.system
    found: list[int] = []
    for start in range(0, len(y), _CHUNK):
        first = max(start - _OVERLAP, 0)
        own = detect_switches(y[first : start + _CHUNK + _OVERLAP], [], system, criteria)
        # A switch near the boundary may come out on either side of it.
        earliest = max(start - 20, found[-1] + 20 if found else 0)
        found += [first + at for at in own if earliest <= first + at < start + _CHUNK]
        progress(min((start + _CHUNK) / len(y), 1.0))
    return Detection(found, criteria.least_step if system.is_prompt else None)


def _refine(bank: ModelBank, y: Floats, criteria: Criteria, n: int) -> None:
    """Fits the switches that the best model finds, and tries the fitted response in its place."""
    for _ in range(2):
        if bank.best.system.is_prompt:
            return
        record = Record.with_switches(
            y, detect_switches(y, [], bank.best.system, criteria), n, False
        )
        model = Report(fit_record(record, "auto"), Context()).system().model
        response = Response.of_fit(model, marked=False)
        if response is None or not bank.try_out(response):
            return
