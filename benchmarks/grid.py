"""A grid of studies with a known truth, whose cells have every pair of the factors' levels.

In each cell, a response depends on one of some columns that are alike.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations, starmap
from math import log
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import varsel

# Each has a mean of 0 and a variance of 1.
NOISES = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t(3)": lambda rng, size: rng.standard_t(3, size) / 3**0.5,
    "skewed": lambda rng, size: (rng.lognormal(size=size) - 1.64872) / 2.16120,
    "zeros": lambda rng, size: (
        (rng.lognormal(size=size) * (rng.random(size) < 0.1) - 0.164872) / 0.843637
    ),
}
# For 0, 1 and 2 copies of an allele. A continuous column lies on the same parabola.
FORMS = {
    "additive": lambda x: x,
    "dominant": lambda x: x * (3 - x) / 2,
    "recessive": lambda x: x * (x - 1) / 2,
}
FACTORS: dict[str, Sequence[Any]] = {
    "size": (0, 0.5, 2, 6, 50),
    "part": ("mean", "variance", "both"),
    "form": tuple(FORMS),
    "frequency": (0.005, 0.03, 0.15, 0.5, "continuous"),
    "noise": tuple(NOISES),
    "covariates": ("none", "mean", "variance", "collinear"),
    "rows": ("independent", "replicates", "kinship", "censored"),
    "transform": (None, "log", "rank", "auto"),
    "n": (50, 200, 1000, 5000),
}
# The further factors of a grid with an exposure.
EXPOSURES: dict[str, Sequence[Any]] = {
    "exposure": ("binary", "rare", "numeric", "factor"),
    "role": ("none", "noise", "correlated", "correlated and noise", "correlated and curved"),
}
# Words of the warnings.
CAUSES = {
    "few carriers": "on so few rows",
    "scale": "significant in both parts",
    "scale of an interaction": "enough to make one",
    "piled values": "is piled at",
    "mixture": "the rest far from it",
    "censored tails": "beyond a limit is inferred",
}
_REPLICATES, _SIBLINGS, _CENSORED_SHARE = 3, 4, 0.3


class Cell(NamedTuple):
    """An effect of size s adds s standard deviations of the noise to the mean, or multiplies that
    standard deviation by 1 + s."""

    size: float = 0
    part: str = "mean"
    form: str = "additive"
    frequency: float | str = 0.15
    noise: str = "normal"
    covariates: str = "none"
    rows: str = "independent"
    transform: str | None = None
    n: int = 200
    exposure: str | None = None
    role: str = "none"
    """What the exposure does, apart from moving the mean."""

    def __str__(self) -> str:
        return ", ".join(map(str, self if self.exposure else self[: len(FACTORS)]))

    @property
    def is_possible(self) -> bool:
        return (self.rows, self.transform) != ("censored", "rank")

    def slopes(self) -> tuple[float, float]:
        """Those of the mean and of the log variance."""
        return self.size * (self.part != "variance"), 2 * log(1 + self.size) * (self.part != "mean")


def cells(seed: int = 0, factors: Mapping[str, Sequence[Any]] = FACTORS) -> list[Cell]:
    """Few cells that have every pair of levels, found greedily."""
    rng = np.random.default_rng(seed)
    drawn = ([own[k] for k in rng.integers(len(own), size=3000)] for own in factors.values())
    pool = {
        cell: set(combinations(enumerate(cell[: len(factors)]), 2))
        for cell in starmap(Cell, zip(*drawn, strict=True))
        if cell.is_possible
    }
    lacking, result = set().union(*pool.values()), []
    while lacking:
        result.append(max(pool, key=lambda cell: len(pool[cell] & lacking)))
        lacking -= pool[result[-1]]
    return result


class Study:
    """The columns and the covariates of a cell. Alleles are commoner in one of two ancestries."""

    def __init__(self, cell: Cell, rng: np.random.Generator, n_columns: int) -> None:
        n, self.cell, self.rng = cell.n, cell, rng
        self.family = np.arange(n) // {"replicates": _REPLICATES, "kinship": _SIBLINGS}.get(
            cell.rows, 1
        )
        ancestry = (self.family % 2 - 0.5) * (cell.covariates != "none")
        liability = np.zeros(n)
        if cell.exposure:
            liability = (rng.standard_normal(n)[self.family] + rng.standard_normal(n)) / 2**0.5
        links = np.tanh(np.bincount(self.family, liability) / np.bincount(self.family))[self.family]
        self.X = self._columns(ancestry + 0.9 * links * ("correlated" in cell.role) / 2, n_columns)
        age = rng.standard_normal(n)
        year = 1955 + 9 * age
        self.C = {
            "none": np.empty((n, 0)),
            "collinear": np.c_[ancestry, year, year**2, year**3],
        }.get(cell.covariates, np.c_[ancestry, age])
        moves = {"mean": 2 * ancestry + age, "collinear": ancestry + age**3 / 3}
        self.mean = moves.get(cell.covariates, 0 * age)[:, None]
        self.level = ((cell.covariates == "variance") * (1.4 * ancestry + age / 2))[:, None]
        if cell.exposure:
            self._expose(liability)

    def _expose(self, liability: np.ndarray) -> None:
        """Add the exposure as the last covariate. A step of it adds 1 to the mean, and may
        triple the standard deviation. A step of a numeric one is two of its standard deviations."""
        ranks, role = stats.rankdata(liability) / self.cell.n, self.cell.role
        values = {
            "binary": ranks > 0.5,
            "rare": ranks > 1 - max(0.03, 8 / self.cell.n),
            "numeric": liability / 2,
            "factor": np.digitize(ranks, [0.5, 0.85]),
        }[self.cell.exposure or ""] * 1.0
        self.step = 1.0 * (values == 1) if self.cell.exposure == "factor" else values
        self.C = np.c_[self.C, values]
        self.mean = self.mean + (values + 4 * values**2 * ("curved" in role))[:, None]
        self.level = self.level + 2 * log(3) * self.step[:, None] * ("noise" in role)

    def _columns(self, ancestry: np.ndarray, count: int) -> np.ndarray:
        cell, rng, shape = self.cell, self.rng, (self.cell.n, count)
        tilts = ancestry[:, None] * rng.uniform(-1, 1, count)
        kept = {"replicates": 1.0, "kinship": 0.5**0.5}.get(cell.rows, 0.0)

        def inherited() -> np.ndarray:
            shared, own = rng.random(shape)[self.family], rng.random(shape)
            return np.where(rng.random(shape) < kept, shared, own)

        if cell.frequency == "continuous":
            return inherited() + inherited() + tilts / 2
        return sum((inherited() < float(cell.frequency) * (1 + tilts)) * 1.0 for _ in range(2))

    def noises(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's own noise, and what it shares with its relatives."""
        draw, shape = partial(NOISES[self.cell.noise], self.rng), (self.cell.n, count)
        is_related = self.cell.rows in ("replicates", "kinship")
        return draw(shape), is_related * 0.7 * draw(shape)[self.family]

    def latent(self, cell: Cell, causal: np.ndarray, noises: tuple[np.ndarray, ...]) -> np.ndarray:
        coded, (slope, variance_slope) = FORMS[cell.form](self.X[:, causal]), cell.slopes()
        scale = np.exp((self.level + variance_slope * coded) / 2)
        return self.mean + slope * coded + noises[1] + scale * noises[0]

    def observed(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """The responses, what each was divided by before it was exponentiated, and the options that
        describe them."""
        cell, options = self.cell, dict[str, Any]()
        units, Y = np.ones(latent.shape[1]), latent
        if cell.rows == "censored":
            limit = np.quantile(
                self.mean + self.noises(20)[0] * np.exp(self.level / 2), _CENSORED_SHARE
            )
            Y = np.maximum(Y, limit := limit - 1e-9)
            options["censored"] = limit, None
        if cell.transform in ("log", "auto"):
            units *= max(abs(Y).max() / 30, 1)
            Y = np.exp(Y / units)
            if cell.rows == "censored":
                options["censored"] = np.exp(limit / units[0]) * (1 + 1e-12), None
        if cell.rows == "replicates":
            options["random"] = self.family
        if cell.rows == "kinship":
            options["random"] = (np.eye(cell.n) + (self.family[:, None] == self.family)) / 2
        return Y, units, options | {"transform": cell.transform, "n_threads": 1}

    def screen(self, latent: np.ndarray) -> tuple[varsel.ManyScores, np.ndarray, set[str]]:
        """The results, the units of `observed`, and the causes that warnings named."""
        (Y, units, options), given = self.observed(latent), (range(self.C.shape[1]), [])
        X: Any = np.c_[self.C, self.X]
        if self.cell.exposure:
            options["interaction"] = self.C.shape[1] - 1
        if self.cell.exposure == "factor":
            X = pd.DataFrame(X).add_prefix("x").astype({f"x{options['interaction']}": "category"})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = varsel.screen_many(X, Y, given=given, **options)
        said = " ".join(str(own.message) for own in caught)
        return results, units, {cause for cause, words in CAUSES.items() if words in said}

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What least squares on the covariates leaves of some columns."""
        basis = np.linalg.qr(np.c_[np.ones(self.cell.n), stats.zscore(self.C)])[0]
        return values - basis @ (basis.T @ values)

    def least_squares(self, causal: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of each response on its causal column, and -log10 of its p-value."""
        x = self.residuals(self.X)[:, causal]
        y = self.residuals(Y)
        dof = self.cell.n - self.C.shape[1] - 2
        with np.errstate(all="ignore"):
            slopes = (x * y).sum(axis=0) / (x * x).sum(axis=0)
            t = slopes * np.sqrt(dof * (x * x).sum(axis=0) / ((y - slopes * x) ** 2).sum(axis=0))
            return slopes, np.nan_to_num(-np.log10(2 * stats.t.sf(abs(t), dof) + 1e-300))

    def interaction_heights(self, x: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """-log10 p of each response's interaction with its column of x, by least squares with the
        true weights. It is 0 where there is no such test."""
        result, root = np.zeros(Y.shape[1]), np.exp(-self.level / 2)
        given = np.c_[np.ones(self.cell.n), stats.zscore(self.C), self.step, self.mean]
        for at, (column, y) in enumerate(zip(x.T, Y.T, strict=True)):
            design, pair = np.c_[given, column] * root, np.c_[column * self.step, y] * root
            product, left = (pair - design @ np.linalg.lstsq(design, pair, rcond=None)[0]).T
            if product @ product > 1e-9:
                share, dof = (
                    (product @ left) ** 2 / (product @ product) / (left @ left),
                    len(y) - design.shape[1],
                )
                result[at] = -np.log10(stats.f.sf(dof * share / (1 - share), 1, dof) + 1e-300)
        return result
