"""False alarms: variance variants for real expression levels, and needless changes of a mean."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import varsel
from benchmarks import datasets
from benchmarks.tools import arguments, capped, print_table, quietly, replicate

WINDOW = 1_000_000
# Rows, columns, the log variance per unit, and the degrees of freedom of the noise.
MODELS = [
    (24, 6, 2.0, np.inf),
    (40, 8, 1.5, np.inf),
    (60, 10, 2.0, np.inf),
    (60, 10, 1.0, 3.0),
    (100, 500, 2.0, 3.0),
    (300, 20, 0.0, 2.2),
    (300, 20, 3.0, np.inf),
]
# Rows, the spread of the log noise or the log variance per unit, and whether y is log-normal.
CURVED_MODELS = [(60, 0.5, True), (300, 0.3, True), (300, 1.0, True), (300, 1.0, False)]
NEW_ROWS = 2000


def _false_variants(X: np.ndarray, y: np.ndarray, kept: int, transform: str | None) -> list[bool]:
    found = varsel.select(X, y, keep=range(kept), transform=transform)
    return [bool((own >= kept).any()) for own in (found.mean_support, found.variance_support)]


def expression(options: Any) -> Iterator[list[Any]]:
    """Each gene with its covariates, and the variants near it in a random order of the people."""
    genotypes, levels, starts, covariates = datasets.geuvadis()
    starts = starts.iloc[: capped(len(starts), 2)]
    G, positions = genotypes.to_numpy(), genotypes.columns.to_numpy()
    for transform in (None, "rank"):
        rng = np.random.default_rng(options.seed)
        windows = (rng.permutation(G[:, abs(positions - start) <= WINDOW]) for start in starts)
        found = Parallel(n_jobs=-1)(
            delayed(quietly)(
                _false_variants, np.c_[covariates, window], y, covariates.shape[1], transform
            )
            for window, y in zip(windows, levels[starts.index].to_numpy().T, strict=True)
        )
        yield [transform, len(found), *100 * np.mean(found, axis=0)]


def _cost(rng: np.random.Generator, n: int, p: int, slope: float, dof: float) -> list[float]:
    """The expected squared errors of `predict` and of the models' own mean, and whether there is a
    note on the intervals."""
    X = rng.standard_normal((n + NEW_ROWS, p))
    mean = X[:, :3] @ [2, -1, 0.5]
    scale = np.exp(slope * (X[:, rng.choice([0, 3])] + X[:, 4] / 2) / 2)
    noise = rng.standard_t(dof, n) if dof < np.inf else rng.standard_normal(n)
    found = varsel.select(X[:n], mean[:n] + scale[:n] * noise)
    variance = np.exp(1.25 * slope**2 / 2) / (1 - 2 / dof)
    errors = [np.mean((m - mean[n:]) ** 2) + variance for m in _both_means(found, X[n:])]
    return [*errors, any(note.kind == "intervals" for note in found.notes)]


def _both_means(found: varsel.Selection, X: np.ndarray) -> list[np.ndarray]:
    plain = replace(found, _record=replace(found._record, anchor=None))
    return [found.predict(X), plain.predict(X)]


def _curved_cost(rng: np.random.Generator, n: int, spread: float, is_log: bool) -> list[float]:
    """The same for a mean that is curved, or is linear on the log scale."""
    X = rng.standard_normal((n + NEW_ROWS, 8))
    if is_log:
        median = np.exp(X[:, :3] @ [0.6, -0.4, 0.3])
        y, mean = (
            median * np.exp(spread * rng.standard_normal(len(X))),
            median * np.exp(spread**2 / 2),
        )
        variance = mean**2 * np.expm1(spread**2)
    else:
        mean, scale = X[:, 0] ** 2 + X[:, 1] * X[:, 2], np.exp(spread * X[:, 0] / 2)
        y, variance = mean + scale * rng.standard_normal(len(X)), scale**2
    found = varsel.select(
        X[:n], y[:n], **({"transform": "auto"} if is_log else {"terms": "flexible"})
    )
    errors = [np.mean((m - mean[n:]) ** 2 + variance[n:]) for m in _both_means(found, X[n:])]
    return [*errors, any(note.kind == "intervals" for note in found.notes)]


def means(options: Any) -> Iterator[list[Any]]:
    for cost, models in ((_cost, MODELS), (_curved_cost, CURVED_MODELS)):
        for model in models:
            runs = replicate(cost, options.replications, options.seed, *model)
            anchored, plain, noted = np.mean(runs, axis=0)
            yield [", ".join(map(str, model)), 100 * (anchored / plain - 1), 100 * noted]


def main() -> None:
    options = arguments(__doc__, ["expression", "means"], replications=300, seed=0)
    if "expression" in options.sections:
        header = ["transform", "genes", "mean %", "variance %"]
        print_table("Genes with a false variant", header, expression(options))
    if "means" in options.sections:
        header = ["design", "rise in squared error %", "note on the intervals %"]
        print_table("Data that follow the model", header, means(options))


if __name__ == "__main__":
    main()
