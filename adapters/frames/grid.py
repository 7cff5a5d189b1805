"""The samples' times in the caller's terms: dates, durations or numbers, in pandas or polars."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from online_bsi.timing import seconds
from online_bsi.views import TimeUnit

from ..files.options import time_unit
from ..files.time_units import Scale
from .tables import unused


@dataclass(frozen=True, eq=False)
class Grid:
    """The time of each sample, and the type in which the caller gave it."""

    t: NDArray[np.float64]  # seconds, or counts where nothing gives a period
    step: float  # between samples, in the same unit
    period: float | None  # seconds
    kind: Literal["dates", "durations", "numbers"]
    scale: Scale  # from the caller's numbers to `t`; it says whether `t` is Unix time
    counts: bool  # the numbers only count rows
    zone: tzinfo | None
    name: str | None
    given: pl.Series  # the caller's own times, sorted; empty unless they are typed
    in_seconds: bool  # they were a pandas index in seconds, which polars cannot hold
    library: Literal["pandas", "polars"]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return False
        arrays = {"t": None, "given": None}
        alike = vars(self) | arrays == vars(other) | arrays
        return alike and np.array_equal(self.t, other.t)

    def times(self, samples: Any = slice(None)) -> Any:
        """Returns the times of the samples, as a pandas Index or a polars Series."""
        return self.labels(self.t[samples])

    def labels(self, t: NDArray[np.float64]) -> Any:
        values, dtype = self._as_given(self._plain(t)), self.given.dtype
        if self.library == "polars":
            column = pl.Series(self.name or "time", values)
            if self.zone:
                column = column.dt.replace_time_zone("UTC").dt.convert_time_zone(str(self.zone))
            return column.cast(dtype) if dtype == column.dtype.base_type() else column
        import pandas

        index: Any = pandas.Index(values, name=self.name)
        if self.kind != "numbers":
            index = index.as_unit(getattr(dtype, "time_unit", "us"))
            if self.in_seconds and (index.as_unit("s") == index).all():
                index = index.as_unit("s")
        return index.tz_localize("UTC").tz_convert(self.zone) if self.zone else index

    def _plain(self, t: NDArray[np.float64]) -> NDArray[Any]:
        if self.kind == "dates":  # a float holds Unix time to a microsecond
            return np.rint(t * 1e6).astype(np.int64).view("M8[us]")
        if self.kind == "durations":
            return np.rint(t * 1e9).astype(np.int64).view("m8[ns]")
        values = (t - self.scale.origin) / self.scale.unit
        whole = np.allclose(values, np.rint(values), rtol=1e-15, atol=1e-6)
        integers = whole and not self.given.dtype.is_float()
        return np.rint(values).astype(np.int64) if integers else values

    def _as_given(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undoes the rounding of the caller's own times, so that results join onto their data."""
        if len(self.given) < 2 or self.given.dtype == pl.Time:
            return values
        given = self.given.to_numpy()
        slack = np.diff(self._plain(self.t[0] + np.array([0, self.step / 1000])))[0]
        nearest = given[np.searchsorted(given, values - slack).clip(max=len(given) - 1)]
        return np.where(np.abs(nearest - values) <= slack, nearest, values)

    def duration(self, samples: float) -> Any:
        """Returns a number of samples as a `timedelta`, or as a number in the index's own unit."""
        if self._in_own_unit:
            return samples * self.step / self.scale.unit
        if self.library == "polars":
            return timedelta(seconds=samples * self.step)
        import pandas

        return pandas.Timedelta(samples * self.step, "s")

    def unit_for(self, samples: float) -> TimeUnit:
        """Returns the unit in which to show a time of about so many samples."""
        if self.period is None:
            return TimeUnit()
        if self._in_own_unit:
            return TimeUnit(f"in units of {self.name or 'the index'}", self.duration(1))
        name, size = time_unit(samples * self.step)
        return TimeUnit(name, self.step / size)

    @property
    def _in_own_unit(self) -> bool:
        return self.kind == "numbers" and not (self.counts and self.period)

    def seconds_at(self, stamp: Any) -> float:
        """Returns a stamp of the caller's in the terms of `t`."""
        if isinstance(stamp, timedelta | np.timedelta64):
            if self.kind == "durations":
                return float(seconds(stamp))
        elif isinstance(stamp, numbers.Real):
            if self.kind == "numbers":
                return self.scale.origin + float(stamp) * self.scale.unit
        elif self.scale.dated and isinstance(stamp, str | date | np.datetime64):
            moment = as_datetime(stamp)
            if moment.tzinfo and self.kind == "dates" and not self.zone:
                raise ValueError(f"the stamp {stamp} has a time zone, but the data's have none")
            return in_zone(moment, self.zone or UTC).timestamp()
        raise TypeError(f"{stamp!r:.60} is not a stamp like {self.times([0])[0]!r}")

    def frame(self, columns: Mapping[str, Any]) -> Any:
        """Returns a frame with a row for each sample. In polars, the time is its first column."""
        if self.library == "pandas":
            return self.table(columns).set_axis(self.times())
        times = self.times()
        return self.table(columns).insert_column(0, times.alias(unused(times.name, columns)))

    def table(self, columns: Mapping[str, Any]) -> Any:
        if self.library == "polars":
            return pl.DataFrame(dict(columns)).fill_nan(None)
        import pandas

        return pandas.DataFrame(columns, copy=True)


def as_datetime(stamp: str | date | np.datetime64) -> datetime:
    if isinstance(stamp, str | np.datetime64):
        return datetime.fromisoformat(str(stamp))
    return stamp if isinstance(stamp, datetime) else datetime.combine(stamp, time())


def in_zone(moment: datetime, zone: tzinfo) -> datetime:
    """Gives the zone to a moment that has none. pytz's zones need their own method for that."""
    if moment.tzinfo:
        return moment
    localize = getattr(zone, "localize", None)
    return localize(moment) if localize else moment.replace(tzinfo=zone)
