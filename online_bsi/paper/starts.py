"""Fixed starting points for EM. One random start collapses in a fifth of the paper's runs."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_toeplitz

from ..linalg import Floats, all_pole_filter
from ..signals import Units
from . import em
from .kernel import Kernel, to_increments
from .levels import LevelPrior
from .record import NOISE_FLOOR
from .regression import Regression, Structure


@dataclass(frozen=True)
class Start:
    """A system to start from. The levels follow from it by one M-step."""

    structure: Structure
    coefficients: Floats
    hyper: em.Hyperparameters

    def converted(self, old: Units, new: Units) -> "Start":
        """Returns the same system, for a record that is standardised in other units."""
        ratio, coefficients = old.scale / new.scale, self.coefficients.copy()
        if self.structure.constant:
            coefficients[-1] = coefficients[-1] * ratio + (old.centre - new.centre) / new.scale
        hyper = replace(
            self.hyper,
            sigma2=max(self.hyper.sigma2 * ratio * ratio, NOISE_FLOOR),
            level_prior=self.hyper.level_prior.scaled(ratio),
        )
        return Start(self.structure, coefficients, hyper)

    def posterior(self, regression: Regression, warm_up: int = 0) -> em.Posterior:
        """Solves for the levels, after `warm_up` rounds with the noise held small.

        A poor guess explains almost nothing. EM would call everything noise and shrink the
        response to zero, which is a fixed point; the warm-up keeps it free until it fits.
        """
        hyper, mean = self.hyper, self.coefficients
        for _ in range(warm_up):
            equations = em.NormalEquations.of(regression, mean, None)
            levels = equations.solve(hyper.sigma2, hyper.level_prior)
            gain = 2 * math.sqrt(hyper.level_prior.variance / (np.mean(levels.x**2) + 1e-60))
            mean = em.e_step(regression, replace(levels, x=levels.x * gain), hyper).mean
        equations = em.NormalEquations.of(regression, mean, None)
        levels = equations.solve(hyper.sigma2, hyper.level_prior)
        prior = hyper.level_prior.refitted(levels.sums, not regression.subspace.stepwise)
        hyper = replace(hyper, sigma2=equations.noise_variance(levels), level_prior=prior)
        return em.e_step(regression, levels, hyper)


def fixed_starts(regression: Regression) -> list[Start]:
    """Returns a prompt response, a lag, three damped waves, a high-pass and a spectral factor."""
    structure, y = regression.structure, regression.rows.y
    lag = np.arange(structure.n, dtype=np.float64)
    envelope = np.exp(-8 * lag / structure.n)
    waves = [envelope * np.cos(w * lag) for w in (0, 0.5, 1.2, 2.8)]
    high_pass = np.diff(envelope * np.sin(2.8 * (lag + 1)), prepend=0.0)
    before = np.full(20, y[0] if structure.constant else 0.0)
    spectral = _spectral_factor(np.concatenate((before, y)), structure.n)
    responses: list[Floats] = [0.1**lag, *waves, high_pass, spectral]
    return [_start(structure, taps) for taps in responses]


def _spectral_factor(y: Floats, n: int) -> Floats:
    """Returns the minimum-phase system that would turn independent steps into this output.

    It is the only start that finds a narrow resonance with no gain.
    """
    covariances = np.correlate(np.concatenate((y, np.zeros(6))), y)  # at lags 0 to 6
    covariances[0] = covariances[0] * (1 + 1e-9) + 1e-100
    a = solve_toeplitz(covariances[:-1], covariances[1:])
    step_response = all_pole_filter(a, np.eye(1, n)[0])
    return np.diff(step_response, prepend=0.0)


def _start(structure: Structure, taps: Floats) -> Start:
    n = structure.n
    coefficients = np.zeros(structure.size)
    coefficients[:n] = to_increments(taps / np.linalg.norm(taps))
    kernel = Kernel(n, 0.0, -8 / max(n, 8))
    return Start(structure, coefficients, em.Hyperparameters(0.01, kernel, LevelPrior(0, 1, 0)))
