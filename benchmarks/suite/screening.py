"""Screening: time and memory, and the calibration of its p-values."""

import numpy as np

from benchmarks.screening import (
    N_ROWS,
    NOISES,
    PARTS,
    brown_forsythe,
    genotypes,
    inflation,
    own_pvalues,
    python_calls,
)
from benchmarks.tools import capped
from varsel import screen_many


class ManyResponses:
    def setup(self) -> None:
        rng = np.random.default_rng(0)
        self.X = rng.standard_normal((1000, capped(20_000, 200)))
        self.Y = rng.standard_normal((1000, capped(200, 2)))

    def peakmem_hits(self) -> None:
        screen_many(self.X, self.Y, max_pvalue=1e-4)

    def time_hits_with_an_interaction(self) -> None:
        screen_many(self.X, self.Y, max_pvalue=1e-4, interaction=0)


class PythonCalls:
    unit = "calls for each response"

    def track_all_columns(self) -> float:
        return python_calls()

    def track_windows(self) -> float:
        return python_calls(windows=1000)


class Calibration:
    params = (list(NOISES), list(PARTS))
    param_names = ("noise", "part")
    unit = "ratio"

    def setup(self, noise: str, part: str) -> None:
        rng = np.random.default_rng(0)
        p = capped(10_000, 200)
        X = genotypes(rng, np.geomspace(0.01, 0.5, p), N_ROWS, p)
        results = screen_many(X, NOISES[noise](rng, (N_ROWS, capped(40, 2))))
        self.pvalues = np.array([getattr(scores, f"{part}_pvalue") for scores in results])

    def track_rate_over_nominal(self, noise: str, part: str) -> float:
        return float((self.pvalues < 1e-3).mean() / 1e-3)

    def track_inflation(self, noise: str, part: str) -> float:
        return inflation(self.pvalues)


class Power:
    unit = "ratio"

    def track_power_over_brown_forsythe(self) -> float:
        rng = np.random.default_rng(0)
        X = genotypes(rng, 0.3, N_ROWS, capped(400, 10))
        Y = np.exp(X / 4) * rng.standard_normal(X.shape)
        return float((own_pvalues(X, Y) < 1e-3).sum() / (brown_forsythe(X, Y) < 1e-3).sum())
