"""The paper's equations, transcribed literally and densely. Slow on purpose, and shares no code."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar


def T(u, n):
    return toeplitz(u, np.r_[u[0], np.zeros(n - 1)])


def kernel(beta, n):
    orders = np.arange(1, n + 1)
    return beta ** np.maximum.outer(orders, orders)


def step_basis(switches, length):
    segment = np.searchsorted(switches, np.arange(length), side="right")
    return np.eye(len(switches) + 1)[segment]


@dataclass
class Theta:
    x: np.ndarray
    sigma2: float
    beta: float


def log_likelihood(y, H, theta, n):
    U = T(H @ theta.x, n)
    covariance = U @ kernel(theta.beta, n) @ U.T + theta.sigma2 * np.eye(len(y))
    logdet = np.linalg.slogdet(covariance)[1]
    return -0.5 * (len(y) * np.log(2 * np.pi) + logdet + y @ np.linalg.solve(covariance, y))


def e_step(y, H, theta, n):
    """`g = C y` and `P`."""
    U = T(H @ theta.x, n)
    P = np.linalg.inv(U.T @ U / theta.sigma2 + np.linalg.inv(kernel(theta.beta, n)))
    return P @ U.T @ y / theta.sigma2, P


def beta_cost(beta, M, scale=1.0):
    K = scale * kernel(beta, len(M))
    return np.linalg.slogdet(K)[1] + np.trace(np.linalg.solve(K, M))


def m_step(y, H, g, P):
    """Theorem 1, with `R` and the Kronecker product written out."""
    N, n = len(y), len(g)
    M = P + np.outer(g, g)
    R = np.column_stack([T(unit, n).ravel(order="F") for unit in np.eye(N)])
    A = -(R @ H).T @ np.kron(M, np.eye(N)) @ (R @ H)
    b = H.T @ T(np.r_[g, np.zeros(N - n)], N).T @ y
    x = -np.linalg.solve(A, b)
    U = T(H @ x, n)
    sigma2 = (np.sum((y - U @ g) ** 2) + np.trace(U @ P @ U.T)) / N
    best = minimize_scalar(beta_cost, bounds=(0.2, 0.999), args=(M,), options={"xatol": 1e-9})
    return Theta(x, sigma2, best.x)
