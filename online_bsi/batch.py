"""`identify`: the fit of a whole record."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .basis import BasisFunction, record_subspace
from .changes.stuck import stuck_spans
from .detection.whole_record import Detection, find_switches
from .estimate import Estimate
from .learning.choice import Method, fit_record
from .linalg import Floats, one_thread
from .options import Options
from .paper.record import FEWEST_SAMPLES, Record
from .reporting.report import Context, Report
from .signals import count_present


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
    report = progress or (lambda done: None)
    n, at_rest, detection, stuck = options.n, options.at_rest, Detection([]), []

    with one_thread(), np.errstate(all="ignore"):
        if basis is not None:
            record = Record.of(samples, record_subspace(basis, len(samples), n, at_rest), at_rest)
        elif switches is None:
            detection = find_switches(samples, options, lambda done: report(done / 2))
            record = Record.with_switches(samples, detection.switches, n, at_rest)
        else:
            marks, trusted = (
                [at for at in checks.instants(switches, len(samples), "record") if at],
                samples.copy(),
            )
            stuck = stuck_spans(samples, marks) if options.method == "auto" else []
            for start, end in stuck:
                trusted[start + 1 : end] = np.nan
            record = Record.with_switches(trusted, marks, n, at_rest)
        fit = fit_record(record, options.method, detection.prompt_step)
        estimate = Report(fit, Context(detected=set(detection.switches))).estimate()
    report(1.0)
    return _with_stuck_samples(estimate, samples, stuck[0][0]) if stuck else estimate


def _with_stuck_samples(estimate: Estimate, samples: Floats, first: int) -> Estimate:
    """Puts back the samples that were left out of the fit, as outliers."""
    stuck = np.flatnonzero(np.isnan(estimate.y) & ~np.isnan(samples)).tolist()
    return replace(
        estimate,
        status="uncertain",
        reason=f"the sensor is stuck for {len(stuck):,} samples, first at sample {first}",
        y=samples.copy(),
        outliers=tuple(sorted({*estimate.outliers, *stuck})),
    )
