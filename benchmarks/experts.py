"""Mixtures of experts: held-out density on data with regimes, and recovery in simulations."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import varsel
from benchmarks import datasets
from benchmarks.tools import (
    MissingProgram,
    arguments,
    capped,
    print_table,
    quietly,
    replicate,
    rscript,
)
from tests.mixtures import DESIGNS, structure

FOLDS, USELESS = 5, 200
# Linear experts with a multinomial gate, and their number by BIC, from five starts of each.
FLEXMIX = """
suppressMessages(library(flexmix))
set.seed(1)
rows <- read.csv(commandArgs(TRUE)[1])
terms <- reformulate(grep("^x", names(rows), value = TRUE))
for (fold in grep("^new", names(rows))) {
    old <- rows[rows[[fold]] == 0, ]
    new <- rows[rows[[fold]] == 1, ]
    fits <- stepFlexmix(update(terms, y ~ .), data = old, k = 1:5, nrep = 5, verbose = FALSE,
                        concomitant = FLXPmultinom(terms))
    fit <- getModel(fits, "BIC")
    x <- model.matrix(terms, new)
    weights <- exp(x %*% fit@concomitant@coef)
    experts <- parameters(fit)
    densities <- sapply(seq_len(fit@k), function(k)
        dnorm(new$y, x %*% head(experts[, k], -1), tail(experts[, k], 1)))
    cat(mean(log(rowSums(weights * densities) / rowSums(weights))), "\\n")
}
"""


def _flexmix(X: np.ndarray, y: np.ndarray, folds: list[np.ndarray]) -> float:
    try:
        program = rscript("flexmix")
    except MissingProgram:
        return np.nan
    flags = pd.DataFrame(np.transpose(folds).astype(int)).add_prefix("new")
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fit.R"), Path(folder, "rows.csv")
        script.write_text(FLEXMIX, "utf-8")
        pd.DataFrame(X).add_prefix("x").assign(y=y).join(flags).to_csv(table, index=False)
        done = subprocess.run([program, script, table], capture_output=True, check=True)
    return float(np.mean(list(map(float, done.stdout.split()))))


def _fold(X: np.ndarray, wide: np.ndarray, y: np.ndarray, new: np.ndarray) -> list[float]:
    flexible = varsel.select(X[~new], y[~new], terms="flexible", transform="auto", n_threads=1)
    plain, padded = (varsel.select_experts(A[~new], y[~new], n_threads=1) for A in (X, wide))
    pairs = (flexible, X), (plain, X), (padded, wide)
    return [*(-model.pps(A[new], y[new]) for model, A in pairs), plain.n_experts]


def regimes(options: Any) -> Iterator[list[Any]]:
    for name in ("ethanol", "tone", "faithful", "lidar")[: capped(4, 1)]:
        X, y = (np.asarray(values, np.float64) for values in datasets.regimes(name))
        splits = [
            (np.c_[X, rng.standard_normal((len(y), capped(USELESS, 5)))], labels == fold)
            for rng in np.random.default_rng(options.seed).spawn(options.repeats)
            for labels in [rng.permutation(len(y)) % FOLDS]
            for fold in range(capped(FOLDS, 1))
        ]
        runs = Parallel(n_jobs=-1)(delayed(quietly)(_fold, X, wide, y, new) for wide, new in splits)
        flexible, plain, padded, count = np.mean(runs, axis=0)
        flexmix = _flexmix(X, y, [new for _, new in splits])
        yield [name, len(y), count, plain - flexible, padded - flexible, flexmix - flexible]


def _run(rng: np.random.Generator, name: str) -> list[float]:
    design = DESIGNS[name]
    X, y, _ = design.draw(rng, capped(1000, 200), capped(500, 10))
    start = time.process_time()
    varsel.select(X, y, n_threads=1)
    middle = time.process_time()
    found = varsel.select_experts(X, y, n_threads=1)
    seconds = time.process_time() - middle
    is_exact = structure(found) == design.structure
    return [found.n_experts == len(design.means), is_exact, seconds, seconds / (middle - start)]


def simulations(options: Any) -> Iterator[list[Any]]:
    for name in list(DESIGNS)[: capped(len(DESIGNS), 1)]:
        counted, exact, *times = np.transpose(
            replicate(_run, options.replications, options.seed, name)
        )
        yield [
            name,
            len(DESIGNS[name].means),
            100 * counted.mean(),
            100 * exact.mean(),
            *np.median(times, axis=1),
        ]


def main() -> None:
    sections = ["regimes", "simulations"]
    options = arguments(__doc__, sections, repeats=capped(10, 1), replications=50, seed=0)
    if "regimes" in options.sections:
        header = ["data", "rows", "experts", "gain", "with useless columns", "flexmix"]
        print_table("Log density over that of flexible terms", header, regimes(options))
    if "simulations" in options.sections:
        header = ["design", "experts", "right number %", "all exact %", "seconds", "over select"]
        print_table("1,000 rows and 500 columns", header, simulations(options))


if __name__ == "__main__":
    main()
