"""The module names under which the first release pickled a stream, inside river's estimators."""

import sys
from types import ModuleType

from . import grid, snapshot, stream, timeline


def keep_pickles_opening() -> None:
    former = ModuleType("online_bsi.adapters.stream")
    vars(former).update(Stream=stream.Stream, _Anchor=snapshot.Anchor)
    for name, module in (("stream", former), ("timeline", timeline), ("grid", grid)):
        sys.modules.setdefault(f"online_bsi.adapters.{name}", module)
