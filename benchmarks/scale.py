"""Large data: the pass over each storage, a million variants, and Dask."""

import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
from bed_reader import open_bed
from distributed import Client, LocalCluster, wait

import varsel
from benchmarks.storages import random_fileset, scoring_pass, stored
from benchmarks.tools import arguments, capped, peak_memory, print_table, quietly, race


def _against_blas(folder: Path) -> Iterator[list[Any]]:
    for order in "CF":
        X, residual = stored(f"float64 {order}", 1000, 20_000, folder), np.ones(1000)
        seconds, _ = race({"pass": scoring_pass(X), "blas": partial(np.dot, X.T, residual)}, 10)
        yield [
            order,
            1e3 * seconds["pass"],
            1e3 * seconds["blas"],
            seconds["pass"] / seconds["blas"],
        ]


def _passes(folder: Path) -> Iterator[list[Any]]:
    for reference, storages in [
        ("float64 F", ["float32 F", "int8 F", "uint8 F", "bed"]),
        ("float64 C", ["float32 C", "int8 C", "uint8 C"]),
        ("float64 at 1%", ["csc at 1%", "csr at 1%"]),
    ]:
        names = [reference, *storages]
        seconds, _ = race({s: scoring_pass(stored(s, 2000, 50_000, folder)) for s in names}, 6)
        yield from ([s, 1e3 * seconds[s], seconds[reference] / seconds[s]] for s in names)


def _read_once(path: Path, n: int, p: int) -> None:
    with open_bed(path, iid_count=n, sid_count=p) as bed:
        for start in range(0, p, 20_000):
            bed.read(np.s_[:, start : start + 20_000], dtype="int8")


def _genome(folder: Path) -> Iterator[list[Any]]:
    n, p, rng = capped(5000, 400), capped(1_000_000, 1000), np.random.default_rng(0)
    path = random_fileset(folder / "genome", n, p, rng)
    X, planted = varsel.open_plink(path), np.sort(rng.choice(p, 12, replace=False))
    causal = X.read(planted)
    causal = np.nan_to_num((causal - np.nanmean(causal, axis=0)) / np.nanstd(causal, axis=0))
    y = causal[:, :10] @ np.full(10, 0.15)
    y += np.exp(causal[:, 8:] @ [0.3, -0.3, 0.3, -0.3] / 2) * rng.standard_normal(n)
    contestants = {
        "one pass": scoring_pass(X),
        "open_plink": partial(varsel.open_plink, path),
        "select": partial(varsel.select, X, y),
        "bed-reader, once through as int8": partial(_read_once, path, n, p),
    }
    seconds, results = race(contestants, 3)
    result, memory = (
        results["select"],
        peak_memory(lambda: varsel.select(varsel.open_plink(path), y)),
    )
    found = np.array_equal(result.mean_support, planted[:10])
    found &= np.array_equal(result.variance_support, planted[8:])
    notes = {
        "select": f"{result.n_passes} reads; exact: {found}; {memory / 1e6:.0f} MB with open_plink"
    }
    for name, value in seconds.items():
        yield [name, value, value / seconds["one pass"], notes.get(name, "")]


def _loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)[
        "lo" if sys.platform == "linux" else "lo0"
    ].bytes_sent


def _cluster(folder: Path) -> Iterator[list[Any]]:
    n, p = capped(20_000, 200), capped(100_000, 1000)
    X = da.random.default_rng(0).integers(
        3, size=(n, p), chunks=(n, capped(5000, 500)), dtype=np.int8
    )
    X = X.map_blocks(np.asfortranarray)
    y = X[:, :3].compute() @ [0.1, 0.1, 0.1] + np.random.default_rng(0).standard_normal(n)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
            wait(resident := X.persist())
            one_pass = scoring_pass(resident)
            seconds = race({"pass": one_pass}, 5)[0]["pass"]
            before = _loopback_bytes()
            one_pass()
            moved, start = _loopback_bytes() - before, time.perf_counter()
            result = quietly(varsel.select, resident, y)
            yield [workers, seconds, moved / 1e6, time.perf_counter() - start, result.n_passes]


def _cluster_background(folder: Path) -> Iterator[list[Any]]:
    n, p, rng = capped(20_000, 200), capped(100_000, 1000), np.random.default_rng(0)
    X = da.random.default_rng(0).integers(
        3, size=(n, p), chunks=(n, capped(5000, 500)), dtype=np.int8
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        wait(resident := X.map_blocks(np.asfortranarray).persist())
        effects = rng.normal(0, p**-0.5, p).astype(np.float32) + 0.15 * (np.arange(p) < 3)
        y = (resident @ effects).compute() + rng.standard_normal(n)
        before, start, results = _loopback_bytes(), time.perf_counter(), []
        memory = peak_memory(lambda: results.append(quietly(varsel.select, resident, y)))
        seconds, moved = time.perf_counter() - start, _loopback_bytes() - before
    yield [
        seconds,
        results[0].n_passes,
        moved // 10**6,
        memory // 10**6,
        results[0].background_share,
    ]


TABLES = {
    "blas": (
        "The pass at 1000 × 20000",
        ["order", "pass, ms", "X.T @ r, ms", "ratio"],
        _against_blas,
    ),
    "passes": ("The pass at 2000 × 50000", ["storage", "ms", "speed-up"], _passes),
    "genome": ("5000 × 1000000 from a .bed file", ["task", "seconds", "passes", "notes"], _genome),
    "dask": (
        "20000 × 100000 int8 (2 GB) held by Dask workers",
        ["workers", "pass, s", "MB moved per pass", "select, s", "reads"],
        _cluster,
    ),
    "background": (
        "The same on two workers, with a background whose true share is 0.4",
        ["select, s", "reads", "MB moved", "MB at the client", "share"],
        _cluster_background,
    ),
}


def main() -> None:
    for section in arguments(__doc__, list(TABLES)).sections:
        title, header, rows = TABLES[section]
        with tempfile.TemporaryDirectory() as folder:
            print_table(title, header, rows(Path(folder)))


if __name__ == "__main__":
    main()
