"""Screening: its speed and memory, and the calibration and power of its p-values."""

import cProfile
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import varsel
from benchmarks.storages import random_fileset
from benchmarks.tools import arguments, capped, print_table, quietly, race
from varsel import screen_many
from varsel._design.threads import usable_cpus

N_ROWS = 400
FREQUENCIES = (0.01, 0.02, 0.05, 0.2, 0.5)
PARTS = ("mean", "variance")
# Each has a mean of 0 and a variance of 1.
NOISES: dict[str, Callable[..., np.ndarray]] = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t(4)": lambda rng, size: rng.standard_t(4, size) / 2**0.5,
    "log-normal": lambda rng, size: (
        (rng.lognormal(size=size) - np.e**0.5) / (np.e**2 - np.e) ** 0.5
    ),
    "uniform": lambda rng, size: rng.uniform(-(3**0.5), 3**0.5, size),
}


def genotypes(rng: np.random.Generator, frequency: Any, n: int, p: int) -> np.ndarray:
    """Independent variants, with at least two carriers each."""
    X = rng.binomial(2, frequency, (n, p)).astype(np.int8)
    few = np.flatnonzero(np.count_nonzero(X, axis=0) < 2)
    X[rng.integers(n // 2, size=len(few)), few] = X[rng.integers(n // 2, n, len(few)), few] = 1
    return X


def inflation(pvalues: np.ndarray) -> float:
    return float(stats.chi2.isf(np.median(pvalues), 1) / stats.chi2.isf(0.5, 1))


def own_pvalues(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """The variance p-value of each column of X for the same column of Y."""
    pairs = zip(X.T, Y.T, strict=True)
    return np.array([quietly(varsel.screen, x[:, None], y).variance_pvalue[0] for x, y in pairs])


def brown_forsythe(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    groups = ([y[x == level] for level in np.unique(x)] for x, y in zip(X.T, Y.T, strict=True))
    return np.array([stats.levene(*samples, center="median").pvalue for samples in groups])


def one_response(rounds: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    values = rng.standard_normal(2000 * capped(100_000, 200))
    for order in "CF":
        X = values.reshape(2000, -1, order=order)
        y = X[:, :10].sum(axis=1) + np.exp(X[:, 10:14].sum(axis=1) / 4) * rng.standard_normal(2000)
        calls = {"read": partial(np.dot, X.T, y), "screen": partial(varsel.screen, X, y)}
        times, _ = race(calls, rounds)
        yield [order, times["read"], times["screen"], times["screen"] / times["read"]]


def _plink2(bed: Path, Y: np.ndarray) -> Callable[[], Any]:
    table = bed.with_suffix(".pheno")
    lines = (f"f{i} s{i} {' '.join(map(str, row))}\n" for i, row in enumerate(Y))
    table.write_text(f"#FID IID {' '.join(f'y{k}' for k in range(Y.shape[1]))}\n{''.join(lines)}")
    files = ["--bfile", bed.with_suffix(""), "--pheno", table, "--out", bed.with_name("glm")]
    flags = f"--glm allow-no-covars --pfilter 1e-4 --memory 2000 --threads {usable_cpus()}".split()
    return partial(subprocess.run, ["plink2", *files, *flags], check=True, capture_output=True)


def many_responses(rounds: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    Y, p = rng.standard_normal((1000, capped(200, 5))), capped(20_000, 500)
    hits = partial(screen_many, max_pvalue=1e-4)
    with tempfile.TemporaryDirectory() as folder:
        bed = random_fileset(Path(folder) / "x", 1000, p, rng)
        X, packed = rng.standard_normal((1000, p)), varsel.open_plink(bed)
        calls: dict[str, Callable[[], Any]] = {
            "`X.T @ Y`": lambda: X.T @ Y,
            "`screen_many`, float64": lambda: hits(X, Y),
            "`screen_many`, .bed": lambda: hits(packed, Y),
        }
        if shutil.which("plink2"):
            calls["`plink2 --glm`, .bed, the mean alone"] = _plink2(bed, Y)
        times, _ = race(calls, rounds)
    for name, seconds in times.items():
        yield [name, seconds, seconds / times["`X.T @ Y`"]]


def python_calls(**options: Any) -> float:
    """For each of 200 responses at 500 × 5000, as cProfile counts them on one thread."""
    rng, count = np.random.default_rng(0), capped(200, 5)
    X, Y = rng.standard_normal((500, 5000)), rng.standard_normal((500, count))
    if "windows" in options:
        options["windows"] = [slice(20 * k, 20 * k + options["windows"]) for k in range(count)]
    run, profile = partial(screen_many, X, Y, n_threads=1, **options), cProfile.Profile()
    run()  # which imports what it needs
    profile.runcall(run)
    return sum(entry.callcount for entry in profile.getstats()) / count


def call_rows() -> Iterator[list[Any]]:
    for options in ({}, {"max_pvalue": 1e-4}, {"windows": 1000}):
        yield [options or "the defaults", round(python_calls(**options))]


def traits(rounds: int) -> Iterator[list[Any]]:
    rng, n = np.random.default_rng(0), capped(30_000, 300)
    X = rng.standard_normal((n, 20 + capped(6000, 100)))
    Y = X[:, :20].sum(axis=1, keepdims=True) / 4 + rng.standard_normal((n, 10))
    gaps = np.where(rng.random(Y.shape) < 0.05, np.nan, Y)
    responses = {"one": Y[:, :1], "ten": Y, "ten, each with 5% missing": gaps}
    screen = partial(screen_many, X, given=(range(20), []))
    times, _ = race({name: partial(screen, own) for name, own in responses.items()}, rounds)
    for name, seconds in times.items():
        yield [name, seconds, seconds / times["one"]]


def at_scale(n_responses: int) -> Iterator[list[Any]]:
    import resource

    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        X = varsel.open_plink(random_fileset(Path(folder) / "x", 1000, capped(100_000, 500), rng))
        Y, start = rng.standard_normal((1000, n_responses)), time.perf_counter()
        hits = screen_many(X, Y, max_pvalue=1e-5).to_frame()
        seconds = time.perf_counter() - start
    yield [
        n_responses,
        len(hits),
        seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10,
    ]


def calibration(n_responses: int, n_columns: int = 20_000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    for frequency in FREQUENCIES:
        X = genotypes(rng, frequency, N_ROWS, n_columns)
        for name, noise in NOISES.items():
            Y = noise(rng, (N_ROWS, n_responses))
            hits = screen_many(X, Y, max_pvalue=1e-3).to_frame()
            bulk = screen_many(X[:, :1000], Y[:, :50])
            row: list[Any] = [frequency, name]
            for part in PARTS:
                found = hits.loc[hits["part"] == part, "pvalue"]
                row += [(found <= a).sum() / (a * n_columns * n_responses) for a in (1e-3, 1e-5)]
                row.append(inflation(np.array([getattr(s, f"{part}_pvalue") for s in bulk])))
            yield row


def mean_effects(runs: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(1)
    for frequency in (0.01, 0.05, 0.3):
        for name, noise in NOISES.items():
            row: list[Any] = [frequency, name]
            for deviate in (2.0, 6.0, 1000.0):
                X = genotypes(rng, frequency, N_ROWS, runs)
                found = own_pvalues(
                    X, deviate * X / X.std(axis=0) / N_ROWS**0.5 + noise(rng, X.shape)
                )
                row.append(f"{(found < 0.05).mean():.3f}, {(found < 0.5).mean():.2f}")
            yield row


def power(runs: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(2)
    for frequency, slope in ((0.05, 1.2), (0.05, -1.2), (0.3, 0.5), (0.5, 0.5)):
        for name, noise in NOISES.items():
            X = genotypes(rng, frequency, N_ROWS, runs)
            Y = np.exp(slope * X / 2) * noise(rng, X.shape)
            rates = ((test(X, Y) < 1e-3).mean() for test in (own_pvalues, brown_forsythe))
            yield [frequency, slope, name, *rates]


def least_squares(n_responses: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(3)
    for k in (0, 10):
        C = rng.standard_normal((N_ROWS, k))
        G = genotypes(rng, rng.uniform(0.01, 0.5, 2000), N_ROWS, 2000)
        Y = C.sum(axis=1, keepdims=True) + rng.standard_normal((N_ROWS, n_responses))
        results = screen_many(np.c_[C, G], Y, given=(range(k), []))
        Q = np.linalg.qr(np.c_[np.ones(N_ROWS), C])[0]
        x, y = (stats.zscore(A - Q @ (Q.T @ A)) for A in (G, Y))
        r, dof = y.T @ x / N_ROWS, N_ROWS - k - 2
        exact = 2 * stats.t.sf(abs(r) * np.sqrt(dof / (1 - r**2)), dof)
        gaps = abs(np.log10([scores.mean_pvalue[k:] for scores in results] / exact))
        yield [k, (gaps < 1e-9).mean(), np.median(gaps[exact < 1e-3]), gaps.max()]


def main() -> None:
    names = ["one", "many", "calls", "traits", "scale"]
    names += ["calibration", "mean-effects", "power", "least-squares"]
    options = arguments(
        __doc__,
        names,
        rounds=3,
        responses=capped(10_000, 5),
        nulls=capped(200, 2),
        runs=capped(400, 2),
    )
    rates = [f"{part}: {cell}" for part in PARTS for cell in ("1e-3", "1e-5", "inflation")]
    tables = [
        (
            "`screen` at 2000 × 100000",
            ["Order", "`X.T @ r`, s", "`screen`, s", "Reads"],
            one_response(options.rounds),
        ),
        (
            "1000 × 20000, 200 responses, hits at 1e-4",
            ["Call", "Seconds", "× `X.T @ Y`"],
            many_responses(options.rounds),
        ),
        ("Python calls for each response", ["Options", "Calls"], call_rows()),
        (
            "30000 × 6000 with 20 covariates, all p-values kept",
            ["Traits", "Seconds", "× one trait"],
            traits(options.rounds),
        ),
        (
            "1000 × 100000 in a .bed, hits at 1e-5 (run this section alone)",
            ["Responses", "Hits", "Seconds", "Peak MiB of the process"],
            at_scale(options.responses),
        ),
        (
            "No effect: rates over the nominal ones",
            ["Frequency", "Noise", *rates],
            calibration(options.nulls, capped(20_000, 500)),
        ),
        (
            "A mean effect alone: shares of variance p-values below 0.05 and 0.5",
            ["Frequency", "Noise", "2 standard errors", "6", "1000"],
            mean_effects(options.runs),
        ),
        (
            "Power for a variance effect, at 1e-3",
            ["Frequency", "Log variance per allele", "Noise", "varsel", "Brown–Forsythe"],
            power(options.runs),
        ),
        (
            "The mean's p-values beside least squares, in log10",
            ["Covariates", "Share equal", "Median gap below 1e-3", "Largest gap"],
            least_squares(capped(100, 5)),
        ),
    ]
    for name, table in zip(names, tables, strict=True):
        if name in options.sections:
            print_table(*table)


if __name__ == "__main__":
    main()
