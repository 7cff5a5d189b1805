"""Small dense and banded solvers that call LAPACK directly, on one thread."""

from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_BLOCK = 40  # Below this, a block's Python overhead outweighs its arithmetic.


class _OneThread:
    """Counts the fits under way, so that the last to end restores the host's setting."""

    def __init__(self) -> None:
        self.lock = Lock()
        self.users = 0
        self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self.host_threads: list[int] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.host_threads = [library.get_num_threads() for library in self.libraries]
                for library in self.libraries:
                    library.set_num_threads(1)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                for library, threads in zip(self.libraries, self.host_threads, strict=True):
                    library.set_num_threads(threads)


@cache
def one_thread() -> _OneThread:
    """Returns a context in which BLAS has one thread.

    More gain nothing at these sizes, stall a busy machine, and change the rounding.
    """
    return _OneThread()


def total(values: Floats | Ints) -> float:
    """Returns `values.sum()`, without the wrapper that costs more than a short sum."""
    return float(np.add.reduce(values))


def median(values: Floats) -> float:
    """Returns the median of values with no NaN, several times as fast as `np.median`."""
    ordered = np.sort(values)
    return (ordered.item(len(values) // 2) + ordered.item((len(values) - 1) // 2)) / 2


def lengths(starts: Ints, end: int) -> Ints:
    """Returns the lengths of consecutive spans, of which the last runs up to `end`."""
    return np.concatenate((starts[1:], [end])) - starts


def mean_square(values: Floats, weights: Floats) -> float:
    return float(weights @ values**2) / total(weights)


def cholesky(matrix: Floats) -> Floats:
    """Returns the lower factor of a positive definite matrix, from its upper triangle."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("a precision matrix is not positive definite")
    return np.asarray(factor)


def inverse_root(matrix: Floats) -> tuple[Floats, float]:
    """Returns the lower triangular `R` for which `RᵀR` is the inverse, and the log determinant."""
    factor = cholesky(matrix)
    logdet = 2.0 * total(np.log(factor.diagonal()))
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0], logdet


def inverse_and_logdet(matrix: Floats) -> tuple[Floats, float]:
    root, logdet = inverse_root(matrix)
    return root.T @ root, logdet


def norms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def weighted_variance(values: Floats, weights: Floats) -> float:
    """The `weights` must sum to 1."""
    return float(weights @ (values - weights @ values) ** 2)


def all_pole_filter(a: Floats, forcing: Floats) -> Floats:
    """Runs `y[t] = Σ a[i] y[t-1-i] + forcing[t]` down the first axis.

    This is a banded triangular solve, which spares the slow import of scipy.signal.
    """
    if not len(a):
        return forcing
    band = np.tile(np.concatenate(([1.0], -a)), (len(forcing), 1)).T
    output, _ = lapack.dtbtrs(band, forcing.reshape(len(forcing), -1), uplo="L", diag="U")
    return np.asarray(output).reshape(forcing.shape)


def lagged(signal: Floats, count: int) -> Floats:
    """Returns a view whose row `t` is `signal[t + count - 1], ..., signal[t]`: newest first."""
    signal = np.ascontiguousarray(signal)
    size = signal.itemsize
    shape = (len(signal) - count + 1, count)
    return np.ndarray(shape, signal.dtype, signal, (count - 1) * size, (size, -size))


class BandSolution(NamedTuple):
    solution: Floats
    inverse: Floats  # the inverse's entries inside the band
    logdet: float


class Band:
    """Symmetric banded matrices of one shape, stored as `band[k, d] = matrix[k, k + d]`."""

    def __init__(self, size: int, width: int) -> None:
        self.size, self.width = size, width
        rows, offsets = np.arange(size)[:, None], np.arange(width + 1)
        self.inside = (rows + offsets < size).astype(float)
        self.partner = np.minimum(rows + offsets, size - 1)
        # How often each stored entry occurs in the full matrix.
        self.multiplicity = self.inside * np.where(offsets == 0, 1.0, 2.0)
        self._count = max(1, size // max(width, _BLOCK))
        self._block = max(-(-size // self._count), width)
        self._slots = rows * 2 * self._block + rows % self._block + offsets

    def outer(self, x: Floats) -> Floats:
        return np.asarray(x[:, None] * x.take(self.partner))

    def solve(self, band: Floats, rhs: Floats) -> BandSolution:
        """Solves, and inverts within the band, by a block-tridiagonal sweep in linear time."""
        count, block = self._count, self._block
        slabs = np.zeros((count, block, 2 * block))  # [diagonal block | the block to its right]
        slabs.ravel()[self._slots] = band * self.inside
        for row in range(self.size, count * block):
            slabs[row // block, row % block, row % block] = 1.0
        padded = np.zeros((count * block, *rhs.shape[1:]))
        padded[: self.size] = rhs
        x = padded.reshape(count, block, *rhs.shape[1:])

        logdet, gains = 0.0, []
        for i in range(count):
            inverse, block_logdet = inverse_and_logdet(slabs[i, :, :block])
            logdet += block_logdet
            slabs[i, :, :block] = inverse
            x[i] = inverse @ x[i]
            if i + 1 < count:
                right = slabs[i, :, block:]
                gains.append(inverse @ right)
                slabs[i + 1, :, :block] -= right.T @ gains[i]
                x[i + 1] -= right.T @ x[i]
        for i in range(count - 2, -1, -1):
            x[i] -= gains[i] @ x[i + 1]
            slabs[i, :, block:] = -gains[i] @ slabs[i + 1, :, :block]
            slabs[i, :, :block] -= slabs[i, :, block:] @ gains[i].T
        return BandSolution(padded[: self.size], slabs.ravel()[self._slots] * self.inside, logdet)

    @staticmethod
    def corner(band: Floats, count: int) -> Floats:
        """Returns the last `count` rows and columns in full. They must lie within the band."""
        index = np.arange(len(band) - count, len(band))
        return band[np.minimum.outer(index, index), np.abs(np.subtract.outer(index, index))]
