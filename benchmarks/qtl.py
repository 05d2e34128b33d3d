"""QTL mapping on GEUVADIS: genes beside QTLtools, credible sets beside susieR, and a whole study.

QTLtools and Rscript with susieR must be on the PATH. Debian has qtltools and r-cran-susier.
"""

import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.metrics import average_precision_score

import varsel
from benchmarks import datasets
from benchmarks.tools import (
    TOY,
    capped,
    peak_memory,
    print_tables,
    program,
    quietly,
    replicate,
    rscript,
)

DISTANCE, WIDTH = 1_000_000, 1000
# R is slow to start, so it is given many traits at a time.
_BATCH = 50
_GENES = slice(10 if TOY else None)
_SUSIE = """
library(susieR)
for (file in commandArgs(TRUE)) {
    table <- matrix(readBin(file, "double", file.size(file) / 8), nrow = %d)
    fit <- susie(table[, -1], table[, 1])
    lines <- unlist(lapply(c(list(fit$pip), fit$sets$cs), paste, collapse = " "))
    writeLines(lines, paste0(file, ".out"))
}
"""


def gene_tests(order: Any = slice(None), genes: Any = _GENES, **options: Any) -> pd.DataFrame:
    """The overview of some genes, with the people's genotypes in another `order`."""
    genotypes, expression, places, covariates = datasets.qtl_study()
    X = varsel.hstack([covariates.reset_index(drop=True), genotypes[order]])
    chromosomes, starts, ends = (places[name].iloc[genes] for name in places)
    windows = varsel.cis_windows(X, chromosomes, starts + 1, ends, distance=DISTANCE)
    Y, given = expression.iloc[:, genes].reset_index(drop=True), (list(covariates), [])
    options |= {"windows": windows, "given": given, "max_pvalue": 1e-6}
    return quietly(partial(varsel.screen_many, X, Y, **options)).overview()


def _qtltools_chunk(chunk: int, count: int) -> tuple[pd.DataFrame, float]:
    folder = datasets.data_folder() / "geuvadis"
    with tempfile.TemporaryDirectory() as scratch:
        command = [program("QTLtools"), "cis", "--permute", str(capped(1000, 20))]
        command += ["--window", str(DISTANCE), "--seed", "1"]
        command += ["--vcf", folder / "genotypes.vcf.gz", "--bed", folder / "genes.bed.gz"]
        command += ["--cov", folder / "covariates.txt.gz", "--out", out := Path(scratch) / "out"]
        before = os.times()
        subprocess.run(
            [*command, "--chunk", str(chunk), str(count)], check=True, capture_output=True
        )
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        return pd.read_csv(out, sep=" ", header=None, index_col=0), seconds


def qtltools() -> tuple[pd.DataFrame, float]:
    """Each gene's number of variants and its p-value from 1,000 permutations, and the CPU time."""
    chunks = [(1, 60)] if TOY else [(k + 1, 8) for k in range(8)]
    runs = Parallel(-1)(delayed(_qtltools_chunk)(*chunk) for chunk in chunks)
    tables, seconds = zip(*runs, strict=True)
    table = pd.concat(tables)
    return pd.DataFrame({"n_variants": table[5], "pvalue": table.iloc[:, -1]}), sum(seconds)


def _gene_rows(_: Any) -> Iterator[list[Any]]:
    own = {
        "varsel": gene_tests(),
        'noise="normal"': gene_tests(noise="normal"),
        'transform="rank"': gene_tests(transform="rank"),
    }
    peer = qtltools()[0]
    theirs = set(peer.index[stats.false_discovery_control(peer["pvalue"]) <= 0.05])
    yield ["QTLtools", len(theirs), len(theirs), "", ""]
    for name, overview in own.items():
        table = overview.set_index("response")
        ours = set(table.index[table["mean_qvalue"] <= 0.05])
        hits = table[table["variance_qvalue"] <= 0.05]
        same = (table["n_candidates"] == peer["n_variants"].reindex(table.index)).sum()
        yield [
            name,
            len(ours),
            len(ours & theirs),
            f"{len(hits)} / {(hits['variance_pvalue_beside_mean'] > 0.05).sum()}",
            same,
        ]


def _null_rows(options: Any) -> Iterator[list[Any]]:
    rng = np.random.default_rng(options.seed)
    orders = (rng.permutation(datasets.qtl_study()[0].shape[0]) for _ in range(options.shuffles))
    table = pd.concat(map(gene_tests, orders))
    for part in ("mean", "variance"):
        yield [
            part,
            len(table),
            *(100 * (table[f"{part}_pvalue"] < p).mean() for p in (0.05, 0.01, 0.001)),
        ]


def linked_trait(rng: Any, has_variance: bool = False) -> tuple[np.ndarray, np.ndarray, list[Any]]:
    """Adjacent variants, a trait, and the causal variants of each part. One to three move the mean
    by 0.2 to 0.5 noise sd for each sd of their own. One or two may move the log variance by 0.3 to
    0.7."""
    genotypes = datasets.qtl_study()[0]
    start = rng.integers(genotypes.shape[1] - WIDTH)
    X = genotypes.read(range(start, start + WIDTH))
    counts = rng.integers(1, 4), rng.integers(1, 3) * has_variance
    causal = [rng.choice(WIDTH, count, replace=False) for count in counts]
    mean, log_variance = (
        stats.zscore(X)[:, own] @ (rng.uniform(*sizes, len(own)) * rng.choice([-1, 1], len(own)))
        for own, sizes in zip(causal, ((0.2, 0.5), (0.3, 0.7)), strict=True)
    )
    return X, mean + np.exp(log_variance / 2) * rng.standard_normal(len(X)), causal


def susie_command(files: list[Path], n_rows: int) -> list[Any]:
    """Fine-map each file, which holds y and then the columns of X. The results go beside them."""
    (script := files[0].parent / "fit.R").write_text(_SUSIE % n_rows)
    return [rscript("susieR"), script, *files]


def _susie(seeds: list[list[int]]) -> list[tuple[Any, ...]]:
    """As `_fine_mapped` has them, for the mean of the traits that these seeds give."""
    with tempfile.TemporaryDirectory() as name:
        files, truths = [Path(name) / str(k) for k in range(len(seeds))], []
        for file, seed in zip(files, seeds, strict=True):
            X, y, causal = linked_trait(np.random.default_rng(seed))
            np.vstack([y, X.T]).tofile(file)
            truths.append(causal[0])
        subprocess.run(susie_command(files, len(y)), check=True, capture_output=True)
        outputs = [file.with_suffix(".out").read_text().splitlines() for file in files]
    return [
        (truth, np.array(first.split(), float), [np.array(s.split(), int) - 1 for s in sets])
        for truth, (first, *sets) in zip(truths, outputs, strict=True)
    ]


def _fine_mapped(rng: Any, has_variance: bool) -> dict[str, tuple[Any, ...]]:
    """For each part: the causal columns, the inclusion probabilities and the sets."""
    X, y, causal = linked_trait(rng, has_variance)
    found, results = varsel.select(X, y), {}
    for part, truth in zip(("mean", "variance"), causal[: 1 + has_variance], strict=False):
        sets = [own.columns for own in found.credible_sets if own.part == part]
        results[part] = truth, getattr(found, f"{part}_inclusion"), sets
    return results


def set_measures(runs: list[tuple[Any, ...]]) -> list[Any]:
    """The number of sets, the share of causal columns that they hold, their coverage, their median
    size, and the average precision of the probabilities."""
    truths, probabilities, _ = zip(*runs, strict=True)
    held = [any(c in own for own in sets) for truth, _, sets in runs for c in truth]
    covers = [np.isin(own, truth).any() for truth, _, sets in runs for own in sets]
    sizes = [len(own) for _, _, sets in runs for own in sets]
    is_causal = np.concatenate([np.isin(np.arange(WIDTH), truth) for truth in truths])
    precision = average_precision_score(is_causal, np.concatenate(probabilities))
    return [len(sizes), 100 * np.mean(held), 100 * np.mean(covers), np.median(sizes), precision]


def _set_rows(options: Any) -> Iterator[list[Any]]:
    for noise, has_variance in (("constant", False), ("moves", True)):
        found = replicate(_fine_mapped, options.traits, options.seed, has_variance)
        for part in found[0]:
            yield [noise, f"varsel, {part}", *set_measures([run[part] for run in found])]
    seeds = [[options.seed, index] for index in range(options.traits)]  # those of `replicate`
    batches = (seeds[start : start + _BATCH] for start in range(0, len(seeds), _BATCH))
    runs = [run for own in Parallel(-1)(map(delayed(_susie), batches)) for run in own]
    yield ["constant", "susieR", *set_measures(runs)]


def _study_rows(options: Any) -> Iterator[list[Any]]:
    n_rows, n_columns, width = 500, capped(1_000_000, 10_000), 4000
    rng = np.random.default_rng(options.seed)
    X = rng.integers(0, 3, (n_columns, n_rows), np.int8).T
    Y = rng.standard_normal((n_rows, options.responses))
    windows = [slice(s, s + width) for s in rng.integers(n_columns - width, size=options.responses)]
    start = time.perf_counter()
    traced = peak_memory(
        lambda: varsel.screen_many(X, Y, windows=windows, max_pvalue=1e-4).overview()
    )
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - X.nbytes
    yield [options.responses, traced / 1e9, resident / 1e9, time.perf_counter() - start]


TABLES = {
    "genes": (
        [
            "method",
            "genes",
            "among QTLtools's",
            "in the variance / gone beside the mean",
            "same windows",
        ],
        _gene_rows,
    ),
    "shuffles": (["part", "tests", "% below 0.05", "% below 0.01", "% below 0.001"], _null_rows),
    "sets": (
        [
            "variance",
            "method",
            "sets",
            "% of causal held",
            "% coverage",
            "median size",
            "average precision",
        ],
        _set_rows,
    ),
    "study": (["responses", "GB allocated", "GB resident beside X", "seconds"], _study_rows),
}


if __name__ == "__main__":
    print_tables(
        __doc__,
        TABLES,
        traits=capped(600, 2),
        shuffles=capped(10, 1),
        responses=capped(20_000, 5),
        seed=0,
    )
