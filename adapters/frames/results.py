"""The core's results, with their times in the units of the caller's index."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from online_bsi import Disaggregation, Dynamics, Estimate, views
from online_bsi.effect import PI, Effect
from online_bsi.timing import Period, checked_period

from .grid import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedEffect(Effect):
    """An `Effect` whose `dynamics` are in the index's units, and which knows the period."""

    _in_samples: Effect = field(repr=False)
    _grid: Grid = field(repr=False)

    @classmethod
    def of(cls, effect: Effect, grid: Grid) -> Self:
        own = {each.name: getattr(effect, each.name) for each in fields(effect)}
        return cls(**own, _in_samples=effect, _grid=grid)

    @property
    def dynamics(self) -> Dynamics | None:
        return _timed(self._in_samples.dynamics, self._grid)

    def transfer_function(self, period: Period | None = None) -> Any:
        return self._in_samples.transfer_function(_period(period, self._grid))

    def pi(self, period: Period | None = None) -> PI:
        return self._in_samples.pi(_period(period, self._grid))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TimedEstimate(Estimate):
    """An `Estimate` whose `dynamics`, `delay` and `settling_time` are in the index's units.

    Positions, such as `switches`, count the rows of `to_frame()`.
    """

    in_samples: Estimate
    """The same estimate, with every time counted in samples."""
    _grid: Grid

    @classmethod
    def of(cls, estimate: Estimate, grid: Grid) -> Self:
        timed: dict[str, Any] = {
            "delay": grid.duration(estimate.delay),
            "settling_time": grid.duration(estimate.settling_time),
            "effects": {
                name: TimedEffect.of(each, grid) for name, each in estimate.effects.items()
            },
        }
        return cls(**vars(estimate) | timed, in_samples=estimate, _grid=grid)

    @property
    def period(self) -> Any:
        """The time from one sample to the next."""
        return self._grid.duration(1)

    @property
    def switch_times(self) -> Any:
        return self._grid.times(list(self.switches))

    @property
    def dynamics(self) -> Dynamics | None:
        return _timed(self.in_samples.dynamics, self._grid)

    def transfer_function(self, period: Period | None = None) -> Any:
        """As `Estimate.transfer_function`, but the period is the data's unless one is given."""
        return self.in_samples.transfer_function(_period(period, self._grid))

    def plot(self, t: ArrayLike | None = None, truth: ArrayLike | None = None) -> Any:
        """As `Estimate.plot`, but over the data's times unless others are given."""
        grid = self._grid
        if t is None and grid.period:
            t = np.array(list(grid.times())) if grid.kind == "dates" else grid.t
        return self.in_samples.plot(t, truth)

    def to_frame(self) -> Any:
        """Return `y`, `y_fit`, `u`, `u_std` and `switch` on the time grid."""
        return self._grid.frame(views.estimate_columns(self.in_samples))

    def _summary(self) -> views.Summary:
        dynamics = self.in_samples.dynamics
        unit = self._grid.unit_for(dynamics.response_time if dynamics else 1.0)
        return views.estimate_summary(self.in_samples, unit)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TimedDisaggregation(Disaggregation):
    """A `Disaggregation` that knows its times, and so its energies."""

    _grid: Grid
    _kwh_per_sample: float | None

    @classmethod
    def of(cls, result: Disaggregation, grid: Grid, watts: float) -> Self:
        """`watts` is the readings' unit in W."""
        kwh = grid.period and grid.period * watts / 3.6e6
        return cls(**vars(result), _grid=grid, _kwh_per_sample=kwh)

    def to_frame(self) -> Any:
        """Return the parts on the time grid. Each row adds up to its reading."""
        return self._grid.frame(self.parts)

    def loads_frame(self) -> Any:
        """Return a row for each load and for "other", with its kWh, share, size and runs."""
        columns = views.loads_columns(self, self._kwh_per_sample)
        del columns["total"]
        table = self._grid.table(columns)
        return table.set_index("load") if self._grid.library == "pandas" else table

    def runs_frame(self) -> Any:
        """Return a row for each run, with its load, start, end, size and kWh."""
        grid, runs = self._grid, self.runs
        t = np.append(grid.t, grid.t[-1] + grid.step)
        totals = np.array([np.nansum(self.parts[run.load][run.start : run.end]) for run in runs])
        return grid.table(
            {
                "load": [run.load for run in runs],
                "start": grid.labels(t[[run.start for run in runs]]),
                "end": grid.labels(t[[run.end for run in runs]]),
                "size": [run.size for run in runs],
                "kwh": totals * (self._kwh_per_sample or np.nan),
            }
        )

    def _summary(self) -> views.Summary:
        return views.loads_summary(self, self._kwh_per_sample)


def _period(given: Period | None, grid: Grid) -> float:
    return checked_period(grid.duration(1) if given is None else given)


def _timed(dynamics: Dynamics | None, grid: Grid) -> Dynamics | None:
    if dynamics is None:
        return None
    return Dynamics(**{name: grid.duration(time) for name, time in asdict(dynamics).items()})
