"""Results as a few lines of text, as HTML for a notebook, and as the columns of a data frame."""

from __future__ import annotations

import html
import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .dynamics import Dynamics
    from .estimate import Estimate
    from .loads.results import Disaggregation

_MOST_LISTED = 12  # loads or effects in a summary


class TimeUnit(NamedTuple):
    """The unit in which a summary gives times."""

    name: str = "samples"
    per_sample: float = 1.0


class Summary(NamedTuple):
    """What matters most about a result, as labelled facts."""

    title: str
    facts: list[tuple[str, str]]

    def text(self) -> str:
        width = max((len(label) for label, _ in self.facts), default=0)
        lines = (f"  {label:{width}}  {fact}" for label, fact in self.facts)
        return "\n".join([self.title, *lines])

    def html(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', html.escape(label))}{cell('td', html.escape(fact))}</tr>"
            for label, fact in self.facts
        )
        return f"<p><b>{html.escape(self.title)}</b></p><table>{''.join(rows)}</table>"


class Summarised:
    """Gives a result a short `repr`, and a table for notebooks."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def estimate_summary(estimate: Estimate, unit: TimeUnit | None = None) -> Summary:
    unit = unit or TimeUnit()
    facts = [("reason", estimate.reason)] if estimate.reason else []
    if estimate.extrapolated:
        facts.append(("caution", "the output was not seen to settle, so levels are extrapolated"))
    for name, effect in list(estimate.effects.items())[:_MOST_LISTED]:
        if effect.dynamics is None:
            facts.append((name, f"shows no effect: {effect.reason}"))
        else:
            sizes = [
                ("gain", _with_error(effect.gain, effect.gain_std)),
                *_times(effect.dynamics, unit),
            ]
            facts.append((name, ", ".join(map(" ".join, sizes))))
    # Beside known inputs, the hidden one has a response of its own only if it switches.
    if (estimate.switches or not estimate.effects) and (dynamics := estimate.dynamics):
        facts += _times(dynamics, unit)
    last = "hidden input" if estimate.effects else "last level"
    facts += [
        ("switches", f"{len(estimate.switches):,} in {len(estimate.y):,} samples"),
        (last, _with_error(estimate.u[-1], estimate.u_std[-1])),
        ("noise", f"{math.sqrt(estimate.theta.sigma2):.3g}"),
    ]
    return Summary(f"Estimate: {estimate.status}", facts)


def loads_summary(result: Disaggregation, kwh_per_sample: float | None = None) -> Summary:
    table, facts = loads_columns(result, kwh_per_sample), []
    for row in np.argsort(-np.abs(table["total"]), kind="stable")[:_MOST_LISTED].tolist():
        parts = [f"{table['share'][row]:.1%}"]
        if kwh_per_sample:
            parts.append(f"{table['kwh'][row]:.3f} kWh")
        if table["load"][row] in result.loads:
            size = _with_error(table["size"][row], table["size_std"][row])
            parts += [f"size {size}", f"runs {table['runs'][row]:,}"]
        facts.append((table["load"][row], ", ".join(parts)))
    if (rest := len(table["load"]) - len(facts)) > 0:
        facts.append(("...", f"{rest} more"))
    return Summary(
        f"Disaggregation: {len(result.loads)} load" + ("" if len(result.loads) == 1 else "s"), facts
    )


def estimate_columns(estimate: Estimate) -> dict[str, Any]:
    """Returns a value for each sample of the window, by column."""
    switch = np.isin(estimate.start + np.arange(len(estimate.y)), estimate.switches)
    columns = {name: getattr(estimate, name) for name in ("y", "y_fit", "u", "u_std")}
    parts = {f"part of {name}": effect.part for name, effect in estimate.effects.items()}
    return columns | {"switch": switch} | parts


def loads_columns(result: Disaggregation, kwh_per_sample: float | None) -> dict[str, Any]:
    """Returns a row for each part, by column. "other" has no size, and no runs."""
    names, runs = list(result.parts), Counter(run.load for run in result.runs)
    loads = [result.loads.get(name) for name in names]
    totals = np.array([np.nansum(part) for part in result.parts.values()])
    return {
        "load": names,
        "kwh": totals * (kwh_per_sample or math.nan),
        "share": totals / (totals[totals > 0].sum() or math.nan),
        "size": [load.size if load else math.nan for load in loads],
        "size_std": [load.size_std if load else math.nan for load in loads],
        "runs": [runs[name] for name in names],
        "kind": [load.kind if load else None for load in loads],
        "total": totals,
    }


def sample_frame(columns: Mapping[str, Any], start: int = 0) -> Any:
    """Returns a pandas frame that is indexed by the samples' numbers."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_frame needs pandas: install it, or pass a polars frame to "
            "online_bsi.adapters.frames, whose results come as polars frames"
        ) from error
    frame = pandas.DataFrame(columns, copy=True)
    return frame.set_axis(pandas.RangeIndex(start, start + len(frame), name="i"))


def _times(dynamics: Dynamics, unit: TimeUnit) -> list[tuple[str, str]]:
    times = {
        "time constant": (dynamics.time_constant, dynamics.time_constant_std),
        "dead time": (dynamics.dead_time, dynamics.dead_time_std),
    }
    return [
        (label, f"{_with_error(*np.multiply(pair, unit.per_sample))} {unit.name}".strip())
        for label, pair in times.items()
    ]


def _with_error(value: float, std: float) -> str:
    return f"{value:.4g} ± {std:.2g}"
