"""Numbers as the terminal shows them."""

import math
import sys
from collections.abc import Sequence

from ..files.options import time_unit

STATUS_STYLES = {
    "ok": "bold green",
    "uncertain": "bold yellow",
    "poor_fit": "bold red",
    "warming_up": "dim",
    "stale": "bold magenta",
    "refused": "bold red",
}
_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.,-~=*#"


def with_error(value: float, std: float, sign: str = "") -> str:
    """To the digits that the error bar leaves meaningful."""
    if not 1e-6 < std < 1e7:
        return f"{value:{sign}.6g} ± {std:.2g}"
    decimals = max(0, 1 - math.floor(math.log10(std)))
    return f"{value:{sign}.{decimals}f} ± {std:.{decimals}f}"


def time_with_error(samples: float, std: float, typical: float, period: float | None) -> str:
    """In the unit that suits the `typical` time."""
    unit, size = time_unit(typical * period) if period else ("samples", 1.0)
    scale = (period or 1.0) / size
    return f"{with_error(samples * scale, max(std, 0.01) * scale)} {unit}"


def sparkline(values: Sequence[float | None], span: tuple[float, float] | None = None) -> str:
    """One bar for each value, and a blank for None.

    >>> sparkline([0, 1, None, 7])
    '▁▂ █'
    """
    known = [value for value in values if value is not None]
    low, high = span or (min(known, default=0.0), max(known, default=0.0))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    bars = _PLAIN_BARS if b"?" in _BARS.encode(encoding, "replace") else _BARS
    top = len(bars) - 1

    def bar(value: float) -> str:
        height = (value - low) / (high - low) if 0 < high - low < math.inf else 0.5
        return bars[min(max(round(height * top), 0), top)]

    return "".join(" " if value is None else bar(value) for value in values)
