"""The health counts and each stream's state, for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from online_bsi import Estimate

from .board import Board
from .outlook import Lags, lags

_STATUSES = ("warming_up", "ok", "uncertain", "poor_fit", "stale", "refused")
_NOW = ("streams", "stale", "backlog", "behind", "uptime", "slowest_refit_seconds")
_GAUGES = {
    "level": ("level", "The estimated input"),
    "level_std": ("level_std", "The level's standard deviation"),
    "age": ("age_seconds", "The time since the last sample"),
    "backlog": ("stream_backlog", "Messages that wait to be learned"),
    "problem": ("problem", "1 from a change until the recovery"),
}
_COUNTERS = ("missing", "repeats", "refused", "events")
_TIMES = {
    "time_constant": "The time constant",
    "response_time": "The time to 63% of a step",
    "dead_time": "The dead time",
}


class Metrics(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board
        self._lags: dict[str, tuple[Estimate, Lags]] = {}

    def collect(self) -> Iterator[Metric]:
        health, rows = self._board.health, self._board.overview.rows
        for key in health.__struct_fields__:
            kind = GaugeMetricFamily if key in _NOW else CounterMetricFamily
            name = "uptime_seconds" if key == "uptime" else key
            yield kind(f"online_bsi_{name}", f"`{key}` of health/", getattr(health, key))
        for key, (name, meaning) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"online_bsi_{name}", meaning, labels=["stream"])
            for row in rows:
                if (value := getattr(row, key)) is not None:
                    gauge.add_metric([row.stream], bool(value) if key == "problem" else value)
            yield gauge
        for key in _COUNTERS:
            name = f"online_bsi_stream_{key}"
            counter = CounterMetricFamily(name, f"`{key}` of overview/", labels=["stream"])
            for row in rows:
                counter.add_metric([row.stream], getattr(row, key))
            yield counter
        status = GaugeMetricFamily(
            "online_bsi_status", "1 for the present one", labels=["stream", "status"]
        )
        for row in rows:
            for each in _STATUSES:
                status.add_metric([row.stream, each], row.status == each)
        yield status
        yield from self._times()
        yield from self._loads()

    def _times(self) -> Iterator[Metric]:
        """Only a stream with a period has times in seconds."""
        timed = self._board.timed_estimates
        self._lags = {name: self._with_lags(name, estimate) for name, estimate, _ in timed}
        for key, meaning in _TIMES.items():
            own = GaugeMetricFamily(f"online_bsi_{key}_seconds", meaning, labels=["stream"])
            known = GaugeMetricFamily(
                f"online_bsi_effect_{key}_seconds",
                f"{meaning}, for a known input",
                labels=["stream", "input"],
            )
            for stream, _, period in timed:
                for name, dynamics in self._lags[stream][1].items():
                    seconds = getattr(dynamics, key) * period
                    if name is None:
                        own.add_metric([stream], seconds)
                    else:
                        known.add_metric([stream, name], seconds)
            yield from (own, known)

    def _with_lags(self, name: str, estimate: Estimate) -> tuple[Estimate, Lags]:
        """They take a fit of their own, so they are kept until the stream's next estimate."""
        kept = self._lags.get(name)
        return kept if kept and kept[0] is estimate else (estimate, lags(estimate))

    def _loads(self) -> Iterator[Metric]:
        """The energy is a gauge, because a generator's falls."""
        floor = GaugeMetricFamily("online_bsi_always_on", "The always-on floor", labels=["stream"])
        labels = ["stream", "load"]
        power = GaugeMetricFamily("online_bsi_part", "A load's share of the level", labels=labels)
        energy = GaugeMetricFamily("online_bsi_part_kwh", "A load's total energy", labels=labels)
        for body in self._board.parts:
            if body.always_on is not None:
                floor.add_metric([body.stream], body.always_on)
            for gauge, values in ((power, body.parts), (energy, body.kwh or {})):
                for name, value in values.items():
                    gauge.add_metric([body.stream, name], value)
        yield from (floor, power, energy)
