"""Cuts what a fit found to the part of its record that is published."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from ..estimate import Estimate, Event, Theta
from ..inference.screening import latest_present
from ..inference.subspaces import Steps
from ..learning import Fit
from ..linalg import Bools, Floats, Ints
from .asymmetry import rise_and_fall
from .response import Response
from .verdict import verdict


@dataclass(frozen=True)
class Frame:
    """Which of a record's rows are published, and as what."""

    first_row: int = 0
    start: int = 0  # the stream index of that row
    detected: Container[int] = ()
    periodic: bool = False
    live: bool = False


@dataclass(frozen=True)
class Findings:
    """Over the whole record, in the output's units. Hidden columns are left out."""

    response: Response
    theta: Theta
    x_std: Floats
    steps: Floats  # into each level but the first
    step_std: Floats
    step_noise: Floats  # the part of that which would be left if the system were known
    u: Floats
    u_std: Floats
    offset: float
    y_fit: Floats
    n_iter: int
    converged: bool


def _with_doubtful_instants(found: Findings, missing: Bools, unmarked: Ints) -> Floats:
    """A switch may have come anywhere in a gap before it, or while noise hid its response."""
    u_std, noise = found.u_std.copy(), 3 * found.theta.sigma2**0.5
    rise = np.maximum.accumulate(np.abs(found.response.g.cumsum()))
    seen = latest_present(missing)
    for at in unmarked.tolist():
        step = abs(found.u[at] - found.u[at - 1])
        hidden = min(int(np.searchsorted(step * rise, noise)), len(rise) - 1) // 2
        doubtful = slice(max(min(seen[at - 1] + 1, at - hidden), 0), at + hidden)
        u_std[doubtful] = np.maximum(u_std[doubtful], 0.55 * step)
    return u_std


def publish(fit: Fit, found: Findings, frame: Frame) -> Estimate:
    response, record, subspace = found.response, fit.record, fit.record.subspace
    status, reason = verdict(fit, response, found.u, found.u_std, frame.live)
    shown, shift = slice(frame.first_row, None), frame.start - frame.first_row
    columns, events, rise, fall = slice(None), [], None, None
    u_std = found.u_std
    if isinstance(subspace, Steps):
        edges, steps = subspace.edges[subspace.hidden + 1 : -1], found.steps
        columns = slice(int(np.searchsorted(edges, frame.first_row, "right")), None)
        listed = (each[columns].tolist() for each in (edges + shift, steps, found.step_std))
        events = [
            Event(index, step, std, index in frame.detected)
            for index, step, std in zip(*listed, strict=True)
        ]
        unmarked = np.array([event.index - shift for event in events if event.detected], np.int64)
        u_std = _with_doubtful_instants(found, np.isnan(record.y), unmarked)
        if response.normalization == "gain" and response.shows and not fit.clean:
            errors = np.where(record.context, np.nan, record.y - found.y_fit) / fit.units.scale
            sizes = steps / fit.units.scale
            rise, fall = rise_and_fall(response.g, errors, edges, sizes, subspace.n)
    return Estimate(
        status=status,
        reason=reason,
        normalization=response.normalization,
        offset=float(found.offset),
        g=response.g,
        g_std=response.g_std,
        step_response_std=response.step_std,
        truncated=response.truncated,
        delay=response.delay,
        settling_time=response.settling_time,
        g_rise=rise,
        g_fall=fall,
        start=frame.start,
        u=found.u[shown].copy(),
        u_std=u_std[shown].copy(),
        switches=tuple(event.index for event in events),
        events=tuple(events),
        y=record.y[shown].copy(),
        y_fit=found.y_fit[shown].copy(),
        outliers=tuple((np.flatnonzero(fit.outliers[shown]) + frame.start).tolist()),
        theta=replace(found.theta, x=found.theta.x[columns]),
        x_std=found.x_std[columns],
        log_likelihood=float(fit.objective - record.usable * np.log(fit.units.scale)),
        n_iter=found.n_iter,
        converged=found.converged,
    )
