"""A meter's energy totals in kWh, which outlast any change of its period, its unit or its model."""

import secrets

import msgspec

from online_bsi import OnlineDisaggregator


class Totals(msgspec.Struct):
    """The model sums readings. Those sums are turned into kWh here whenever the factor changes.

    All dicts are by the loads' ids.
    """

    series: str = ""
    """A random token in found loads' sensor ids, so that a stream made anew gets new sensors."""
    kwh_per_sample: float | None = None
    earlier_kwh: dict[str, float] = {}
    earlier_sums: dict[str, float] = {}
    """The model's sums that `earlier_kwh` already covers."""

    @staticmethod
    def new() -> "Totals":
        return Totals(series=secrets.token_hex(4))

    def kwh(self, meter: OnlineDisaggregator) -> dict[str, float]:
        factor, earlier = self.kwh_per_sample or 0.0, self.earlier_sums
        return {
            key: self.earlier_kwh.get(key, 0.0) + factor * (total - earlier.get(key, 0.0))
            for key, total in _sums(meter).items()
        }

    def continue_with(
        self, old: OnlineDisaggregator, new: OnlineDisaggregator, kwh_per_sample: float | None
    ) -> None:
        """Counts what `old` has summed at the old factor, and all that `new` adds at this one."""
        self.earlier_kwh, self.earlier_sums = self.kwh(old), _sums(new)
        self.kwh_per_sample = kwh_per_sample

    def raise_to(self, meter: OnlineDisaggregator, least: dict[str, float]) -> None:
        """Makes each total at least what was published before, unless its load may generate."""
        self.continue_with(meter, meter, self.kwh_per_sample)
        metered = {load.id for load in meter.known_loads.values() if load.metered}
        for key, kwh in least.items():
            own = self.earlier_kwh.get(key, 0.0)
            self.earlier_kwh[key] = kwh if key in metered else max(kwh, own)


def ids_of(meter: OnlineDisaggregator) -> dict[str, str]:
    """Returns each part's id by its name."""
    return {name: load.id for name, load in meter.known_loads.items()} | {"other": "other"}


def _sums(meter: OnlineDisaggregator) -> dict[str, float]:
    ids = ids_of(meter)
    return {ids[name]: total for name, total in meter.totals.items()}
