"""A step response in a control engineer's terms. Time `k + 1` goes with `steps[k]`."""

import math
from dataclasses import dataclass

import numpy as np

from .linalg import Floats, norms

_RISEN = 1 - 1 / math.e
_POINTS = 200  # of the step response are enough to fit two parameters
_ITERATIONS = 12  # of Gauss–Newton at most; it starts near the answer
_QUICKEST = 0.05  # samples; a quicker lag looks the same


@dataclass(frozen=True)
class Dynamics:
    """In samples, each with its standard deviation."""

    response_time: float
    """Until the step response reaches 63.2%, the dead time included."""
    response_time_std: float
    time_constant: float
    """With `dead_time`, of the nearest first-order lag with a delay."""
    time_constant_std: float
    dead_time: float
    dead_time_std: float


def nearest_lag(steps: Floats, std: Floats, root: Floats | None = None) -> Dynamics:
    """Errors in a step response move all of it one way, so the bands come from `steps ± std`.

    The `root` of its covariance, where that is known, gives the lag's own bands exactly.
    """
    rise = _crossing(steps, _RISEN)
    end = min(len(steps), math.ceil(4 * rise) + 3)
    lags = np.unique(np.linspace(0, end - 1, _POINTS).astype(int))
    time = max(1.5 * (rise - _crossing(steps, 0.283)), _QUICKEST)
    time, dead, slopes = _fitted(lags + 1.0, steps[lags], time, max(rise - time, 0.0))
    if steps.max() < _RISEN:
        rise = time + dead

    spread = (_crossing(steps - std, _RISEN) - _crossing(steps + std, _RISEN)) / 2
    rise_std = max(spread, float(np.interp(rise - 1, lags, std[lags])) * time * math.e)
    # One error shifts the whole response by `std`, and the other tilts it about its middle.
    tilt = np.sign(lags + 1 - (dead + time / 2))
    moves = np.linalg.pinv(slopes) @ np.column_stack((std[lags], std[lags] * tilt / 2))
    time_std, dead_std = np.hypot(*moves.T).tolist()
    time_std = min(max(time_std, rise_std - dead_std), math.hypot(rise_std, dead_std))
    if root is not None:
        time_std, dead_std = norms(np.linalg.pinv(slopes) @ root[lags]).tolist()
    # A response that is over within a sample could have happened at any time in it.
    unseen = math.exp(-time) / math.sqrt(12)
    rise_std, time_std, dead_std = np.hypot([rise_std, time_std, dead_std], unseen).tolist()
    return Dynamics(rise, rise_std, time, time_std, dead, dead_std)


def _crossing(steps: Floats, height: float) -> float:
    """Returns the interpolated time at which `steps` first reaches `height`, or else its length."""
    k = int(np.argmax(steps >= height))
    if steps[k] < height:
        return float(len(steps))
    before = steps[k - 1] if k else 0.0
    return k + float((height - before) / (steps[k] - before))


def _fitted(t: Floats, steps: Floats, time: float, dead: float) -> tuple[float, float, Floats]:
    """Gauss–Newton on `1 − exp(−(t − dead) / time)`. Returns those two, and the slopes by each."""
    best = (math.inf, time, dead, np.zeros((len(t), 2)))
    for _ in range(_ITERATIONS):
        age = np.maximum(t - dead, 0.0) / time
        left = np.exp(-age)
        errors = steps - 1 + left
        slopes = np.column_stack((age, np.sign(age))) * (-left / time)[:, None]
        if (cost := float(errors @ errors)) >= best[0]:
            time, dead = (time + best[1]) / 2, (dead + best[2]) / 2
            continue
        settled, best = cost > 0.999 * best[0], (cost, time, dead, slopes)
        if settled:
            break
        move = np.linalg.lstsq(slopes, errors)[0]
        if dead + move[1] < 0:
            move = np.append(np.linalg.lstsq(slopes[:, :1], errors + dead * slopes[:, 1])[0], -dead)
        time = max(time + min(max(move.item(0), -time / 2), time), _QUICKEST)
        dead += min(move.item(1), time + 1)
    return best[1:]
