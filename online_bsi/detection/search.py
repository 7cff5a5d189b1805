"""Finds the switches of a whole record, starting from no model at all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..inference.fitter import ROUTINE
from ..inference.record import whole_record
from ..learning import Learner
from ..linalg import Floats
from ..options import Options
from ..reporting.publish import Frame
from ..reporting.report import report_on
from ..reporting.run_report import RunReport
from ..reporting.system import System
from .instants import Question
from .lookout import Audition, Response
from .texture import Texture

_AUDITION = 3000  # samples
_CHUNK, _OVERLAP = 20_000, 1000  # samples


class Found(NamedTuple):
    switches: list[int]
    least_step: float | None = None  # if the sensor is prompt


def find_switches(
    y: Floats, options: Options, progress: Callable[[float], None], keen: bool = False
) -> Found:
    audition = Audition(y, np.zeros(len(y), np.int64), _AUDITION)
    texture = Texture(keen=keen).extended(y[~np.isnan(y)], keep=len(y))
    lookout = audition.best(texture.abrupt, None, None)

    def switches(samples: Floats, system: System) -> list[int]:
        return Question(samples, [], options.min_step, texture, 2 * options.n).answer(system)

    # The response that its own switches give may be a better one.
    excerpt = audition.units.centre + audition.units.scale * audition.series.y
    for _ in range(2 * (lookout.response.time > 0)):
        record = whole_record(excerpt, switches(excerpt, lookout.system), options.n, False)
        report = report_on(Learner(record, "auto", ROUTINE).cold(), Frame())[1]
        assert not isinstance(report, RunReport)
        response = Response.of_fit(report.system().model, marked=False)
        if response is None or (rival := audition.tried(response)).evidence <= lookout.evidence:
            break
        lookout = rival

    found: list[int] = []
    for start in range(0, len(y), _CHUNK):
        first = max(start - _OVERLAP, 0)
        ours = (first + at for at in switches(y[first : start + _CHUNK + _OVERLAP], lookout.system))
        # One near the boundary may come out on either side of it.
        earliest = max(start - 20, found[-1] + 20 if found else 0)
        found += [at for at in ours if earliest <= at < start + _CHUNK]
        progress(min((start + _CHUNK) / len(y), 1.0))
    return Found(
        found, None if lookout.response.time else max(texture.material_step, options.min_step)
    )
