"""False alarms: variance variants for real expression levels, and the note on a poor mean."""

from collections.abc import Iterator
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


def _is_noted(rng: np.random.Generator, n: int, p: int, slope: float, dof: float) -> bool:
    X = rng.standard_normal((n, p))
    noise = rng.standard_t(dof, n) if dof < np.inf else rng.standard_normal(n)
    level = slope * (X[:, rng.choice([0, 3])] + X[:, 4] / 2)
    found = varsel.select(X, X[:, :3] @ [2, -1, 0.5] + np.exp(level / 2) * noise)
    return any(note.kind == "mean" for note in found.notes)


def notes(options: Any) -> Iterator[list[Any]]:
    for model in MODELS:
        noted = replicate(_is_noted, options.replications, options.seed, *model)
        yield [*model, 100 * np.mean(noted)]


def main() -> None:
    options = arguments(__doc__, ["expression", "notes"], replications=300, seed=0)
    if "expression" in options.sections:
        header = ["transform", "genes", "mean %", "variance %"]
        print_table("Genes with a false variant", header, expression(options))
    if "notes" in options.sections:
        header = ["n", "p", "slope", "dof", "noted %"]
        print_table("Data that follow the model", header, notes(options))


if __name__ == "__main__":
    main()
