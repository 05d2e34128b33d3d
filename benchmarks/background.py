"""The background: false loci among relatives, dependent rows, its test, and its cost at scale.

The mouse sections compare with GEMMA, which must be on the PATH.
"""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bed_reader import to_bed
from scipy.signal import lfilter
from scipy.stats import chi2

import varsel
from benchmarks import datasets, storages
from benchmarks.simulate import Truth, homoscedastic, large_p, sparse_vector
from benchmarks.tools import (
    capped,
    peak_memory,
    print_tables,
    program,
    quietly,
    race,
    replicate,
)

# A column is false below that r² to every locus. Peers' hits are clumped at the other.
NEAR, CLUMP = 0.3, 0.1


class Trait(NamedTuple):
    y: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def _trait(rng: Any) -> Trait:
    """Five loci of 3%, two variance loci, and 35% from all markers, on chromosomes 1 to 10."""
    G, S, chromosomes = datasets.mouse_markers()
    early = (chromosomes >= 1) & (chromosomes <= 10)
    is_common = abs(G.mean(axis=0) - 1) < 0.8
    places = rng.permutation(np.arange(1, 11))[:7]
    loci = np.array([rng.choice(np.flatnonzero((chromosomes == c) & is_common)) for c in places])
    polygenic = S @ (early * rng.standard_normal(len(early))).astype(np.float32)
    noise = np.exp(S[:, loci[5:]] @ [0.3, -0.3] / 2) * rng.standard_normal(len(S))
    y = S[:, loci[:5]] @ (np.sqrt(0.03) * rng.choice([-1, 1], 5))
    y += np.sqrt(0.35) * polygenic / polygenic.std() + np.sqrt(0.5) * noise / noise.std()
    return Trait(y, loci[:5], loci[5:])


def _judged(selected: Any, loci: np.ndarray) -> list[int]:
    """How many loci were found, and how many selected columns are near none."""
    S = datasets.mouse_markers()[1]
    is_near = (S[:, list(selected)].T @ S[:, loci] / len(S)) ** 2 >= NEAR
    return [int(is_near.any(axis=0).sum()), int((~is_near.any(axis=1)).sum())]


def _selected(rng: Any, background: Any) -> list[int]:
    trait = _trait(rng)
    found = varsel.select(datasets.mouse_markers()[0], trait.y, background=background)
    return _judged(found.mean_support, trait.mean) + _judged(found.variance_support, trait.variance)


def _gemma(folder: Path, *flags: str) -> None:
    command = [
        program("gemma"),
        "-bfile",
        str(folder / "mice"),
        "-outdir",
        str(folder),
        "-maf",
        "0",
        *flags,
    ]
    subprocess.run(command, check=True, capture_output=True)


def _gemma_hits(folder: Path, y: np.ndarray) -> tuple[list[int], float, float]:
    """Its clumped hits after Bonferroni's correction, its REML share, and its seconds."""
    np.savetxt(folder / "y.txt", y)
    flags, S = ["-p", str(folder / "y.txt"), "-o", "run"], datasets.mouse_markers()[1]
    if not (folder / "run.sXX.txt").exists():
        _gemma(folder, *flags, "-gk", "2")
    start = time.perf_counter()
    _gemma(folder, *flags, "-k", str(folder / "run.sXX.txt"), "-lmm")
    seconds, table = time.perf_counter() - start, pd.read_csv(folder / "run.assoc.txt", sep="\t")
    hits: list[int] = []
    for column in table[table["p_wald"] < 0.05 / len(table)].sort_values("p_wald")["rs"]:
        if all((S[:, column] @ S[:, hit] / len(S)) ** 2 < CLUMP for hit in hits):
            hits.append(column)
    log = (folder / "run.log.txt").read_text()
    return hits, float(log.split("pve estimate in the null model =")[1].split()[0]), seconds


def _mouse_rows(options: Any) -> Iterator[list[Any]]:
    for name, background in (("default", "auto"), ("background=False", False)):
        runs = replicate(_selected, options.replications, options.seed, background)
        yield [name, len(runs), *(f"{value:.2f}" for value in np.mean(runs, axis=0))]


def _gemma_rows(options: Any) -> Iterator[list[Any]]:
    G, runs = datasets.mouse_markers()[0], []
    empty = {"model_prior": varsel.Bernoulli(0, 0), "noise": "normal", "background": True}
    with tempfile.TemporaryDirectory() as name:
        folder, count = Path(name), G.shape[1]
        fields = {"sid": np.arange(count).astype(str), "chromosome": ["1"] * count}
        to_bed(folder / "mice.bed", np.ascontiguousarray(G), properties=fields)
        for index in range(options.gemma):
            trait = _trait(np.random.default_rng([options.seed, index]))
            own, found = race({"": partial(varsel.select, G, trait.y)}, 1)
            own_share = varsel.select(G, trait.y, **empty).background_share
            ours = _judged(found[""].mean_support, trait.mean)
            hits, share, seconds = _gemma_hits(folder, trait.y)
            gap = abs(own_share - share)
            runs.append([*ours, *_judged(hits, trait.mean), own[""] / seconds, seconds, gap])
    yield [len(runs), *np.mean(runs, axis=0)[:-1], np.max(runs, axis=0)[-1]]


def _inflation_rows(options: Any) -> Iterator[list[Any]]:
    G, _, chromosomes = datasets.mouse_markers()
    rngs = (np.random.default_rng([options.seed, index]) for index in range(options.replications))
    Y = np.column_stack([_trait(rng).y for rng in rngs])
    for name, keywords in (
        ("with the map", {"background": True, "chromosomes": chromosomes}),
        ("without it", {"background": True}),
        ("none", {}),
    ):
        scores = quietly(partial(varsel.screen_many, G, Y, **keywords))
        pvalues = np.array([[s.mean_pvalue, s.variance_pvalue] for s in scores])[
            ..., chromosomes > 10
        ]
        inflation = chi2.isf(np.median(pvalues, axis=2), 1) / chi2.median(1)
        yield [name, *inflation.mean(axis=0), *(pvalues < 1e-3).mean(axis=(0, 2)) / 1e-3]


def _dependent(rng: Any, kind: str, background: Any) -> list[int]:
    def draw(count: int) -> np.ndarray:
        own = rng.standard_normal((500, count))
        if kind.startswith("auto"):
            return lfilter([np.sqrt(1 - 0.81)], [1, -0.9], own, axis=0)
        size = int(kind.split()[-1])
        return (own + np.repeat(rng.standard_normal((500 // size, count)), size, axis=0)) / np.sqrt(
            2
        )

    X = draw(500)
    found = varsel.select(X, X[:, 0] + draw(1)[:, 0], background=background)
    true = int(0 in found.mean_support)
    return [true, len(found.mean_support) - true + len(found.variance_support)]


def _dependent_rows(options: Any) -> Iterator[list[Any]]:
    for kind in ("clusters of 10", "batches of 50", "autocorrelated at 0.9"):
        (true, false), (_, without) = (
            np.mean(replicate(_dependent, options.replications, options.seed, kind, b), axis=0)
            for b in ("auto", False)
        )
        yield [kind, 100 * true, false, without]


def _is_fitted(rng: Any, truth: Truth, n: int) -> bool:
    return varsel.select(*truth.draw(n, rng)).background_share > 0


def _absent_rows(options: Any) -> Iterator[list[Any]]:
    for name, truth, n in [
        ("the paper's", large_p(0.5), 100),
        ("the paper's", large_p(1.0), 150),
        ("homoscedastic", homoscedastic(1.0), 100),
        ("the paper's", large_p(0.5, 5000), 500),
        ("3 predictors", Truth(sparse_vector(1000, {0: 1, 9: -0.5, 99: 0.3}), np.zeros(1000)), 300),
        ("pure noise", Truth(np.zeros(500), np.zeros(500)), 100),
    ]:
        fitted = replicate(_is_fitted, 2 * options.replications, options.seed, truth, n)
        ratios = []
        for index in range(capped(5, 1)):
            X, y = truth.draw(n, np.random.default_rng([options.seed, index]))
            seconds = race(
                {b: partial(varsel.select, X, y, background=b) for b in ("auto", False)}, 1
            )[0]
            ratios.append(seconds["auto"] / seconds[False])
        yield [name, f"{n} × {len(truth.beta)}", 100 * np.mean(fitted), float(np.median(ratios))]


def _scale_rows(options: Any) -> Iterator[list[Any]]:
    n, p, rng = capped(20_000, 200), capped(100_000, 1000), np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        G = varsel.open_plink(storages.random_fileset(Path(folder) / "large", n, p, rng))

        def summed(columns: np.ndarray) -> np.ndarray:
            values = G.read(columns.tolist())
            total = np.nan_to_num(values - np.nanmean(values, axis=0)) @ rng.choice(
                [-1, 1], len(columns)
            )
            return total / total.std()

        loci, small = np.split(rng.permutation(p)[: 5 + p // 10], [5])
        polygenic = sum(map(summed, np.split(small, 20))) / np.sqrt(20)
        y = (
            np.sqrt(0.1) * summed(loci)
            + np.sqrt(0.4) * polygenic
            + np.sqrt(0.5) * rng.normal(size=n)
        )
        one_pass, results = race({"": storages.scoring_pass(G)}, 2)[0][""], []
        start = time.perf_counter()
        memory = peak_memory(lambda: results.append(varsel.select(G, y)))
        seconds, (found,) = time.perf_counter() - start, results
    hits = len(np.intersect1d(found.mean_support, loci))
    yield [
        seconds,
        seconds / one_pass,
        f"{memory / 1e6:.0f}",
        found.background_share,
        hits,
        len(found.mean_support) - hits,
    ]


TABLES = {
    "mice": (
        ["method", "runs", "loci found", "false", "variance loci found", "false"],
        _mouse_rows,
    ),
    "gemma": (
        [
            "runs",
            "loci found",
            "false",
            "GEMMA's found",
            "false",
            "time ratio",
            "its seconds",
            "largest gap in share",
        ],
        _gemma_rows,
    ),
    "inflation": (
        ["background", "mean", "variance", "rate at 0.001 over nominal", "in the variance"],
        _inflation_rows,
    ),
    "dependent": (
        ["rows", "true column found %", "false columns", "with background=False"],
        _dependent_rows,
    ),
    "absent": (["truth", "n × p", "fitted %", "time over background=False"], _absent_rows),
    "scale": (["seconds", "passes", "MB", "share (true: 0.4)", "loci of 5", "others"], _scale_rows),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, replications=capped(50, 2), gemma=capped(5, 1), seed=0)
