"""Opens the model snapshots of earlier releases.

Format 2 has today's model under other names, so it carries over. Format 1 has another model, so its
system is fitted again from the stored samples. Both keep all that they had published.
"""

from array import array
from dataclasses import replace
from typing import Any

import numpy as np

from ..assembly import Assembly
from ..filtering.system import SystemVariance
from ..learning.choice import fit_record
from ..linalg import one_thread
from ..paper.record import FEWEST_SAMPLES
from ..reporting.report import Context, Report
from ..stream.state import StreamState
from ..stream.tracker import Tracker
from ..stream.window import Window
from .codec import decoded_array

_Plain = dict[str, Any]
_FORMAT_2_UNREST = 13  # the place of a parameter that is now a constant


def in_format_3(old: _Plain, version: int) -> _Plain:
    """Rearranges a record of format 1 or 2. `complete` supplies what only a fit can."""
    window, detector, schedule = dict(old["window"]), old["detector"], old["schedule"]
    window["settling_time"], window["pending"] = window.pop("reach"), old["events"]["pending"]
    window["detected"] = [at for at in detector["found"] if at > window["first"]]
    window["earliest_departed"] = window["departed_switch"] and window["origin"] + 1
    statistics = dict(detector["texture"])
    new = {
        "state": {
            **_only(old, "options", "last_sample", "estimate", "refits", "failed_refits"),
            "window": window,
            "revised": schedule["outdated"],
            "last_refit": schedule["last"],
            "fitted_switches": schedule["known"],
        },
        "detector": {
            "sensitive": statistics.pop("keen", False),
            "statistics": statistics,
            "counted_until": detector["textured_until"],
        },
        "refits": {"calibration": old["calibration"]},
        "monitor": {"refits_seen": old["refits"]},
        "events": _only(old["events"], "final", "dropped"),
    }
    if version == 2:
        _add_format_2(new, old)
    return new


def _add_format_2(new: dict[str, _Plain], old: _Plain) -> None:
    tracker, monitor, warm = old["tracker"], old["monitor"], old["warm"]
    if tracker:
        system = tracker["system"]
        model = [system["model"]["steps"], *_in_order(system["model"], "poles", "noise", "levels")]
        new["state"]["tracker"] = {
            **_only(tracker, "position", "column_scale", "missing_run"),
            "after_break": tracker["adrift"],
            "beam": tracker["hypotheses"],
            "system": {
                **_only(system, "output", "input", "variance", "baseline"),
                "model": model,
                "prior": _path_prior(system["chain"]),
            },
        }
    new["state"]["stuck"] = monitor["frozen_at"] is not None
    response = old["detector"]["response"]
    new["detector"] |= {
        "response": response and list(response.values()),
        "refits_seen": old["refits"],
        "due": old["detector"]["review_at"],
    }
    new["monitor"] |= {
        **_only(monitor, "noise", "relearning", "changes"),
        "time_constant": monitor["speed"],
        "stuck_at": monitor["frozen_at"],
        "stuck_value": monitor["frozen_value"],
        "due": monitor["review_at"],
    }
    if warm:
        start = dict(warm["start"])
        if start.pop("type") == "taps":
            new["refits"]["warm"] = {"start": start, "units": warm["units"]}
        else:
            values = np.delete(decoded_array(start["hyper"]["values"]), _FORMAT_2_UNREST)
            new["refits"]["warm"] = {
                "hyper": start["hyper"] | {"values": values},
                "units": warm["units"],
                "path_prior": _path_prior(start["chain"]),
                "path": {},
            }


def _only(record: _Plain, *names: str) -> _Plain:
    return {name: record[name] for name in names}


def _in_order(record: _Plain, *names: str) -> list[list[Any]]:
    """Returns each of these inner records as a list, since only their fields' names changed."""
    return [list(record[name].values()) for name in names]


def _path_prior(chain: _Plain) -> _Plain:
    kept = _only(chain, "transitions", "novelty", "switch_cost", "refractory")
    return kept | {"detecting": chain["watchful"]}


def complete(assembly: Assembly, old: _Plain, version: int) -> None:
    """Derives what the earlier format did not store."""
    state = assembly.state
    with one_thread(), np.errstate(all="ignore"):
        if version == 1 and old["tracker"]:
            _fit_again(assembly)
            _keep_level(state, old["tracker"])
        elif state.tracker and state.window.basis is not None:
            state.tracker.read_basis(state.window)
    if state.tracker and state.tracker.system.is_prompt:
        state.prompt_step = max(state.options.min_step, assembly.detector.statistics.material_step)


def _fit_again(assembly: Assembly) -> None:
    """Fits the window, or after a break the last estimate's samples, and starts a tracker."""
    state, window = assembly.state, assembly.state.window
    options, estimate, source = state.options, state.estimate, window
    if estimate and (not window.values or window.record(options.at_rest).usable < FEWEST_SAMPLES):
        source = Window(window.size, window.n, estimate.start, values=array("d", estimate.y))
        source.switches, source.basis, source.width = (
            [*estimate.switches],
            window.basis,
            window.width,
        )
        source.lead = 0
    record = source.record(options.at_rest)
    fit, first = fit_record(record, options.method), source.end - len(record.y)
    report = Report(fit, Context(first, source.start, previous=estimate))
    system, assembly.refits.warm = report.system(), fit.warm_start(first)
    state.tracker = Tracker.after_fit(system, fit.final_beam(report.factor, first), record, source)
    if source is not window:
        state.tracker = state.tracker.restarted(window)
    if options.detect:
        state.fitted_model = system.model
        assembly.detector.select_model(state)


def _keep_level(state: StreamState, old: _Plain) -> None:
    """Makes `level` and `level_std` those of format 1's filter, until the next sample."""
    tracker, window, system = state.tracker, state.window, old["system"]
    assert tracker is not None
    moments, scale = decoded_array(old["state"]), system["units"]["scale"]  # [[P, x], [xᵀ, ·]]
    row = np.eye(len(moments) - 1)[-1]
    if window.basis is not None:
        row = window.rows(window.end - 1, window.end)[0] / decoded_array(old["column_scale"])
    level = system["base"] + scale * float(row @ moments[:-1, -1])
    ratio = (scale / tracker.system.input.scale) ** 2
    tracker.system = replace(tracker.system, variance=SystemVariance(ratio * system["level_doubt"]))
    x = (level - tracker.system.input.centre) / tracker.system.input.scale
    tracker.beam.level = x, ratio * float(row @ moments[:-1, :-1] @ row)
