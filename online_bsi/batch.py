"""`identify`: the fit of a whole record."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .basis import BasisFunction, Sinusoids, record_subspace
from .changes.frozen import frozen_stretches
from .detection.search import Found, find_switches
from .estimate import Estimate
from .inference.fitter import THOROUGH, Method
from .inference.record import FEWEST_SAMPLES, whole_record
from .inference.runs import RunFit
from .inference.subspaces import Subspace
from .learning import Learner
from .linalg import one_thread
from .options import Options
from .reporting.publish import Frame
from .reporting.report import report_on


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
    if (present := np.count_nonzero(~np.isnan(samples))) < FEWEST_SAMPLES:
        raise ValueError(f"too few samples: y has {present}, and a fit needs {FEWEST_SAMPLES}")
    if switches is not None and basis is not None:
        raise ValueError("pass switches or a basis, not both")
    report = progress or (lambda done: None)

    with one_thread(), np.errstate(all="ignore"):
        found = Found([])
        input: list[int] | Subspace
        if basis is not None:
            input = record_subspace(basis, len(samples), options.n, options.at_rest)
        elif switches is not None:
            input = [at for at in checks.instants(switches, len(samples), "record") if at]
        else:
            found = find_switches(samples, options, lambda done: report(done / 2))
            input = found.switches
        frame = Frame(detected=set(found.switches), periodic=isinstance(basis, Sinusoids))
        trusted, frozen = samples.copy(), []
        if switches is not None and isinstance(input, list) and options.method == "auto":
            frozen = frozen_stretches(samples, input)
        for start, end in frozen:
            trusted[start + 1 : end] = np.nan
        record = whole_record(trusted, input, options.n, options.at_rest)
        if found.least_step is not None and options.method == "auto":
            estimate = report_on(RunFit(record, found.least_step), frame)[0]
        else:
            estimate = report_on(Learner(record, options.method, THOROUGH).cold(), frame)[0]
    report(1.0)
    if not frozen:
        return estimate
    stuck = np.flatnonzero(np.isnan(trusted) & ~np.isnan(samples)).tolist()
    return replace(
        estimate,
        status="uncertain",
        reason=f"the sensor is stuck for {len(stuck):,} samples, first at sample {frozen[0][0]}",
        y=samples.copy(),
        outliers=tuple(sorted({*estimate.outliers, *stuck})),
    )
