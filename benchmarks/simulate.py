"""Simulated data: the paper's three studies, and the design of the speed benchmarks."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr


@dataclass(frozen=True)
class Truth:
    """y = 2 + X @ beta + sigma * exp(X @ alpha / 2) * noise, with columns of lag-one correlation
    `rho`. `uniform` maps them to the unit interval, as the paper's heteroscedastic studies do."""

    beta: np.ndarray
    alpha: np.ndarray
    sigma: float = 1.0
    rho: float = 0.5
    uniform: bool = False

    def predictors(self, n: int, rng: np.random.Generator) -> np.ndarray:
        X = rng.standard_normal((len(self.beta), n))
        for j in range(1, len(X) if self.rho else 0):
            X[j] = self.rho * X[j - 1] + np.sqrt(1 - self.rho**2) * X[j]
        return (ndtr(X, out=X) if self.uniform else X).T

    def std(self, X: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(self.alpha)
        return self.sigma * np.exp(X[:, used] @ self.alpha[used] / 2)

    def response(self, X: np.ndarray, noise: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(self.beta)
        return 2 + X[:, used] @ self.beta[used] + self.std(X) * noise

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        X = self.predictors(n, rng)
        return X, self.response(X, rng.standard_normal(n))

    def found(self, mean_support: np.ndarray, variance_support: np.ndarray) -> tuple[bool, bool]:
        """Whether each support is exactly right."""
        return (
            np.array_equal(mean_support, np.flatnonzero(self.beta)),
            np.array_equal(variance_support, np.flatnonzero(self.alpha)),
        )


def linked_genotypes(rng: np.random.Generator, n: int, p: int, rho: float) -> np.ndarray:
    """Dosages of frequency 0.3. Each copies the one before it with probability `rho`."""
    X = rng.binomial(2, 0.3, (p, n)).astype(np.int8)
    for j in range(1, p if rho else 0):
        np.copyto(X[j], X[j - 1], where=rng.random(n) < rho)
    return np.ascontiguousarray(X.T)


def sparse_vector(p: int, values: dict[int, float]) -> np.ndarray:
    vector = np.zeros(p)
    vector[list(values)] = list(values.values())
    return vector


def small_p(sigma: float) -> Truth:
    beta, alpha = sparse_vector(8, {0: 3, 1: 1.5, 4: 2}), sparse_vector(8, {1: 3, 4: -3})
    return Truth(beta, alpha, sigma, uniform=True)


def large_p(sigma: float, p: int = 500, rho: float = 0.5) -> Truth:
    """Ten mean predictors, four of which move the variance. The paper has p = 500."""
    columns = np.arange(1, 11) * (p // 10) - 1
    beta = sparse_vector(p, dict(zip(columns, [5] * 5 + [-5] * 5, strict=True)))
    alpha = sparse_vector(p, dict(zip(columns[1:8:2], [5, 5, -5, -5], strict=True)))
    return Truth(beta, alpha, sigma, rho, uniform=True)


def homoscedastic(sigma: float) -> Truth:
    return Truth(sparse_vector(1000, dict(enumerate([5, -4, 3, -2, 2]))), np.zeros(1000), sigma)
