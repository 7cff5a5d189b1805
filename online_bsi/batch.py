"""`identify`: the fit of a whole record."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .basis import BasisFunction, record_subspace
from .changes.stuck import stuck_spans
from .detection.held import hold_period
from .detection.segmentation import apart_from
from .detection.whole_record import Detection, find_switches
from .estimate import Estimate, Event
from .known.fit import fit_known
from .known.inputs import Inputs, columns_of
from .known.prior import Learned
from .known.regression import Regression
from .known.report import with_effects
from .known.responses import steps_of
from .learning.choice import Method, fit_record
from .learning.fit import Fit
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
    known_inputs: Any = None,
    detect: bool | None = None,
) -> Estimate:
    """Estimate a system and its hidden input from the output `y`.

    The hidden input is constant between `switches`, or lies in the span of `basis`. `known_inputs`
    is a dict or a data frame of other inputs' values. With none of these, or with `detect`, the
    switches are detected. `progress` is called with the share of the work done.

    >>> from online_bsi.simulation import reference_feed
    >>> feed = reference_feed(1000)
    >>> estimate = identify(feed.y, feed.switches)
    >>> estimate.status, estimate.delay
    ('ok', 2)
    """
    inputs = None if known_inputs is None else Inputs.named(columns_of(known_inputs))
    inputs = inputs if inputs and inputs.names else None
    is_open = switches is None and basis is None
    options = Options.checked(
        n, method, at_rest, (is_open and not inputs) if detect is None else detect, min_step
    )
    samples = checks.samples(y)
    if (present := count_present(samples)) < FEWEST_SAMPLES:
        raise ValueError(f"too few samples: y has {present}, and a fit needs {FEWEST_SAMPLES}")
    if switches is not None and basis is not None:
        raise ValueError("pass switches or a basis, not both")
    if options.detect and not is_open:
        raise ValueError("detect finds the switches, so pass neither them nor a basis")
    if inputs:
        options.check_known_inputs(basis)
        inputs.add_block(known_inputs, len(samples))
    given = () if switches is None else switches
    marks = [at for at in checks.instants(given, len(samples), "record") if at]
    on_progress, stuck = progress or (lambda done: None), []

    with one_thread(), np.errstate(all="ignore"):
        readings = samples.copy()
        if options.method == "auto" and (period := hold_period(samples, marks)):
            readings[held_repeats(samples, period)[0]] = np.nan
        if basis is not None:
            subspace = record_subspace(basis, len(samples), options.n, options.at_rest)
            fit = fit_record(Record.of(readings, subspace, options.at_rest), options.method)
            estimate = Report(fit, Context()).estimate()
        elif options.detect:
            estimate = _detected(readings, inputs, options, lambda done: on_progress(done / 2))
        else:
            stuck = stuck_spans(samples, marks) if options.method == "auto" else []
            for start, end in stuck:
                readings[start + 1 : end] = np.nan
            estimate = _estimate(readings, inputs, options, Detection(marks))
    on_progress(1.0)
    estimate = replace(estimate, y=samples.copy())
    return _with_stuck_samples(estimate, samples, stuck) if stuck else estimate


def _estimate(y: Floats, inputs: Inputs | None, options: Options, found: Detection) -> Estimate:
    record = Record.with_switches(y, found.switches, options.n, options.at_rest)
    context = Context(detected=set(found.switches if options.detect else ()))
    if inputs is None:
        return Report(fit_record(record, options.method, found.prompt_step), context).estimate()
    known = fit_known(Regression(record, inputs, len(y), Learned()), live=False)
    hidden: Fit = known.drift()
    if found.switches:
        hidden = fit_record(hidden.record, options.method, found.prompt_step)
    return with_effects(Report(hidden, context).estimate(), known, live=False)


def _detected(
    y: Floats, inputs: Inputs | None, options: Options, progress: Callable[[float], None]
) -> Estimate:
    """Looks for switches in what the known inputs leave, and then fits everything together."""
    left, steps = y, []
    if inputs:
        effects = _estimate(y, inputs, options, Detection([])).effects.values()
        left, steps = y - sum(effect.part for effect in effects), steps_of(inputs.rows()).tolist()
    found = find_switches(left, options, progress)
    found = found._replace(switches=apart_from(found.switches, steps))
    estimate = _estimate(y, inputs, options, found)
    kept = _significant_switches(estimate.events)
    if found.prompt_step is None and len(kept) < len(found.switches):
        return _estimate(y, inputs, options, Detection(kept))
    return estimate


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
