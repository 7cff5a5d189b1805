"""`identify`: the fit of a whole record."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .basis import BasisFunction, record_subspace
from .changes.stuck import stuck_spans
from .detection.held import hold_period
from .detection.whole_record import Detection, find_switches
from .estimate import Estimate, Event
from .learning.choice import Method, fit_record
from .linalg import Floats, one_thread
from .options import Options
from .paper.record import FEWEST_SAMPLES, Record
from .reporting.report import Context, Report
from .signals import count_present, held_repeats

_NEGLIGIBLE = 0.02  # of the largest step


def identify(
    y: ArrayLike,
    switches: Iterable[int] | None = None,
    *,
    n: int = 50,
    basis: ArrayLike | BasisFunction | None = None,
    method: Method = "auto",
    at_rest: bool = False,
    min_step: float = 0.0,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """Estimate a system and its input from the output `y` alone.

    The input is constant between `switches`, or lies in the span of `basis`. With neither, the
    switches are detected. `progress` is called with the share of the work done.

    >>> from online_bsi.simulation import reference_feed
    >>> feed = reference_feed(1000)
    >>> estimate = identify(feed.y, feed.switches)
    >>> estimate.status, estimate.delay
    ('ok', 2)
    """
    options = Options.checked(n, method, at_rest, switches is None and basis is None, min_step)
    samples = checks.samples(y)
    if (present := count_present(samples)) < FEWEST_SAMPLES:
        raise ValueError(f"too few samples: y has {present}, and a fit needs {FEWEST_SAMPLES}")
    if switches is not None and basis is not None:
        raise ValueError("pass switches or a basis, not both")
    given = () if switches is None else switches
    marks = [at for at in checks.instants(given, len(samples), "record") if at]
    on_progress = progress or (lambda done: None)
    n, at_rest, detection, stuck = options.n, options.at_rest, Detection([]), []

    with one_thread(), np.errstate(all="ignore"):
        readings = samples.copy()
        if options.method == "auto" and (period := hold_period(samples, marks)):
            readings[held_repeats(samples, period)[0]] = np.nan
        if basis is not None:
            record = Record.of(readings, record_subspace(basis, len(samples), n, at_rest), at_rest)
        elif switches is None:
            detection = find_switches(readings, options, lambda done: on_progress(done / 2))
            record = Record.with_switches(readings, detection.switches, n, at_rest)
        else:
            stuck = stuck_spans(samples, marks) if options.method == "auto" else []
            for start, end in stuck:
                readings[start + 1 : end] = np.nan
            record = Record.with_switches(readings, marks, n, at_rest)
        fit = fit_record(record, options.method, detection.prompt_step)
        context = Context(detected=set(detection.switches))
        estimate = Report(fit, context).estimate()
        kept = _significant_switches(estimate.events)
        if detection.prompt_step is None and len(kept) < len(detection.switches):
            fit = fit_record(Record.with_switches(readings, kept, n, at_rest), options.method)
            estimate = Report(fit, context).estimate()
    on_progress(1.0)
    estimate = replace(estimate, y=samples.copy())
    return _with_stuck_samples(estimate, samples, stuck) if stuck else estimate


def _significant_switches(events: tuple[Event, ...]) -> list[int]:
    """Leaves out the switches that only made up for an error in the detection model."""
    negligible = _NEGLIGIBLE * max((abs(event.step) for event in events), default=0.0)
    return [
        event.index for event in events if abs(event.step) >= min(3 * event.step_std, negligible)
    ]


def _with_stuck_samples(
    estimate: Estimate, samples: Floats, spans: list[tuple[int, int]]
) -> Estimate:
    """Counts the stuck samples, which were left out of the fit, as outliers."""
    spanned = np.concatenate([np.arange(start + 1, end) for start, end in spans])
    stuck = spanned[~np.isnan(samples[spanned])].tolist()
    return replace(
        estimate,
        status="uncertain",
        reason=f"the sensor is stuck for {len(stuck):,} samples, first at sample {spans[0][0]}",
        outliers=tuple(sorted({*estimate.outliers, *stuck})),
    )
