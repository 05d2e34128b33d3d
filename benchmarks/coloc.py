"""Colocalisation of simulated pairs of traits, with varsel's Bayes factors and with susieR's.

Rscript with the packages coloc and susieR must be on the PATH. conda-forge has r-coloc.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import varsel
from benchmarks import datasets
from benchmarks.tools import capped, print_tables, quietly, rscript

_WIDTH, _SHARED_FROM = 500, 0.8
_COLOC = """
library(coloc)
library(susieR)
read <- function(file, n) matrix(readBin(file, "double", file.size(file) / 8), nrow = n)
shared <- function(factors) {
    if (min(sapply(factors, nrow)) == 0) return(0)
    named <- lapply(factors, function(bf) `colnames<-`(bf, paste0("v", seq_len(ncol(bf)))))
    max(0, coloc.bf_bf(named[[1]], named[[2]])$summary$PP.H4.abf)
}
for (file in commandArgs(TRUE)) {
    table <- read(file, %d)
    ours <- lapply(1:2, function(k) t(read(paste0(file, ".", k), ncol(table) - 2)))
    theirs <- lapply(1:2, function(k) {
        fit <- susie(table[, -(1:2)], table[, k])
        fit$lbf_variable[fit$sets$cs_index, , drop = FALSE]
    })
    writeLines(as.character(c(shared(ours), shared(theirs))), paste0(file, ".out"))
}
"""
# The range of the squared correlation between the two traits' causes.
CAUSES = {"shared": (1.0, 1.0), "distinct": (0.0, 0.3), "distinct and linked": (0.3, 0.8)}


def write_pair(file: Path, seed: Any, causes: str, has_variance: bool) -> None:
    """Two traits and their variants, and beside them the Bayes factors of each one's sets. A cause
    moves the mean by 0.25 to 0.5 noise sd for each sd of its own. The first trait has a further
    one, and the noise of both may depend on other variants."""
    rng, genotypes = np.random.default_rng(seed), datasets.qtl_study()[0]
    while True:
        start, first = rng.integers(genotypes.shape[1] - _WIDTH), rng.integers(_WIDTH)
        X = stats.zscore(genotypes.read(range(start, start + _WIDTH)))
        squares = ((X[:, first] @ X / len(X)) ** 2).round(9)
        low, high = CAUSES[causes]
        if len(seconds := np.flatnonzero((squares >= low) & (squares <= high))):
            break
    traits = []
    for number, causal in enumerate(([first, rng.integers(_WIDTH)], [rng.choice(seconds)]), 1):
        scale = np.exp(0.4 * has_variance * X[:, rng.integers(_WIDTH)])
        y = X[:, causal] @ rng.uniform(0.25, 0.5, len(causal)) + scale * rng.standard_normal(len(X))
        sets = quietly(varsel.select, X, y).credible_sets
        factors = [found.log_bayes_factors for found in sets if found.part == "mean"]
        np.array(factors).tofile(f"{file}.{number}")
        traits.append(y)
    np.vstack([*traits, X.T]).tofile(file)


def _verdicts(seeds: list[Any], causes: str, has_variance: bool) -> np.ndarray:
    """Whether each pair is called shared, by varsel's factors and by susieR's."""
    with tempfile.TemporaryDirectory() as name:
        files, script = [Path(name) / str(k) for k in range(len(seeds))], Path(name) / "coloc.R"
        for file, seed in zip(files, seeds, strict=True):
            write_pair(file, seed, causes, has_variance)
        script.write_text(_COLOC % datasets.qtl_study()[0].shape[0])
        subprocess.run([rscript("coloc"), script, *files], check=True, capture_output=True)
        return np.array([np.loadtxt(f"{file}.out") for file in files]) > _SHARED_FROM


def _rows(options: Any) -> Iterator[list[Any]]:
    for noise, has_variance in (("constant", False), ("moves", True)):
        for index, causes in enumerate(CAUSES):
            seeds = [[options.seed, index, pair] for pair in range(capped(options.pairs, 2))]
            halves = (delayed(_verdicts)(seeds[k::2], causes, has_variance) for k in range(2))
            is_right = np.vstack(Parallel(-1)(halves)) == (causes == "shared")
            yield [noise, causes, *(100 * is_right.mean(axis=0))]


TABLES = {"verdicts": (["noise", "causes", "right, %: varsel", "susieR"], _rows)}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, seed=0, pairs=100)
