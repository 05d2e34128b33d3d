"""Simulations of what can be trusted: heavy tails, inclusion probabilities and intervals."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import varsel
from benchmarks.simulate import Truth, large_p, small_p, sparse_vector
from benchmarks.tools import arguments, print_table, replicate

CONSTANT = Truth(sparse_vector(1000, {0: 2, 3: -1.5, 12: 1}), np.zeros(1000))
VARYING = replace(CONSTANT, alpha=sparse_vector(1000, {0: 1, 7: -1}))


def _with_outliers(rng: Any, n: int) -> np.ndarray:
    noise = rng.standard_normal(n)
    noise[:3] += [15, -20, 25]
    return noise


NOISES: dict[str, Callable[[Any, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "t(5)": lambda rng, n: rng.standard_t(5, n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "three outliers": _with_outliers,
}


def _variance_found(rng: Any, truth: Truth, noise: str) -> list[bool]:
    """Whether the variance is exactly right: by default, and by the paper's method."""
    X = truth.predictors(300, rng)
    y = truth.response(X, NOISES[noise](rng, 300))
    results = varsel.select(X, y), varsel.select(X, y, noise="normal", search="forward-backward")
    return [truth.found(result.mean_support, result.variance_support)[1] for result in results]


def _tail_rows(count: int, seed: int) -> Iterator[list[Any]]:
    cases = [(CONSTANT, noise) for noise in NOISES] + [(VARYING, "normal"), (VARYING, "t(3)")]
    for truth, noise in cases:
        rates = 100 * np.mean(replicate(_variance_found, count, seed, truth, noise), axis=0)
        yield ["x₀ − x₇" if truth is VARYING else "constant", noise, *rates]


def _awkward(rng: Any, case: str) -> list[float]:
    if case.startswith("skewed"):
        X = CONSTANT.predictors(300, rng)
        y = np.exp(X @ CONSTANT.beta / 4 + 0.4 * rng.standard_normal(300))
        y = np.log(y) if case.endswith("log y") else y
        truth = CONSTANT
    else:
        X = (rng.random((300, 1000)) < 0.02).astype(float)
        truth = replace(CONSTANT, beta=2 * CONSTANT.beta)
        y = truth.response(X, NOISES[case.rpartition(", ")[2]](rng, 300))
    result = varsel.select(X, y)
    unrelated = np.setdiff1d(result.variance_support, np.flatnonzero(truth.beta))
    exact_mean = truth.found(result.mean_support, result.variance_support)[0]
    return [exact_mean, len(result.variance_support) > 0, len(unrelated) > 0]


def _awkward_rows(count: int, seed: int) -> Iterator[list[Any]]:
    for case in ("skewed y", "skewed, log y", "rare 0/1, normal", "rare 0/1, t(3)"):
        yield [case, *100 * np.mean(replicate(_awkward, count, seed, case), axis=0)]


def inclusion_and_truth(rng: Any) -> np.ndarray:
    """Rows of inclusion probability and truth, for effects from faint to plain."""
    truth = large_p(1.0)
    truth = replace(
        truth, beta=truth.beta * rng.random(500) * 0.6, alpha=truth.alpha * rng.random(500) * 0.6
    )
    result = varsel.select(*truth.draw(150, rng))
    inclusion = [result.mean_inclusion, result.variance_inclusion]
    return np.array([inclusion, [truth.beta != 0, truth.alpha != 0]])


def _calibration_rows(count: int, seed: int) -> Iterator[list[Any]]:
    inclusion, is_true = np.concatenate(replicate(inclusion_and_truth, count, seed), axis=2)
    for low, high in ((0.9, 1.0), (0.5, 0.9), (0.1, 0.5)):
        inside = (inclusion >= low) & ((inclusion < high) | (high == 1))
        cells = (
            f"{100 * t[i].mean():.1f} of {i.sum()}" for t, i in zip(is_true, inside, strict=True)
        )
        yield [f"{low} to {high}", *cells]


def coverage_by_thirds(rng: Any, truth: Truth, noise: str) -> list[float]:
    X = truth.predictors(500, rng)
    y = truth.response(X, NOISES[noise](rng, 500))
    low, high = varsel.select(X[:200], y[:200]).predict_interval(X[200:], level=0.9).T
    covered = ((low <= y[200:]) & (y[200:] <= high))[truth.std(X[200:]).argsort()]
    return [third.mean() for third in np.split(covered, 3)]


def _coverage_rows(count: int, seed: int) -> Iterator[list[Any]]:
    for name, truth, noise in [
        ("the paper's, p = 8", small_p(1.0), "normal"),
        ("the paper's, p = 500", large_p(1.0), "normal"),
        ("x₀ − x₇, p = 1000", VARYING, "normal"),
        ("x₀ − x₇, p = 1000", VARYING, "t(3)"),
    ]:
        yield [
            name,
            noise,
            *100 * np.mean(replicate(coverage_by_thirds, count, seed, truth, noise), axis=0),
        ]


TABLES = {
    "tails": (
        "Runs with exactly the right variance predictors, in percent (300 × 1000)",
        ["log variance", "noise", "default", "Algorithm 3, normal noise"],
        _tail_rows,
    ),
    "awkward": (
        "Runs in percent (300 × 1000)",
        ["data", "mean exact", "any variance predictor", "one outside the true mean"],
        _awkward_rows,
    ),
    "calibration": (
        "True predictors in percent, by inclusion probability (150 × 500)",
        ["inclusion", "mean", "variance"],
        _calibration_rows,
    ),
    "coverage": (
        "Coverage of 90% intervals in percent, by thirds of the true noise (n = 200)",
        ["design", "noise", "quietest", "middle", "noisiest"],
        _coverage_rows,
    ),
}


def main() -> None:
    options = arguments(__doc__, list(TABLES), replications=100, seed=0)
    for section in options.sections:
        title, header, rows = TABLES[section]
        print_table(title, header, rows(options.replications, options.seed))


if __name__ == "__main__":
    main()
