"""When detecting, each level learns its own noise as samples arrive, as West and Harrison do.

Every variance in a belief is a multiple of `h`, which has an inverse-gamma posterior with `ν`
degrees of freedom. So an innovation is a Student t, and a level is its samples' plain mean.

    h ← max(h (ν + e² / S) / (ν + 1), 1),  ν ← discount (ν + 1);  at a switch, h ← 1 and ν ← ν₀
"""

import math

from numba import uint64

from .compiled import inlined, step
from .hypotheses import FREEDOM, SCORE, VOLATILITY, Pool
from .kalman import plus, read, write
from .model import DYNAMIC

FIRST_FREEDOM = 2.0  # ν₀; a new level's noise is nearly unknown
_DISCOUNT = 0.97  # The scale follows the last 30 samples or so.


@inlined
def _rescale(pool: Pool, h: int, volatility: float, end: int) -> None:
    belief, ratio = pool.beliefs[h], volatility / pool.weights[h, VOLATILITY]
    pool.weights[h, VOLATILITY] = volatility
    if ratio != 1:
        for i in range(uint64(end)):
            write(belief, i, plus((-0.0, -0.0, -0.0, -0.0, -0.0), ratio, read(belief, i)))
        for i in range(uint64(DYNAMIC), uint64(end)):
            for j in range(uint64(DYNAMIC), uint64(end)):
                belief[i, j] *= ratio


@step
def reset_scale(pool: Pool, h: int) -> None:
    _rescale(pool, h, 1.0, pool.beliefs.shape[2])
    pool.weights[h, FREEDOM] = FIRST_FREEDOM


@inlined
def learn_scale(pool: Pool, h: int, innovation: float, variance: float, end: int) -> None:
    """Adds the sample's log density to the score. `1 / 4ν` stands for the t's gamma functions."""
    freedom, square = pool.weights[h, FREEDOM], innovation * innovation / variance
    tail = (freedom + 1) * math.log(1 + square / freedom)
    pool.weights[h, SCORE] -= 0.5 * (math.log(variance) + tail) + 0.25 / freedom
    _rescale(
        pool, h, max(pool.weights[h, VOLATILITY] * (freedom + square) / (freedom + 1), 1.0), end
    )
    pool.weights[h, FREEDOM] = _DISCOUNT * (freedom + 1)
