"""From sums of samples to kWh."""

_WATTS = {"mw": 1e-3, "w": 1.0, "va": 1.0, "kw": 1e3, "kva": 1e3}


def watts_in(unit: str | None) -> float | None:
    """None if it is not a power. No unit is W."""
    return 1e6 if unit == "MW" else _WATTS.get((unit or "W").casefold())


def kwh_per_sample(period: float | None, unit: str | None) -> float | None:
    """For a reading of 1. None without a period, or if the unit is not a power."""
    watts = watts_in(unit)
    return period * watts / 3.6e6 if period and watts else None
