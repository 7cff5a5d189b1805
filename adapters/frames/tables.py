"""A pandas or polars object as the file reader's table. pandas is imported only if it is used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..files.table import Table


@dataclass(frozen=True)
class Source:
    """The caller's columns as polars Series, with what it takes to answer in their terms."""

    columns: dict[str, pl.Series]
    zones: dict[str, tzinfo]  # of the columns whose stamps have one
    index: Any = None  # a pandas object's
    index_name: str | None = None  # of the last of the columns, which holds that index

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @staticmethod
    def of(data: Any, name: str = "y") -> "Source":
        """`name` is for a Series that has none."""
        data = data.collect() if isinstance(data, pl.LazyFrame) else data
        index = data.index if is_pandas(data) else None
        if isinstance(data, pl.DataFrame):
            named = list(data.to_dict().items())
        elif index is not None and data.ndim == 2:
            named = [(str(label), column) for label, column in data.items()]
        elif is_series(data):
            named = [(name if data.name in (None, "") else str(data.name), data)]
        else:
            raise TypeError(f"expected a pandas or polars frame or Series, got {data!r:.40}")
        if index is not None and index.nlevels > 1:
            named += [(str(label), level) for label, level in index.to_frame().items()]
        if len(columns := dict(named)) < len(named):
            raise ValueError("the frame has two columns of one name")
        if not (named and len(data)):
            raise ValueError("the frame is empty")
        index_name = None
        if index is not None and index.nlevels == 1:
            index_name = unused("index" if index.name is None else str(index.name), columns)
            columns[index_name] = index
        zones = {label: zone for label, each in columns.items() if (zone := _zone_of(each))}
        return Source({k: as_polars(each) for k, each in columns.items()}, zones, index, index_name)

    def plus(self, name: str, values: Any) -> tuple["Source", str]:
        """Adds a column with a value for each row, and returns the name that it got too."""
        if len(column := as_polars(values)) != len(self):
            raise ValueError(
                f"{name} has {len(column):,} values for {len(self):,} rows, and no times of its own"
            )
        name = unused(name, self.columns)
        return replace(self, columns=self.columns | {name: column}), name

    def table(self) -> Table:
        """Rows are numbered from 0, as in the frame."""
        return Table.of(self.columns, np.arange(len(self)), "row")


def is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def is_series(data: Any) -> bool:
    return isinstance(data, pl.Series) or (is_pandas(data) and data.ndim == 1)


def unused(name: str, taken: Mapping[str, Any]) -> str:
    while name in taken:
        name += "_"
    return name


def as_polars(values: Any) -> pl.Series:
    """Converts a column or an index without pyarrow. Stamps with a zone are put in UTC."""
    if isinstance(values, pl.Series):
        return values
    if not hasattr(values, "isna"):
        return pl.Series(values if isinstance(values, np.ndarray) else list(values), strict=False)
    import pandas

    column: Any = pandas.Series(values).infer_objects()
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.to_timestamp()
    kind = column.dtype.kind
    if kind in "mM":
        zone = _zone_of(column)
        unit = "ns" if getattr(column.dt, "unit", "us") == "ns" else "us"
        naive = column.dt.tz_convert("UTC").dt.tz_localize(None) if zone else column
        times = pl.Series(naive.astype(f"{kind}8[{unit}]").to_numpy())
        return times.dt.replace_time_zone("UTC") if zone else times
    if kind in "iu" and not column.hasnans:
        return pl.Series(column.to_numpy(np.int64))
    if kind in "biuf":
        return pl.Series(column.to_numpy(np.float64, na_value=np.nan), nan_to_null=True)
    cells = [None if blank else cell for cell, blank in zip(column, column.isna(), strict=True)]
    if any(isinstance(cell, list | tuple | np.ndarray) for cell in cells[:10]):
        return pl.Series([[]] * len(cells))  # the reader refuses it by its type
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)


def _zone_of(column: Any) -> tzinfo | None:
    if isinstance(column, pl.Series):
        name = getattr(column.dtype, "time_zone", None)
        return ZoneInfo(name) if name else None
    times = getattr(column, "dt", column) if column.dtype.kind == "M" else None
    return getattr(times, "tz", None)
