"""What `fit` says of each known input."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from online_bsi import Effect, Estimate

from ..files.options import duration, time_unit
from ..files.recording import Recording
from ..text import printable
from .figures import STATUS_STYLES, time_with_error, with_error


def print_effects(console: Console, estimate: Estimate, recording: Recording) -> None:
    for name, effect in estimate.effects.items():
        console.print(Text(printable(name), "bold"))
        facts = Table.grid(padding=(0, 2))
        facts.add_column()
        facts.add_column(no_wrap=True)
        for heading, text in _facts(name, effect, recording):
            facts.add_row("", heading, text)
        console.print(facts)
        console.print()
    console.print("± is one standard deviation.", style="dim")


def _facts(name: str, effect: Effect, recording: Recording) -> list[tuple[str, str | Text]]:
    if (times := effect.dynamics) is None:
        return [("Not identified", Text(effect.reason, STATUS_STYLES["uncertain"]))]
    given, period = recording.inputs.get(name), recording.period
    of_y = printable(recording.y_unit or f"units of {recording.y_name}")
    of_input = printable(given.unit or "") if given else ""
    # A word has no unit, and its effect is of its being there.
    per = f" per {of_input or 'unit'}" if given else ""
    unit, size = time_unit(times.response_time * period) if period else ("sample", 1.0)
    samples = size / period if period else 1.0
    beyond = ": the response outlasts the record, so it is extrapolated"
    is_slow = 3 * times.response_time > len(effect.part)
    facts: list[tuple[str, str | Text]] = [
        ("Gain", f"{with_error(effect.gain, effect.gain_std)} {of_y}{per}" + beyond * is_slow),
        (
            "Steepest rate",
            f"{with_error(effect.rate * samples, effect.rate_std * samples)} {of_y}"
            f" per {unit.replace('days', 'day')}{per and ',' + per}",
        ),
    ]
    for heading, value, std, typical in (
        ("Time constant", times.time_constant, times.time_constant_std, times.response_time),
        ("Dead time", times.dead_time, times.dead_time_std, max(times.dead_time, 1.0)),
    ):
        facts.append((heading, time_with_error(value, std, typical, period)))
    if given:
        kp, ti = effect.pi(period or 1.0)
        integral = duration(ti) if period else f"{ti:.3g} samples"
        gain = (
            f"{kp:.3g} {of_input or 'units'} per {printable(recording.y_unit or 'unit of error')}"
        )
        facts.append(("PI (SIMC rule)", f"Kp = {gain}, Ti = {integral}"))
    return facts
