"""Data in each storage, and the scoring pass over it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import varsel
from benchmarks.tools import capped
from varsel._design.columns import Columns
from varsel._design.predictors import Predictors
from varsel._design.threads import usable_cpus

_CODES = np.array([0b11, 0b10, 0b00], dtype=np.uint8)  # PLINK's, for 0, 1 and 2 copies


def scoring_pass(X: Any) -> Callable[[], np.ndarray]:
    """The fused pass that a search makes, ready to run."""
    predictors, threads = Predictors.of(X, None), usable_cpus()
    n = predictors.designs[0].n_rows
    moments = predictors.moments(0, np.ones(n), "mean", threads)
    columns = Columns(predictors.designs[0], moments, None, True, True, threads)
    return partial(columns.products, np.random.default_rng(0).random((4, n)), 2)


def _write_fileset(stem: Path, n: int, p: int, blocks: Any) -> Path:
    with stem.with_suffix(".bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        file.writelines(block.tobytes() for block in blocks)
    stem.with_suffix(".fam").write_text("".join(f"f{i} s{i} 0 0 0 -9\n" for i in range(n)))
    stem.with_suffix(".bim").write_text("".join(f"1\trs{j}\t0\t{j}\tA\tG\n" for j in range(p)))
    return stem.with_suffix(".bed")


def _pack(codes: np.ndarray) -> np.ndarray:
    """Four codes to a byte, along the last axis."""
    return codes[..., 0::4] | codes[..., 1::4] << 2 | codes[..., 2::4] << 4 | codes[..., 3::4] << 6


def stored(storage: str, n: int, p: int, folder: Path) -> Any:
    """Random dosages, for n divisible by four. Those "at 1%" have that share of non-zeros."""
    rng, p = np.random.default_rng(0), capped(p, 500)
    if storage.endswith("at 1%"):
        X = sparse.random(n, p, 0.01, "csc", random_state=rng)
        return X.toarray() if storage.startswith("float64") else X.asformat(storage[:3])
    X = rng.integers(3, size=(p, n), dtype=np.int8)
    if storage == "bed":
        return varsel.open_plink(_write_fileset(folder / "small", n, p, [_pack(_CODES[X])]))
    dtype, order = storage.split()
    return np.asarray(X.T, dtype=dtype, order=order)


def random_fileset(stem: Path, n: int, p: int, rng: np.random.Generator) -> Path:
    """Independent variants of frequency 0.05 to 0.5 with 1% missing, for n divisible by four."""

    def block(width: int) -> np.ndarray:
        dosages = rng.binomial(2, rng.uniform(0.05, 0.5), (2**16, 4))
        codes = np.where(rng.random(dosages.shape) < 0.01, np.uint8(0b01), _CODES[dosages])
        return _pack(codes)[rng.integers(2**16, size=width * n // 4, dtype=np.uint16), 0]

    return _write_fileset(stem, n, p, (block(min(5000, p - j)) for j in range(0, p, 5000)))
