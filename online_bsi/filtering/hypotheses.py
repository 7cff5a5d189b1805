"""The beam's hypotheses: how they are held, copied, pruned and summed up."""

import math
from typing import NamedTuple

from numba import uint64

from ..linalg import Floats, Ints
from .compiled import inlined, step
from .model import DISTURBANCE, DYNAMIC, LAG, SECTION

WIDTH = 6  # This many hypotheses outlive a sample, and as many again that are on trial.
ROOM = 3 * WIDTH + 4  # The pool also holds their children.
DEAD = -math.inf  # the score of a free place
HOPELESS = 45.0  # nats behind the best, at which a hypothesis is dropped
_MINOR = 3.0  # nats behind the best, at which it no longer moves the level

# The columns of `Pool.tags`.
KIND = 0  # the class of the newest level
MOVE = 1  # at the last sample
PARENT = 2  # the place of the hypothesis that this one came from, at the last sample
SPIKES = 3  # in a row
IS_NOVEL = 4  # the newest level is novel
TRIAL = 5  # that level's switch is unmarked, and has not yet repaid its cost
JUMPED = 6  # the index of the last jump

# The columns of `Pool.weights`.
SCORE = 0  # the log weight, which is 0 for the best
VOLATILITY = 1
FREEDOM = 2  # the degrees of freedom of the noise's scale, when detecting
BURSTS = 3  # a fading count of recent spikes

# The entries of a beam's summary.
LEVEL = 0
VARIANCE = 1  # of the level
SURPRISE = 2  # the best hypothesis's last innovation, in standard deviations
BIAS = 3  # a running mean of the surprises, scaled to unit variance
EXPECTED = 4  # the variance of that innovation
EVIDENCE = 5  # the best path's log probability
SAMPLE = 6  # the last one


class Pool(NamedTuple):
    """The hypotheses. Each array has a row for each of `ROOM` places."""

    beliefs: Floats
    starts: Ints  # the first index of each level in the state
    tags: Ints
    weights: Floats


@inlined
def _copy(source: Floats | Ints, target: Floats | Ints) -> None:
    """Assigning to a slice could allocate, which a kernel cannot."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@step
def spawn(pool: Pool, parent: int, move: int, score: float) -> int:
    """Copies a hypothesis to a free place, or over a less likely child. Returns that, or -1."""
    beliefs, starts, tags, weights = pool
    place, worst = -1, score
    for h in range(ROOM):
        if weights[h, SCORE] == DEAD:
            place = h
            break
        if weights[h, SCORE] < worst and tags[h, PARENT] != h and h != parent:
            place, worst = h, weights[h, SCORE]
    if place >= 0:
        _copy(beliefs[parent], beliefs[place])
        _copy(starts[parent], starts[place])
        _copy(tags[parent], tags[place])
        _copy(weights[parent], weights[place])
        tags[place, MOVE] |= move
        weights[place, SCORE] = score
    return place


@inlined
def _predict_alike(pool: Pool, one: int, other: int, settled_at: int, detecting: bool) -> bool:
    """True if the two would predict about the same from here on, so that one is redundant.

    A minor hypothesis need only agree until the next mark. A level that began by `settled_at` has
    pushed the older ones out of the taps.
    """
    minor = not detecting and abs(pool.weights[one, SCORE] - pool.weights[other, SCORE]) > _MINOR
    if pool.tags[one, KIND] != pool.tags[other, KIND] and not minor:
        return False
    a, b, size, starts = pool.beliefs[one], pool.beliefs[other], pool.beliefs.shape[2], pool.starts
    slots, apart = starts.shape[1], 1.0 if minor else 0.3  # standard deviations
    first, end = size - slots if minor and slots else DYNAMIC, size - slots + (slots > 0)
    for slot in range(0 if minor else slots - 2):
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
    """Returns the number of places up to the last live one. New hypotheses take the first free."""
    while used > 1 and scores[uint64(used - 1)] == DEAD:
        used -= 1
    return used


@inlined
def prune(
    pool: Pool, used: int, best: int, t: int, taps: int, hopeless: float, detecting: bool
) -> None:
    """Drops the hopeless, the redundant and then the surplus, and makes the best score 0."""
    weights, tags, settled, tried = pool.weights, pool.tags, 0, 0
    top = weights[best, SCORE]
    for h in range(uint64(used)):
        score = weights[h, SCORE] - top
        alive, trial = score > -hopeless, tags[h, TRIAL] & (score < -_MINOR)
        weights[h, SCORE], tags[h, TRIAL] = score if alive else DEAD, trial
        settled, tried = settled + (alive & (1 - trial)), tried + (alive & trial)
    if settled > WIDTH or (settled + tried > 1 and t % 8 == 0):
        settled, tried = _merge(pool, used, settled, tried, t - taps + 1, detecting)
    for _ in range(settled - WIDTH):
        _drop_least(pool, used, 0, t)
    for _ in range(tried - WIDTH):
        _drop_least(pool, used, 1, t)


@step
def _merge(
    pool: Pool, used: int, settled: int, tried: int, settled_at: int, detecting: bool
) -> tuple[int, int]:
    """Drops the worse of any two that predict alike. Returns the two counts that are left."""
    scores, trial = pool.weights[:, SCORE], pool.tags[:, TRIAL]
    for h in range(used):
        for other in range(h if scores[h] > DEAD else 0):
            if min(scores[h], scores[other]) > DEAD and _predict_alike(
                pool, h, other, settled_at, detecting
            ):
                worse = other if scores[other] < scores[h] else h
                scores[worse] = DEAD
                settled, tried = settled - 1 + trial[worse], tried - trial[worse]
    return settled, tried


@step
def _drop_least(pool: Pool, used: int, trial: int, t: int) -> None:
    """Drops the least likely of those that are on trial, or of those that are not.

    A slow switch needs time to show. So trials at multiples of a high power of 2 are kept
    longer, which thins them evenly as they age.
    """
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
def _level(belief: Floats, newest: int, detecting: bool) -> float:
    return belief[-1, newest] + detecting * belief[-1, DISTURBANCE]  # type: ignore[no-any-return]


@step
def summarise(pool: Pool, summary: Floats, detecting: bool) -> None:
    """Sums up the level. A minor hypothesis widens its band, but does not move its mean.

    Where nobody marks the switches, a disturbance cannot be told from the input, and counts as it.
    """
    beliefs, scores, size = pool.beliefs, pool.weights[:, SCORE], pool.beliefs.shape[2]
    newest, mean, mass = size - pool.starts.shape[1], 0.0, 0.0
    for h in range(ROOM):
        if scores[h] > -_MINOR:
            weight = math.exp(scores[h])
            mean, mass = mean + weight * _level(beliefs[h], newest, detecting), mass + weight
    mean, variance, mass = mean / mass, 0.0, 0.0
    for h in range(ROOM):
        if scores[h] > DEAD:
            weight, off = math.exp(scores[h]), _level(beliefs[h], newest, detecting) - mean
            variance, mass = (
                variance + weight * (beliefs[h, newest, newest] + off**2),
                mass + weight,
            )
    summary[LEVEL], summary[VARIANCE] = mean, max(variance / mass, 0.0)
