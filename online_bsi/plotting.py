"""The picture of an Estimate. matplotlib is optional, so it is imported on first use."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .effect import Effect
    from .estimate import Estimate
from .linalg import Floats

_BAND = 1.96  # standard deviations in a 95% band
_MOST_RESPONSES = 4  # of the largest effects
_MEASURED, _OUTPUT, _INPUT, _FALL, _TRUTH = "#9aa3ad", "#0b62a4", "#d95f02", "#1b9e77", "#222222"
_STATUS_COLOURS = {"ok": "#222222", "uncertain": "#9a6700", "poor_fit": "#b42318"}
_TIME_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3))


@dataclass(frozen=True)
class _TimeAxis:
    positions: NDArray[Any]
    label: str
    period: float | None  # seconds


def plot_estimate(
    estimate: Estimate, t: ArrayLike | None = None, truth: ArrayLike | None = None
) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "pictures need matplotlib: install it, or online-bsi with its `plot` extra"
        ) from error

    axis = _time_axis(estimate, t)
    true_input = None if truth is None else _over_window(estimate, truth, "truth")
    figure = pyplot.figure(figsize=(10, 8.5), layout="constrained")
    rows = [["y", "y"], ["u", "u"], ["step", "impulse"]]
    heights = [3, 3, 0.8 if estimate.settling_time < 2 else 2.6]
    effects = list(estimate.effects.items())
    shown = [k for k, (_, effect) in enumerate(effects) if effect.shows]
    shown = sorted(sorted(shown, key=lambda k: -effects[k][1].part.var())[:_MOST_RESPONSES])
    if effects:
        rows = [[name] * max(len(shown), 1) for name in ("y", "parts", "u")]
        rows += [[str(k) for k in shown]] * bool(shown)
        heights = [3, 3, 1.6, 2.4][: len(rows)]
        figure.set_figheight(10)
    panels = figure.subplot_mosaic(rows, height_ratios=heights)  # type: ignore[arg-type]
    # As an inset, it leaves `figure.axes` with its four panels.
    panels["e"] = panels["y"].inset_axes((0, -0.55, 1, 0.35), sharex=panels["y"])
    _draw_residual(panels["e"], estimate, axis)
    panels["u"].sharex(panels["y"])
    _draw_output(panels["y"], estimate, axis)
    _draw_input(panels["u"], estimate, axis, true_input)
    if estimate.effects:
        panels["parts"].sharex(panels["y"])
        _draw_parts(panels["parts"], estimate, axis)
        for k in shown:
            _draw_effect(panels[str(k)], *effects[k], f"C{k}", axis.period)
    else:
        _draw_responses(panels["step"], panels["impulse"], estimate, axis.period)
    for panel in panels.values():
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e8eb", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.margins(x=0)
        panel.ticklabel_format(axis="y", useOffset=False)
    colour = _STATUS_COLOURS[estimate.status]
    figure.suptitle(_title(estimate), color=colour, fontsize=11, wrap=True)
    return figure


def _title(estimate: Estimate) -> str:
    title = f"Status: {estimate.status}"
    if estimate.reason:
        title += f" ({estimate.reason})"
    if estimate.extrapolated:
        what = "gains" if estimate.effects else "levels"
        title += f"\nThe {what} are extrapolated, because the output was not seen to settle."
    return title


def _over_window(estimate: Estimate, values: ArrayLike, name: str) -> NDArray[Any]:
    array, size = np.asarray(values), len(estimate.u)
    if array.shape == (size,):
        return array
    if array.ndim == 1 and len(array) >= estimate.start + size:
        return array[estimate.start : estimate.start + size]
    raise ValueError(
        f"{name} needs a value for each of the window's {size} samples, but has shape {array.shape}"
    )


def _time_axis(estimate: Estimate, t: ArrayLike | None) -> _TimeAxis:
    if t is None:
        return _TimeAxis(estimate.start + np.arange(len(estimate.u)), "sample", None)
    times = _over_window(estimate, t, "t")
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    if times.dtype.kind in "MO":
        from matplotlib.dates import date2num

        return _TimeAxis(times, "", _period(date2num(times)) * 86400)  # type: ignore[no-untyped-call]
    unit, size = _time_unit(float(times[-1] - times[0]))
    return _TimeAxis(times / size, f"time ({unit})", _period(times))


def _period(times: Floats) -> float:
    """Stamps in whole seconds hide a fraction from the median, and gaps upset the mean."""
    steps = np.diff(times)
    return float(steps[steps <= 1.5 * np.median(steps)].mean())


def _time_unit(span: float) -> tuple[str, float]:
    return next((unit for unit in _TIME_UNITS if span >= 4 * unit[1]), ("µs", 1e-6))


def _draw_output(panel: Axes, estimate: Estimate, axis: _TimeAxis) -> None:
    # Dots, so that a sample between two gaps still shows.
    size = 3.0 if len(estimate.y) < 3000 else 1.5
    wild, y = np.array(estimate.outliers, dtype=int) - estimate.start, estimate.y.copy()
    y[wild] = np.nan
    panel.plot(axis.positions, y, ".", color=_MEASURED, markersize=size, label="measured")
    panel.plot(axis.positions, estimate.y_fit, color=_OUTPUT, linewidth=1.2, label="fit")
    if len(wild):
        # One glitch must not flatten the signal, so those far out are drawn at the edge.
        low, high = panel.get_ylim()
        shown = estimate.y[wild].clip(low - (high - low) / 4, high + (high - low) / 4)
        label = "outlier" if np.array_equal(shown, estimate.y[wild]) else "outlier (some off scale)"
        colour = _STATUS_COLOURS["poor_fit"]
        panel.plot(axis.positions[wild], shown, "x", color=colour, markersize=4, label=label)
    panel.tick_params(labelbottom=False)
    _caption(panel, "Output y")


def _draw_residual(panel: Axes, estimate: Estimate, axis: _TimeAxis) -> None:
    errors = estimate.y - estimate.y_fit
    errors[np.array(estimate.outliers, dtype=int) - estimate.start] = np.nan
    panel.axhline(0, color=_OUTPUT, linewidth=0.8)
    panel.plot(axis.positions, errors, ".", color=_MEASURED, markersize=1.5)
    panel.tick_params(labelbottom=False)
    panel.set_title("Residual", loc="left", fontsize=11)


def _draw_input(
    panel: Axes, estimate: Estimate, axis: _TimeAxis, truth: NDArray[Any] | None
) -> None:
    x, u = axis.positions, estimate.u
    steps = bool(estimate.switches)
    drawstyle = "steps-post" if steps else "default"
    panel.plot(x, u, color=_INPUT, linewidth=1.4, drawstyle=drawstyle, label="estimate")
    if truth is not None:
        panel.plot(x, truth, "--", color=_TRUTH, linewidth=0.9, drawstyle=drawstyle, label="true")
    _draw_band(panel, x, u, estimate.u_std, _INPUT, steps=steps)
    if axis.positions.dtype.kind in "MO":
        from matplotlib.dates import ConciseDateFormatter

        locator = panel.xaxis.get_major_locator()
        zone = getattr(axis.positions[0], "tzinfo", None)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    panel.set_xlabel(axis.label)
    settles = estimate.normalization == "gain"
    title = "Input u, as the value that y would settle to" if settles else "Input u"
    _caption(panel, "Hidden input u: all that is not known" if estimate.effects else title)


def _draw_parts(panel: Axes, estimate: Estimate, axis: _TimeAxis) -> None:
    lines = [
        panel.plot(axis.positions, effect.part - effect.part.mean(), color=f"C{k}", linewidth=1.2)[
            0
        ]
        for k, effect in enumerate(estimate.effects.values())
    ]
    panel.tick_params(labelbottom=False)
    panel.set_title("Each known input's part of y, about its mean", loc="left", fontsize=11)
    # A user's name is text, even if it has dollar signs or starts with an underscore.
    place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": 9}
    legend = panel.legend(lines, ["-"] * len(lines), ncols=1 + len(lines) // 10, **place)
    for text, name in zip(legend.get_texts(), estimate.effects, strict=True):
        text.set(text=name[:20], parse_math=False)


def _draw_effect(panel: Axes, name: str, effect: Effect, colour: str, period: float | None) -> None:
    """Draws the response to a step of one unit, for no longer than the record could show it."""
    assert effect.dynamics is not None
    settles = effect.gain_std < abs(effect.gain)
    shown = max(round(4 * effect.dynamics.response_time), 10) if settles else len(effect.part) // 2
    shown = min(shown, len(effect.part))
    unit, size = _time_unit(shown * period) if period else ("samples", 1.0)
    lags, (steps, std) = np.arange(shown) * (period or 1.0) / size, effect.step_response(shown)
    panel.axhline(0, color=_MEASURED, linewidth=0.8)
    panel.plot(lags, steps, color=colour)
    _draw_band(panel, lags, steps, std, colour, steps=False)
    panel.set_xlabel(f"lag ({unit})")
    title = f"A step of 1 in {name[:20]}\ngain {effect.gain:.3g} ± {effect.gain_std:.2g}"
    panel.set_title(title, loc="left", fontsize=10, parse_math=False)


def _draw_responses(step: Axes, impulse: Axes, estimate: Estimate, period: float | None) -> None:
    # Past the settling time there is nothing to see, and a long tail would squash the rise.
    shown = min(len(estimate.g), max(10, round(1.5 * estimate.settling_time)))
    unit, size = _time_unit(shown * period) if period else ("samples", 1.0)
    scale = period / size if period else 1.0
    lags = np.arange(shown) * scale
    curves = (
        (step, np.cumsum(estimate.g), estimate.step_response_std),
        (impulse, estimate.g, estimate.g_std),
    )
    for panel, curve, std in curves:
        panel.axhline(0, color=_MEASURED, linewidth=0.8)
        panel.plot(lags, curve[:shown], ".-" if shown <= 60 else "-", color=_OUTPUT, markersize=4)
        for name, own, colour in (
            ("rises", estimate.g_rise, _INPUT),
            ("falls", estimate.g_fall, _FALL),
        ):
            if own is not None:
                own_curve = np.cumsum(own) if panel is step else own
                panel.plot(lags, own_curve[:shown], color=colour, label=name * (panel is step))
        _draw_band(panel, lags, curve[:shown], std[:shown], _OUTPUT, steps=False)
        panel.set_xlabel(f"lag ({unit})")
    if estimate.normalization == "gain":
        for name, lag, style in (
            ("delay", estimate.delay, ":"),
            ("settled", estimate.settling_time, "--"),
        ):
            label = f"{name}: {round(lag * scale, 2):g} {unit}"
            step.axvline(lag * scale, color=_TRUTH, linestyle=style, linewidth=0.8, label=label)
    step.set_title("Step response", loc="left", fontsize=11)
    place: Any = "lower right" if estimate.normalization == "gain" else "best"
    step.legend(loc=place, edgecolor="none", framealpha=1, fontsize=9)
    _caption(impulse, "Impulse response g" + (" (cut short)" if estimate.truncated else ""))


def _draw_band(
    panel: Axes, x: NDArray[Any], mean: NDArray[Any], std: NDArray[Any], colour: str, steps: bool
) -> None:
    low, high = panel.get_ylim()
    panel.fill_between(
        x,
        mean - _BAND * std,
        mean + _BAND * std,
        step="post" if steps else None,
        color=colour,
        alpha=0.2,
        linewidth=0,
        label="95% band",
    )
    # One level that is barely known must not flatten all the others.
    reach = (high - low) / 2
    wide_low, wide_high = panel.get_ylim()
    panel.set_ylim(max(wide_low, low - reach), min(wide_high, high + reach))


def _caption(panel: Axes, title: str) -> None:
    """The legend goes on the title's line, where it can hide no data."""
    panel.set_title(title, loc="left", fontsize=11)
    panel.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9, borderpad=0
    )
