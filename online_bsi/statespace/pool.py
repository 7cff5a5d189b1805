"""The beam's hypotheses: how they are held, copied, pruned and summed up."""

import math
from typing import NamedTuple

from numba import uint64

from ..linalg import Floats, Ints
from .compiled import copy_item, inlined, step
from .model import DISTURBANCE, DYNAMIC, LAG, SECTION

WIDTH = 6  # hypotheses that outlive a sample, and as many again on trial
ROOM = 3 * WIDTH + 4  # with their children
DEAD = -math.inf
HOPELESS = 45.0  # nats behind the best
_FAINT = 3.0  # nats behind the best
_ALIKE = 0.3  # standard deviations

# The columns of `Pool.tags`: the class, the last move, the parent, the spikes in a row, whether
# its level is novel, whether that is on trial (unmarked, and yet to repay its cost), and the
# sample of its last jump.
KIND, MOVE, PARENT, SPIKES, UNSEEN, TRIAL, JUMPED = range(7)
# Of `Pool.weights`: the log weight, which is 0 for the best; h; ν; and a fading count of spikes.
SCORE, VOLATILITY, FREEDOM, BURSTS = range(4)
# The summary: the level and its variance; the best hypothesis's last surprise, their running mean
# and its last innovation's variance; the best path's log probability; and the last sample.
LEVEL, VARIANCE, SURPRISE, DRIFT, EXPECTED, EVIDENCE, SAMPLE = range(7)


class Pool(NamedTuple):
    """Each has a first axis of `ROOM`."""

    beliefs: Floats
    starts: Ints
    tags: Ints
    weights: Floats


@step
def spawn(pool: Pool, parent: int, move: int, score: float) -> int:
    """Copy a hypothesis to a free place, or over a less likely newborn. -1 if there is neither."""
    beliefs, starts, tags, weights = pool
    place, worst = -1, score
    for h in range(ROOM):
        if weights[h, SCORE] == DEAD:
            place = h
            break
        if weights[h, SCORE] < worst and tags[h, PARENT] != h and h != parent:
            place, worst = h, weights[h, SCORE]
    if place >= 0:
        copy_item(beliefs, parent, place)
        for slot in range(starts.shape[1]):
            starts[place, slot] = starts[parent, slot]
        copy_item(tags, parent, place)
        copy_item(weights, parent, place)
        tags[place, MOVE] |= move
        weights[place, SCORE] = score
    return place


@inlined
def _alike(pool: Pool, one: int, other: int, settled_at: int, watchful: bool) -> bool:
    """Would the two predict the same from here on? For one that has faded, until the next mark.

    A level that began by `settled_at` has pushed the older ones out of the taps.
    """
    faded = not watchful and abs(pool.weights[one, SCORE] - pool.weights[other, SCORE]) > _FAINT
    if pool.tags[one, KIND] != pool.tags[other, KIND] and not faded:
        return False
    a, b, size, starts = pool.beliefs[one], pool.beliefs[other], pool.beliefs.shape[2], pool.starts
    slots, apart = starts.shape[1], 1.0 if faded else _ALIKE
    first, end = size - slots if faded and slots else DYNAMIC, size - slots + (slots > 0)
    for slot in range(0 if faded else slots - 2):
        end += max(starts[one, slot], starts[other, slot]) > settled_at
    for i in range(end):
        if i >= first or i in (SECTION, LAG):
            low, high = min(a[i, i], b[i, i]), max(a[i, i], b[i, i])
            if high > 3 * low + 1e-300 or (a[size, i] - b[size, i]) ** 2 > apart**2 * high:
                return False
    return True


@inlined
def likeliest(scores: Floats) -> int:
    best, top = 0, DEAD
    for h in range(len(scores)):
        if scores[h] > top:
            best, top = h, scores[h]
    return best


@inlined
def in_use(scores: Floats, used: int) -> int:
    """How many places there are up to the last that is alive. New hypotheses take the first."""
    while used > 1 and scores[uint64(used - 1)] == DEAD:
        used -= 1
    return used


@inlined
def prune(
    pool: Pool, used: int, best: int, t: int, taps: int, hopeless: float, watchful: bool
) -> None:
    """Drop the hopeless, the worse of any twins, and then the surplus. The best's score is 0."""
    weights, tags, settled, tried = pool.weights, pool.tags, 0, 0
    top = weights[best, SCORE]
    for h in range(uint64(used)):
        score = weights[h, SCORE] - top
        alive, trial = score > -hopeless, tags[h, TRIAL] & (score < -_FAINT)
        weights[h, SCORE], tags[h, TRIAL] = score if alive else DEAD, trial
        settled, tried = settled + (alive & (1 - trial)), tried + (alive & trial)
    if settled > WIDTH or (settled + tried > 1 and t % 8 == 0):
        settled, tried = _merge(pool, used, settled, tried, t - taps + 1, watchful)
    for _ in range(settled - WIDTH):
        _drop_least(pool, used, 0, t)
    for _ in range(tried - WIDTH):
        _drop_least(pool, used, 1, t)


@step
def _merge(
    pool: Pool, used: int, settled: int, tried: int, settled_at: int, watchful: bool
) -> tuple[int, int]:
    scores, trial = pool.weights[:, SCORE], pool.tags[:, TRIAL]
    for h in range(used):
        for other in range(h if scores[h] > DEAD else 0):
            if min(scores[h], scores[other]) > DEAD and _alike(
                pool, h, other, settled_at, watchful
            ):
                worse = other if scores[other] < scores[h] else h
                scores[worse] = DEAD
                settled, tried = settled - 1 + trial[worse], tried - trial[worse]
    return settled, tried


@step
def _drop_least(pool: Pool, used: int, trial: int, t: int) -> None:
    """A slow switch needs time to show, so an older trial on a round instant stands for others."""
    worst, least = 0, math.inf
    for h in range(used):
        rank = pool.weights[h, SCORE]
        if rank > DEAD and pool.tags[h, TRIAL] == trial:
            if trial:
                start = pool.starts[h, 0]
                rank += math.log(min(start & -start, t - start) + 1)
            if rank <= least:
                worst, least = h, rank
    pool.weights[worst, SCORE] = DEAD


@inlined
def _level(belief: Floats, newest: int, watchful: bool) -> float:
    return belief[-1, newest] + watchful * belief[-1, DISTURBANCE]  # type: ignore[no-any-return]


@step
def summarise(pool: Pool, summary: Floats, watchful: bool) -> None:
    """The mixture's level. A faint hypothesis widens the band, but does not pull on the mean.

    Where nobody marks the switches, a disturbance cannot be told from the input, and counts as it.
    """
    beliefs, scores, size = pool.beliefs, pool.weights[:, SCORE], pool.beliefs.shape[2]
    newest, mean, mass = size - pool.starts.shape[1], 0.0, 0.0
    for h in range(ROOM):
        if scores[h] > -_FAINT:
            weight = math.exp(scores[h])
            mean, mass = mean + weight * _level(beliefs[h], newest, watchful), mass + weight
    mean, variance, mass = mean / mass, 0.0, 0.0
    for h in range(ROOM):
        if scores[h] > DEAD:
            weight, off = math.exp(scores[h]), _level(beliefs[h], newest, watchful) - mean
            variance, mass = (
                variance + weight * (beliefs[h, newest, newest] + off**2),
                mass + weight,
            )
    summary[LEVEL], summary[VARIANCE] = mean, max(variance / mass, 0.0)
