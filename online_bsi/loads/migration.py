"""Opens the ledger of a disaggregator's snapshot of format 1.

Its accounts, runs, signatures, edges and toggles all carry over. What it did not keep, the floor
and the state of the edge finder, is worked out from the samples in the model's window.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg import Floats
from ..stored.codec import SnapshotError, built, decoded_array
from ..stream.window import Window
from . import cycles, named
from .catalogue import Catalogue
from .clustering import FoundLoad
from .edges import EdgeFinder, Span
from .given import GivenLoad
from .ledger import Account, Ledger
from .results import Run
from .signature import FALL, POWER, RISE, START


def ledger_of_format_1(old: dict[str, Any], window: Window, min_step: float) -> Ledger:
    try:
        return _ledger(old, window, min_step)
    except (ValueError, TypeError, LookupError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from None


def _ledger(old: dict[str, Any], window: Window, min_step: float) -> Ledger:
    now = window.end
    accounts = {key: _account(each, now) for key, each in old["accounts"].items()}
    ledger = Ledger(_catalogue(old, window, min_step), accounts=accounts)
    ledger.other_total, ledger.runs = old["other_total"], built(list[Run], old["runs"])
    ledger.protected = sorted(key for key, each in accounts.items() if each.name != key)

    given, sizes = ledger.given, built(dict[str, named.Size], old["sizes"])
    given.toggles = built(list[named.Toggle], old["toggles"])
    given.unmeasured = sum(each.last >= old["measured_until"] for each in given.toggles)
    given.recent, given.end = window.samples()[-3 * named.SIDE :].tolist(), now
    found = {load.id: load for load in ledger.catalogue.loads}
    for key, account in accounts.items():
        is_on = old["accounts"][key]["on_since"] is not None
        if account.named:
            size, on = (
                sizes.get(key, named.UNKNOWN),
                is_on if old["accounts"][key]["known"] else None,
            )
            given.adopt(
                key, GivenLoad(size, cycles.fitted_cycle(size, [], np.zeros(0), 0.0), on=on)
            )
            size, powers = size._replace(value=size.shown), given.powers
        else:
            size = account.size = named.Size(found[key].signature.size, found[key].size_std)
            powers = ledger.found_powers
        if is_on:
            powers[key] = size.value

    for index, value in enumerate(window.samples().tolist(), window.first):
        if value == value:
            ledger.floor.add(value)
            if index >= old["booked_until"]:
                ledger.book(index, value)
    return replace(ledger)  # Its lookups are derived again.


def _account(old: dict[str, Any], now: int) -> Account:
    until, on_since = old["published_until"], old["on_since"]
    last_ran = until - 1 if until else None
    return Account(
        old["name"],
        old["named"],
        old["total"],
        last_ran if on_since is None else now - 1,
        on_since=on_since if old["named"] else None,
        published_until=until,
    )


def _catalogue(old: dict[str, Any], window: Window, min_step: float) -> Catalogue:
    finder, now = EdgeFinder(min_step), window.end
    for index, value in enumerate(window.samples().tolist(), window.first):
        if value == value:
            finder.add(index, value)
    finder.edges = [edge for edge in finder.edges if edge.time > old["last_final"] + named.LAG]

    time, step, _, level = decoded_array(old["edges"]).T
    energy = np.append(0.0, level[:-1] * np.diff(time)).cumsum()[: len(time)]
    edges = np.column_stack((time, step, level, energy))
    span = Span.of(edges, float(old["begin"]), now) if len(edges) else None
    loads = []
    for each in old["found"]:
        examples = _examples(decoded_array(each["examples"]))
        watched = now - min(old["begin"], examples.item(0, START))
        loads.append(FoundLoad(examples, float(watched), span.rate if span else 0.0, each["id"]))
    return Catalogue(finder, loads, edges, span)


def _examples(old: Floats) -> Floats:
    """The last column was the overshoot. The size was the mean of the usual rise and fall."""
    examples = old.copy()
    examples[:, POWER] = np.log(np.exp(np.nanmedian(old[:, [RISE, FALL]], axis=0)).mean())
    return examples
