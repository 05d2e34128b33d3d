"""Whether screens and selections are right, over the cells of `benchmarks.grid`, worst first.

The part that a response's causal column does not move gives one test without an effect, and every
other column gives two. Rates are given over the nominal ones.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import varsel
from benchmarks.grid import CAUSES, EXPOSURES, FACTORS, FORMS, NOISES, Cell, Study, cells
from benchmarks.tools import capped, print_tables, quietly

PARTS = "mean", "variance"
LEVELS = 1e-3, 1e-5
GENOME_WIDE = -np.log10(5e-8)
_FEWEST_CARRIERS = 10


def _fields(
    results: varsel.ManyScores, name: str, n_columns: int, kinds: Sequence[str] = PARTS
) -> np.ndarray:
    """Of shape (n_kinds, n_responses, n_columns), and NaN for a response that failed."""
    lost = np.full(n_columns, np.nan)
    return np.array(
        [
            [
                lost if own is None else getattr(own, f"{kind}_{name}")[-n_columns:]
                for own in results
            ]
            for kind in kinds
        ]
    )


class Tally(NamedTuple):
    """Counts of events, and of the chances for them. They add up over runs and over cells."""

    own: np.ndarray
    """Tests of the part that the causal column does not move, and those below each of `LEVELS`."""
    others: np.ndarray
    """The same for the other columns, with a row for each part and one for the joint test."""
    covered: np.ndarray
    """For each part: intervals with enough carriers, and those that hold the truth."""
    missed: np.ndarray
    """Effects that least squares puts below 1e-30, and those of them above 5e-8."""
    fallen: np.ndarray
    """Hits at 1e-5, and those that lose half their -log10 p at four times the effect."""
    warned: np.ndarray
    """Calls, and those with a warning of each of the `CAUSES`."""

    @classmethod
    def total(cls, tallies: Sequence["Tally"]) -> "Tally":
        return cls(*(np.sum(own, axis=0) for own in zip(*tallies, strict=True)))


def _counts(heights: np.ndarray, is_counted: np.ndarray) -> list[int]:
    return [
        is_counted.sum(),
        *((is_counted & (heights > -np.log10(level))).sum() for level in LEVELS),
    ]


def run(cell: Cell, n_responses: int, seed: Any, n_columns: int = 50) -> Tally:
    study = Study(cell, np.random.default_rng(seed), n_columns)
    responses = np.arange(n_responses)
    causal, noises = responses % n_columns, study.noises(n_responses)
    results, units, causes = study.screen(latent := study.latent(cell, causal, noises))
    heights, estimates, errors = (
        _fields(results, name, n_columns) for name in ("neg_log10_pvalue", "estimate", "std")
    )
    is_tested = np.isfinite(estimates)
    joint = -np.log10(_fields(results, "pvalue", n_columns, ["joint"])[0])
    own_heights, is_own_tested = heights[:, responses, causal], is_tested[:, responses, causal]
    is_absent = np.equal(cell.slopes(), 0)[:, None]
    is_other = is_tested & (np.arange(n_columns) != causal[:, None])

    coded = FORMS[cell.form](study.X[:, causal])
    carriers = np.minimum(*(np.count_nonzero(coded != value, axis=0) for value in (0, 1)))
    is_judged = carriers >= _FEWEST_CARRIERS
    truth = (
        study.least_squares(causal, coded)[0] * np.array(cell.slopes())[:, None] / [units, units**0]
    )
    is_covered = abs(estimates[:, responses, causal] - truth) <= 1.96 * errors[:, responses, causal]
    # Under unequal variances, a line through unequal steps has no one slope.
    has_slope = cell.form == "additive" or cell.part != "both"
    has_truth = is_judged & has_slope & (cell.transform in (None, "log"))
    is_sure = is_judged & (cell.part == "mean") & (cell.size > 0) & (cell.transform != "rank")
    is_sure &= study.least_squares(causal, latent)[1] > 30

    some = responses[: n_responses // 8] if cell.size else responses[:0]
    is_hit = is_judged[some] & ~is_absent & (own_heights[:, some] > 5) & (cell.part != "both")
    has_fallen = np.zeros_like(is_hit)
    if is_hit.any():
        larger = study.latent(
            cell._replace(size=4 * cell.size), causal[some], tuple(own[:, some] for own in noises)
        )
        again = study.screen(larger)[0]
        has_fallen = (
            _fields(again, "neg_log10_pvalue", n_columns)[:, some, causal[some]]
            < own_heights[:, some] / 2
        )
    return Tally(
        np.array(_counts(own_heights, is_absent & is_own_tested)),
        np.array([*map(_counts, heights, is_other), _counts(joint, is_other.any(axis=0))]),
        np.array([[has_truth.sum(), (has_truth & own).sum()] for own in is_covered]),
        np.array([is_sure.sum(), (is_sure & (own_heights[0] < GENOME_WIDE)).sum()]),
        np.array([is_hit.sum(), (is_hit & has_fallen).sum()]),
        np.array([1, *(cause in causes for cause in CAUSES)]),
    )


def run_exposed(cell: Cell, n_responses: int, seed: Any, n_columns: int = 50) -> Tally:
    """The same for the interactions. A response's causal column has the cell's main effects and no
    interaction. In a fifth as many further responses it has just an interaction of that size."""
    study = Study(cell, np.random.default_rng(seed), n_columns)
    responses = np.arange(n_responses)
    causal, noises = responses % n_columns, study.noises(n_responses)
    results, _, causes = study.screen(study.latent(cell, causal, noises))
    heights, estimates = (
        _fields(results, name, n_columns, ["interaction"])[0]
        for name in ("neg_log10_pvalue", "estimate")
    )
    is_causal, is_tested = np.arange(n_columns) == causal[:, None], np.isfinite(estimates)

    some = responses[: -(-n_responses // 5)]
    x, step = study.X[:, causal[some]], study.step[:, None]
    latent = study.latent(cell._replace(size=0), causal[some], tuple(v[:, some] for v in noises))
    results, units, more_causes = study.screen(latent := latent + cell.size * x * step)
    found, estimate, error = (
        _fields(results, name, n_columns, ["interaction"])[0, some, causal[some]]
        for name in ("neg_log10_pvalue", "estimate", "std")
    )
    by_group = [(x > 0.5) == is_carrier for is_carrier in (False, True)]
    carriers = [
        (rows & ((step > 0) == is_exposed)).sum(axis=0)
        for rows in by_group
        for is_exposed in (False, True)
    ]
    is_judged = np.min(carriers, axis=0) >= _FEWEST_CARRIERS
    has_truth = is_judged & (cell.transform in (None, "log"))
    is_covered = abs(estimate - cell.size / units) <= 1.96 * error
    is_sure = is_judged & (cell.transform != "rank") & (study.interaction_heights(x, latent) > 30)
    return Tally(
        np.array(_counts(heights, is_tested & is_causal)),
        np.array([_counts(heights, is_tested & ~is_causal)]),
        np.array([[has_truth.sum(), (has_truth & is_covered).sum()]]),
        np.array([is_sure.sum(), (is_sure & (found < GENOME_WIDE)).sum()]),
        np.zeros(2, int),
        np.array([1, *(cause in causes | more_causes for cause in CAUSES)]),
    )


def _ratio(counts: np.ndarray, level: float = 1.0, index: int = 1) -> float:
    return float(counts[index] / counts[0] / level) if counts[0] else np.nan


def faults(tally: Tally, alpha: float = 1e-3) -> dict[str, float]:
    """The measures that are significantly beyond their limits, at the level `alpha`."""

    def is_above(counts: np.ndarray, rate: float) -> bool:
        return bool(stats.binom.sf(counts[1] - 1, counts[0], rate) < alpha)

    found, kinds = {}, (*PARTS, "joint") if len(tally.others) > 1 else ["interaction"]
    tests = (
        ("causal column", tally.own),
        *((f"{kind} of others", own) for kind, own in zip(kinds, tally.others, strict=True)),
    )
    for name, counts in tests:
        if is_above(counts, 2 * LEVELS[0]):
            found[f"{name} at 1e-3"] = _ratio(counts, LEVELS[0])
    for part, (count, covered) in zip(kinds, tally.covered, strict=False):
        if is_above(np.array([count, count - covered]), 0.1):
            found[f"coverage of the {part}"] = covered / count
    for name, counts in (("missed", tally.missed), ("fallen", tally.fallen)):
        if is_above(counts, 0.01):
            found[name] = _ratio(counts)
    return found


def _calls(cell: Cell, effort: int) -> list[tuple[int, int]]:
    """The responses and columns of each call. Related rows cost far more for each response, but
    not for each column."""
    if cell.rows in ("replicates", "kinship"):
        return [(capped(min(10_000 // cell.n, 25), 2), capped(500, 5))] * effort
    rows = 50_000 if cell.rows == "censored" or cell.transform == "auto" else 500_000
    return [(capped(min(rows // cell.n, 1000), 2), capped(50, 5))] * 2 * effort


@cache
def _tallies(effort: int, seed: int, is_exposed: bool = False) -> dict[Cell, Tally]:
    grid = cells(factors={**FACTORS, **EXPOSURES}) if is_exposed else cells()
    grid = [cell for cell in grid if cell.n <= capped(cell.n, 50)]
    jobs = [
        (cell, responses, [seed, index, call], columns)
        for index, cell in enumerate(grid)
        for call, (responses, columns) in enumerate(_calls(cell, effort))
    ]
    one = run_exposed if is_exposed else run
    runs = list(zip(jobs, Parallel(-1)(delayed(one)(*job) for job in jobs), strict=True))
    return {cell: Tally.total([own for job, own in runs if job[0] == cell]) for cell in grid}


def _warnings(tally: Tally) -> list[str]:
    """The causes that most of the calls named."""
    calls, *counts = tally.warned
    return [cause for cause, count in zip(CAUSES, counts, strict=True) if 2 * count > calls]


def _cell_rows(options: Any, is_exposed: bool = False) -> Iterator[list[Any]]:
    def badness(cell: Cell) -> tuple[bool, bool, float]:
        own = tallies[cell]
        rates = [_ratio(counts, LEVELS[0]) for counts in (own.own, *own.others)]
        return bool(faults(own)), not _warnings(own), np.nanmax([0, *rates])

    tallies = _tallies(options.effort, options.seed, is_exposed)
    for cell in sorted(tallies, key=badness, reverse=True):
        own = tallies[cell]
        yield [
            cell,
            *(_ratio(counts, LEVELS[0]) for counts in (own.own, *own.others)),
            *map(_ratio, own.covered),
            "; ".join(f"{name} {value:.2g}" for name, value in faults(own).items()),
            ", ".join(_warnings(own)),
        ]


def _level_rows(options: Any) -> Iterator[list[Any]]:
    tallies = _tallies(options.effort, options.seed, False)
    for factor, levels in FACTORS.items():
        for level in levels:
            alike = [own for cell, own in tallies.items() if getattr(cell, factor) == level]
            counts, silent = (
                sum((own.own + own.others[:2].sum(axis=0) for own in some), np.zeros(3))
                for some in (alike, [own for own in alike if not _warnings(own)])
            )
            rates = (_ratio(own, LEVELS[1], 2) for own in (counts, silent))
            yield [factor, level, int(counts[0]), *rates]


def power(cell: Cell, n_responses: int, seed: Any, level: float) -> tuple[int, int]:
    """The hits of the screen and of least squares, where the latter finds about half."""
    study = Study(cell, np.random.default_rng(seed), 50)
    causal, noise = np.arange(n_responses) % 50, study.noises(n_responses)[0]
    sizes = np.linalg.norm(study.residuals(study.X), axis=0).clip(0.1)
    Y = study.mean + (stats.t.isf(level / 2, cell.n - 2) * study.X / sizes)[:, causal] + noise
    ours = _fields(study.screen(Y)[0], "neg_log10_pvalue", 50)[0, np.arange(n_responses), causal]
    carriers = np.count_nonzero(study.X, axis=0)[causal] >= _FEWEST_CARRIERS
    heights = np.array([ours, study.least_squares(causal, Y)[1]])[:, carriers]
    return tuple((heights > -np.log10(level)).sum(axis=1))


def _power_rows(options: Any) -> Iterator[list[Any]]:
    for n, frequency in product(FACTORS["n"][: capped(4, 1)], FACTORS["frequency"]):
        shares = []
        for covariates, level in product(("none", "collinear"), (LEVELS[0], 5e-8)):
            cell = Cell(frequency=frequency, covariates=covariates, n=n)
            ours, theirs = power(cell, capped(2000, 2), options.seed, level)
            shares.append(float(ours / theirs) if theirs > 100 else np.nan)
        if not np.isnan(shares).all():
            yield [n, frequency, *shares]


def lone_outliers(noise: str, n: int, seed: Any) -> float:
    """The smallest p-value of a singleton, in either part, whose carrier lies 3 to 10⁶ sd out."""
    sizes, rng = np.geomspace(3, 1e6, capped(100, 2)), np.random.default_rng(seed)
    Y = NOISES[noise](rng, (n, len(sizes)))
    Y[0] = sizes * rng.choice([-1, 1], len(sizes))
    results = quietly(varsel.screen_many, np.eye(n, 1), Y)
    return float(results.to_frame()["pvalue"].min())


def _outlier_rows(options: Any) -> Iterator[list[Any]]:
    for noise in NOISES:
        yield [noise, *(lone_outliers(noise, n, options.seed) for n in FACTORS["n"])]


# The kinds of note that say why a part may have a set without an effect.
EXPLANATIONS = "ties", "curve", "interaction", "skew", "scale", "mixture", "tails", "carriers"


def false_sets(cell: Cell, n_runs: int, seed: Any, is_binary: bool = False) -> Counter[str]:
    """Count the selections in which a part without an effect has a set, by the first kind of note
    that explains it, or else as "silent". A set of covariates in the variance is not false."""
    study, counts = Study(cell, np.random.default_rng(seed), 50), Counter[str]()
    Y, _, options = study.observed(study.latent(cell, np.arange(n_runs) % 50, study.noises(n_runs)))
    Y = 1.0 * (np.median(Y, axis=0) < Y) if is_binary else Y
    n_kept = study.C.shape[1]
    select = partial(varsel.select_many, keep=range(n_kept), n_jobs=1, **options)
    absent = [part for part, slope in zip(PARTS, cell.slopes(), strict=True) if not slope]
    for found in filter(None, quietly(select, np.c_[study.C, study.X], Y)):
        if any(s.part in absent and s.columns.min() >= n_kept for s in found.credible_sets):
            kinds = (note.kind for note in found.notes if note.kind in EXPLANATIONS)
            counts[next(kinds, "silent")] += 1
    return counts


def _selection_rows(options: Any) -> Iterator[list[Any]]:
    """Both parts of some cells have an effect. Those are run with one in the mean alone, and a
    kinship on at most 1,000 rows."""
    grid = [
        cell._replace(
            part=cell.part.replace("both", "mean"),
            n=min(cell.n, 1000 if cell.rows == "kinship" else cell.n),
        )
        for cell in cells()
        if cell.n <= capped(cell.n, 50)
    ]
    jobs = [(cell, False) for cell in grid]
    jobs += [(Cell(size, n=n), True) for size in (0.5, 2) for n in (200, capped(1000, 50))]
    n_runs = capped(10 * options.effort, 1)
    tallies = Parallel(-1)(
        delayed(false_sets)(cell, n_runs, [options.seed, index], is_binary)
        for index, (cell, is_binary) in enumerate(jobs)
    )
    for (cell, is_binary), counts in sorted(
        zip(jobs, tallies, strict=True), key=lambda r: -r[1]["silent"]
    ):
        explained = ", ".join(f"{kind} {n}" for kind, n in counts.items() if kind != "silent")
        yield [f"{cell}{', as 0 or 1' * is_binary}", n_runs, counts["silent"], explained]


TABLES = {
    "cells": (
        [
            ", ".join(FACTORS),
            *("other part at 1e-3", "other columns: mean", "variance", "joint"),
            *("coverage: mean", "variance", "beyond the limits", "warnings"),
        ],
        _cell_rows,
    ),
    "interactions": (
        [
            ", ".join([*FACTORS, *EXPOSURES]),
            *(
                "causal column at 1e-3",
                "other columns",
                "coverage",
                "beyond the limits",
                "warnings",
            ),
        ],
        partial(_cell_rows, is_exposed=True),
    ),
    "levels": (["factor", "level", "tests", "at 1e-5", "in cells without a warning"], _level_rows),
    "power": (
        ["rows", "frequency", "at 1e-3", "at 5e-8", "beside covariates: at 1e-3", "at 5e-8"],
        _power_rows,
    ),
    "selections": ([", ".join(FACTORS), "runs", "silent false sets", "explained"], _selection_rows),
    "outliers": (["noise", *(f"{n} rows" for n in FACTORS["n"])], _outlier_rows),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, effort=capped(2, 1), seed=0)
