"""Mixed models on simulations: replicated lines, censoring beside labels, and many rows."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, optimize, stats

import varsel
from benchmarks.screening import inflation
from benchmarks.tools import capped, print_tables, replicate

LINES, REPLICATES, MARKERS = capped(100, 25), 8, capped(1000, 100)
LINE = np.arange(LINES * REPLICATES) // REPLICATES
EFFECTS = {"labels": {"random": LINE}, "background": {"background": True}}


def _lines(rng: Any, effect: str, slope: float) -> list[Any]:
    """Lines that differ in their means and their noise, and for marker 0's sake by `slope`."""
    G = rng.binomial(2, 0.3, (LINES, MARKERS))
    spread = np.exp(0.4 * rng.normal(size=LINES) + slope * G[:, 0] / 2)
    X, y = G[LINE], rng.normal(size=LINES)[LINE] + spread[LINE] * rng.normal(size=len(LINE))
    found = varsel.select(X, y, **EFFECTS[effect]).variance_support
    pvalues, first = varsel.screen(X, y, **EFFECTS[effect]).variance_pvalue, int(slope > 0)
    hits = np.flatnonzero(pvalues < 0.05 / MARKERS)
    counts = [[np.sum(own >= first), 100 * np.sum(own < first)] for own in (found, hits)]
    return [*np.ravel(counts), inflation(pvalues[first:])]


def _line_rows(options: Any) -> Iterator[list[Any]]:
    for effect in EFFECTS:
        for slope in (0.0, 0.6, 1.0):
            runs = replicate(_lines, options.replications, options.seed, effect, slope)
            yield [effect, slope, *np.mean(runs, axis=0)]


def _null_pvalues(rng: Any, noise: str) -> np.ndarray:
    """For each part, those of columns of the line and of columns of the row."""
    X = np.c_[rng.binomial(2, 0.3, (LINES, MARKERS))[LINE], rng.normal(size=(len(LINE), MARKERS))]
    y = rng.standard_t(3, len(LINE)) if noise == "t(3)" else rng.normal(size=len(LINE))
    y, options = y + rng.normal(size=LINES)[LINE], {}
    if noise == "70% censored":
        limit = np.quantile(y, 0.7)
        y, options = np.maximum(y, limit), {"censored": (limit, None)}
    scores = varsel.screen(X, y, random=LINE, **options)
    return np.reshape([scores.mean_pvalue, scores.variance_pvalue], (4, MARKERS))


def _calibration_rows(options: Any) -> Iterator[list[Any]]:
    for noise in ("normal", "t(3)", "70% censored"):
        runs = np.hstack(replicate(_null_pvalues, options.replications, options.seed, noise))
        yield [noise, *(f"{inflation(own):.2f} / {np.mean(own < 1e-3) / 1e-3:.2f}" for own in runs)]


def _noise_variance(rng: Any, size: int) -> float:
    cluster, X = np.arange(600) // size, rng.normal(size=(600, 1))
    latent = X[:, 0] + 1.5 * rng.normal(size=600)[cluster] + rng.normal(size=600)
    limit = np.quantile(latent, 0.7)
    options = {"censored": (limit, None), "random": cluster, "variance": "constant"}
    return float(np.exp(varsel.fit(X, np.maximum(latent, limit), **options).variance_intercept))


def _censoring_rows(options: Any) -> Iterator[list[Any]]:
    for size in (2, 3, 4, 6, 12):
        runs = replicate(_noise_variance, options.replications, options.seed, size)
        yield [size, *np.quantile(runs, [0.5, 0.1, 0.9])]


def _exact_neg_log10(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Generalised least squares at the ratio of REML, from one eigendecomposition."""
    S = stats.zscore(X)
    values, axes = linalg.eigh(S @ S.T / S.shape[1], driver="evd")
    ones, rotated, dof = axes.sum(axis=0), y @ axes, len(y) - 2

    def left(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        levels = vectors @ (weights * ones) / (weights @ ones**2)
        return (vectors - np.multiply.outer(levels, ones)) * np.sqrt(weights)

    def loss(log_ratio: float) -> float:
        weights = 1 / (np.exp(log_ratio) * values + 1)
        squares = (left(rotated, weights) ** 2).sum()
        return (dof + 1) * np.log(squares) - np.log(weights).sum() + np.log(weights @ ones**2)

    weights = 1 / (np.exp(optimize.minimize_scalar(loss, bounds=(-8, 8)).x) * values + 1)
    columns, response = left(S.T @ axes, weights), left(rotated, weights)
    r2 = (columns @ response) ** 2 / (columns**2).sum(axis=1) / (response @ response)
    return stats.f.logsf(dof * r2 / (1 - r2), 1, dof) / -np.log(10)


def _large_rows(options: Any) -> Iterator[list[Any]]:
    """Sibs share half their alleles, and the families come from ten populations."""
    rng, p = np.random.default_rng(options.seed), capped(8000, 400)
    for n, size in ((5000, 4), (6000, 2), (6000, 20)):
        n = capped(n, 400)
        family = np.arange(n) // size
        frequencies = rng.beta(2, 2, (10, p))[np.arange(n // size) % 10]
        parents = rng.random((4, n // size, p)) < frequencies
        X = sum(np.where(rng.random((n, p)) < 0.5, *parents[[k, k + 1]][:, family]) for k in (0, 2))
        polygenic = X @ rng.normal(size=p)
        y = 1.5 * polygenic / polygenic.std() + X[:, :40] @ np.linspace(0, 0.3, 40)
        y, X = y + rng.normal(size=n), X.astype(np.int8)
        start = time.perf_counter()
        found = varsel.screen(X, y, background=True, noise="normal").mean_neg_log10_pvalue
        middle = time.perf_counter()
        exact = _exact_neg_log10(X.astype(np.float64), y)
        ratio, leading = (middle - start) / (time.perf_counter() - middle), exact > 3
        errors = 100 * abs(found / exact - 1)
        yield [n, size, leading.sum(), errors[leading].max(initial=0), np.median(errors), ratio]


TABLES = {
    "lines": (
        ["effect", "slope", "select: false", "found %", "screen: false", "found %", "inflation"],
        _line_rows,
    ),
    "calibration": (
        ["noise", "mean: of the line", "of the row", "variance: of the line", "of the row"],
        _calibration_rows,
    ),
    "censoring": (["rows of a cluster", "median noise variance", "10%", "90%"], _censoring_rows),
    "large": (
        ["rows", "family", "columns below 1e-3", "their largest error %", "median %", "time ratio"],
        _large_rows,
    ),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, replications=50, seed=0)
