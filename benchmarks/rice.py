"""A breeding panel of rice: its known loci, prediction beside GBLUP, and false loci.

The first section compares with GEMMA, which must be on the PATH.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import to_bed
from joblib import Parallel, delayed
from scipy import optimize, stats

import varsel
from benchmarks import datasets
from benchmarks.background import NEAR
from benchmarks.screening import inflation
from benchmarks.tools import capped, print_tables, program, quietly, replicate

SCREENED = "seed_width", "amylose_content", "seed_length", "protein_content"
PREDICTED = (
    *("seed_width", "seed_length", "plant_height"),
    *("flowering_time_at_arkansas", "panicle_length", "protein_content"),
)
FOLDS = capped(5, 2)


def _gemma_pvalues(G: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Its Wald tests, for which it refits the ratio of the variances at each marker."""
    with tempfile.TemporaryDirectory() as name:
        folder, count = Path(name), G.shape[1]
        fields = {"sid": np.arange(count).astype(str), "chromosome": ["1"] * count}
        to_bed(folder / "study.bed", np.ascontiguousarray(G), properties=fields)
        np.savetxt(folder / "y.txt", y)
        start = [program("gemma"), "-bfile", "study", "-p", "y.txt", "-o", "run"]
        start += ["-maf", "0", "-miss", "1"]
        for flags in (["-gk", "2"], ["-k", "output/run.sXX.txt", "-lmm"]):
            subprocess.run([*start, *flags], check=True, capture_output=True, cwd=folder)
        table = pd.read_csv(folder / "output" / "run.assoc.txt", sep="\t", index_col="rs")
    return table["p_wald"].reindex(range(count)).fillna(1).to_numpy()


def _peak(pvalues: np.ndarray, chromosomes: Any, positions: Any) -> str:
    best, hits = pvalues.argmin(), np.sum(pvalues < 0.05 / len(pvalues))
    place = f"{chromosomes[best]}:{positions[best]:.2f}"
    return f"{place} / {-np.log10(pvalues[best]):.1f} / {hits} / {inflation(pvalues):.2f}"


def _locus_rows(_: Any) -> Iterator[list[Any]]:
    genotypes, traits = datasets.rice()
    rice = (
        genotypes.read(range(genotypes.shape[1])),
        genotypes.chromosomes,
        genotypes.positions / 1e6,
    )
    X, mice, markers = datasets.mice()
    mouse = X.to_numpy()[:, 1:], markers["chromosome"].to_numpy(), markers["mbp"].to_numpy()
    studies = [(name, traits[name], *rice) for name in SCREENED]
    studies += [(f"mice {name}", mice[f"Biochem.{name}"], *mouse) for name in ("HDL", "ALP")]
    for name, trait, G, *places in studies:
        own, y = G[trait.notna().to_numpy()], trait.dropna().to_numpy()
        found = [
            varsel.screen(own, y, background=True, missing="mean", **options).mean_pvalue
            for options in ({"noise": "normal"}, {"chromosomes": places[0]})
        ]
        yield [name, *(_peak(pvalues, *places) for pvalues in [_gemma_pvalues(own, y), *found])]


def gblup(S: np.ndarray, y: np.ndarray, new: np.ndarray) -> Any:
    """The predictive distribution of new rows, at the variances of REML."""
    S, new = (own.astype(np.float64) / np.sqrt(S.shape[1]) for own in (S, new))
    values, axes = np.linalg.eigh(S @ S.T)
    ones, rotated = axes.sum(axis=0), y @ axes

    def fitted(log_ratio: float) -> tuple[float, np.ndarray, float, float]:
        weights = 1 / (np.exp(log_ratio) * values.clip(0) + 1)
        level = weights @ (ones * rotated) / (weights @ ones**2)
        noise = weights @ (rotated - level * ones) ** 2 / (len(y) - 1)
        loss = (len(y) - 1) * np.log(noise) - np.log(weights).sum() + np.log(weights @ ones**2)
        return loss, weights, level, noise

    log_ratio = optimize.minimize_scalar(lambda x: fitted(x)[0], bounds=(-8, 8)).x
    _, weights, level, noise = fitted(log_ratio)
    cross = np.exp(log_ratio) * new @ S.T @ axes
    variance = 1 + np.exp(log_ratio) * (new**2).sum(axis=1) - cross**2 @ weights
    variance += (1 - cross @ (weights * ones)) ** 2 / (weights @ ones**2)
    return stats.norm(
        level + cross @ (weights * (rotated - level * ones)), np.sqrt(noise * variance)
    )


def _held_out(rng: Any, trait: str) -> np.ndarray:
    """For varsel and for GBLUP: R², PPS and the coverage of 90% intervals."""
    G, S, traits = datasets.rice_panel()
    y = traits[trait].to_numpy()
    known, rows = rng.permutation(np.flatnonzero(y == y)), []
    for test in np.array_split(known, FOLDS):
        train = np.setdiff1d(known, test)
        own, peer = varsel.select(G[train], y[train]), gblup(S[train], y[train], S[test])
        rows.append(
            [
                [
                    own.predict(G[test]),
                    own.log_density(G[test], y[test]),
                    *own.predict_interval(G[test], level=0.9).T,
                ],
                [peer.mean(), peer.logpdf(y[test]), *peer.interval(0.9)],
            ]
        )
    (mean, density, low, high), y = np.concatenate(rows, axis=2).swapaxes(0, 1), y[known]
    measures = 1 - (mean - y) ** 2 / y.var(), -density, 100 * ((low <= y) & (y <= high))
    return np.mean(measures, axis=2)


def _prediction_rows(options: Any) -> Iterator[list[Any]]:
    def row(name: str, measures: np.ndarray) -> list[str]:
        pairs = zip(measures, (".3f", ".3f", ".1f"), strict=True)
        return [name, *(f"{own:{style}} / {peer:{style}}" for (own, peer), style in pairs)]

    results = []
    for trait in PREDICTED:
        results.append(np.mean(replicate(_held_out, options.repeats, options.seed, trait), axis=0))
        yield row(trait, results[-1])
    yield row("average", np.mean(results, axis=0))


def _simulated(rng: Any, share: float) -> list[int]:
    """Three loci with half of what the background leaves."""
    G, S, _ = datasets.rice_panel()
    loci = rng.choice(np.flatnonzero(abs(G.mean(axis=0) - 1) < 0.8), 3, replace=False)
    parts = S @ rng.standard_normal(S.shape[1]), S[:, loci].sum(axis=1), rng.normal(size=len(S))
    y = np.sqrt([share, (1 - share) / 2, (1 - share) / 2]) @ stats.zscore(parts, axis=1)
    found = varsel.select(G, y)
    is_near = (S[:, found.mean_support].T @ S[:, loci] / len(S)) ** 2 >= NEAR
    sets = [own.columns for own in found.credible_sets if own.part == "mean"]
    n_false = sum(((S[:, own].T @ S[:, loci] / len(S)) ** 2).max() < NEAR for own in sets)
    counts = is_near.any(axis=0).sum(), (~is_near.any(axis=1)).sum(), len(found.variance_support)
    return [*counts, len(sets), n_false]


def _false_rows(options: Any) -> Iterator[list[Any]]:
    for share in (0.3, 0.6, 0.75):
        runs = replicate(_simulated, options.replications, options.seed, share)
        yield [share, len(runs), *np.mean(runs, axis=0)]


def _shortfalls(X: Any, y: pd.Series, keep: tuple[int, ...] = ()) -> list[float]:
    X, y = X[y.notna().to_numpy()], y.dropna().to_numpy()
    auto, beside, without = (
        quietly(lambda b=b: varsel.select(X, y, keep=keep, background=b).score)
        for b in ("auto", True, False)
    )
    return [max(beside, without) - auto, without - beside, auto - without]


def _choice_rows(_: Any) -> Iterator[list[Any]]:
    (G, _, traits), (X, mice, _) = datasets.rice_panel(), datasets.mice()
    measured = mice.filter(regex="^(Biochem|Obesity)").select_dtypes("number")
    measured = measured.loc[:, measured.nunique() > 50]
    for name, data, table, keep in (
        ("rice", G, traits, ()),
        ("mice", X.to_numpy(), measured, (0,)),
    ):
        names = table.columns[: capped(table.shape[1], 2)]
        runs = np.array(Parallel(-1)(delayed(_shortfalls)(data, table[own], keep) for own in names))
        yield [name, len(runs), *runs.max(axis=0)[:2], float(np.median(runs[:, 2]))]


TABLES = {
    "loci": (["trait", "GEMMA", "varsel, normal noise and no map", "varsel"], _locus_rows),
    "prediction": (["trait", "R²", "PPS", "90% coverage"], _prediction_rows),
    "false": (
        ["background", "runs", "loci of 3", "false", "in the variance", "sets", "false sets"],
        _false_rows,
    ),
    "choice": (
        ["data", "traits", "auto below the better", "True below False", "auto's median gain"],
        _choice_rows,
    ),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, repeats=capped(2, 1), replications=30, seed=0)
