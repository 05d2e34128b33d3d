"""Small experiments: the intervals of coefficients, and a two-level design of 32 runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import hadamard

import varsel
from benchmarks.tools import arguments, print_table, replicate
from tests.reference import quadrature

DEFAULT_SCALES = (0.1, 0.25), (1.0, 1.0)
SHAPES, SLOPES = [(16, 2), (16, 6), (24, 3), (32, 8), (50, 3)], [0.0, 0.5, 1.2, 2.0]


def _draw(rng: np.random.Generator, n: int, k: int, slope: float) -> tuple[Any, Any, Any]:
    """The variance follows a two-level factor, or else the first column of the mean."""
    X = rng.standard_normal((n, k))
    z = X[:, 0] if rng.random() < 0.5 else np.resize([1.0, -1.0], n)
    return X, 2 * X[:, 0] - X[:, 1] + np.exp(slope * z / 2) * rng.standard_normal(n), z


def _covers(rng: np.random.Generator, n: int, k: int, slope: float) -> bool:
    X, y, z = _draw(rng, n, k, slope)
    fit = varsel.fit(X, y, z[:, None], noise="normal")
    return bool(abs(fit.variance_coef[0] - slope) < 1.96 * fit.variance_coef_std[0])


def _errors(rng: np.random.Generator, n: int, k: int) -> list[float]:
    X, y, z = _draw(rng, n, k, rng.choice(SLOPES))
    fit, chain = varsel.fit(X, y, z[:, None], noise="normal"), varsel.sample(X, y, z[:, None])
    mean, sd, _ = quadrature(X, y, z, *DEFAULT_SCALES)
    errors = abs(fit.variance_coef[0] - mean), abs(chain.draws[:, -1].mean() - mean)
    return [*np.divide(errors, sd), fit.variance_coef_std[0] / sd, chain.effective_size.min()]


def coefficients(count: int) -> Iterator[list[Any]]:
    for n, k in SHAPES:
        fit, chain, ratio, size = np.transpose(replicate(_errors, count // 10, (n, k), n, k))
        covered = [np.mean(replicate(_covers, count, (n, k), n, k, slope)) for slope in SLOPES]
        yield [n, k, fit.max(), np.median(ratio), chain.max(), int(np.median(size)), *covered]


def _mean_coverage(rng: np.random.Generator, n: int, k: int, slope: float, variance: str) -> float:
    X = rng.standard_normal((n, k))
    y = X.sum(axis=1) + np.exp(slope * X[:, 0] / 2) * rng.standard_normal(n)
    slopes = varsel.fit(X, y, variance=variance).to_frame().iloc[1 : k + 1]
    return float(((slopes["lower"] < 1) & (slopes["upper"] > 1)).mean())


def intervals(count: int) -> Iterator[list[Any]]:
    for n, k in [(10, 1), (10, 4), (20, 1), (20, 4), (50, 4), (60, 12), (200, 4)]:
        cases = (0, "constant"), (0, "any"), (1, "any")
        runs = (replicate(_mean_coverage, count * 4 // min(k, 4), (n, k), n, k, *c) for c in cases)
        yield [n, k, *(100 * np.mean(covered) for covered in runs)]


def _factorial_run(rng: np.random.Generator, ratio: float) -> list[float]:
    X = hadamard(32)[:, 1:16]
    y = 2 * X[:, 0] - 1.5 * X[:, 1] + ratio ** (X[:, 3] / 4) * rng.standard_normal(32)
    found = varsel.select(X, y)
    false = set(found.variance_support.tolist()) - ({3} if ratio > 1 else set())
    return [found.variance_inclusion[3] > 0.5, bool(false), np.median(found.variance_inclusion)]


def factorial(count: int) -> Iterator[list[Any]]:
    for ratio in (9, 1):
        found, false, median = np.transpose(replicate(_factorial_run, count, ratio, ratio))
        yield [ratio, found.mean(), false.mean(), np.median(median)]


def main() -> None:
    options = arguments(__doc__, ["coefficients", "intervals", "factorial"], replications=500)
    if "coefficients" in options.sections:
        header = ["Rows", "Mean's columns", "fit: worst error", "sd ratio", "sample: worst error"]
        header += ["Effective draws", *(f"Coverage at {slope:g}" for slope in SLOPES)]
        print_table("Errors are in posterior sd", header, coefficients(options.replications))
    if "intervals" in options.sections:
        header = ["Rows", "Columns", "Constant variance", "Default", "Default, with a slope of 1"]
        print_table("Coverage of the mean's slopes", header, intervals(options.replications))
    if "factorial" in options.sections:
        header = ["Variance ratio", "Found", "A false one", "Median inclusion"]
        print_table("15 factors in 32 runs", header, factorial(options.replications))


if __name__ == "__main__":
    main()
