"""Interactions beside least squares, their speed, and the power of the joint test.

Their calibration is in `benchmarks.validity`.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import varsel
from benchmarks import datasets
from benchmarks.tools import capped, print_tables, quietly, race

_EXPOSURES = {
    "binary": lambda rng, n: 1.0 * (rng.random(n) < 0.4),
    "rare": lambda rng, n: 1.0 * (np.arange(n) < max(n // 25, 20)),
    "numeric": lambda rng, n: rng.standard_normal(n),
}


def least_squares(X: np.ndarray, Y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """-log10 p of the product of each column of X with an exposure, for that column of Y."""
    result = []
    for x, y in zip(X.T, Y.T, strict=True):
        design = np.c_[x * exposure, x, exposure, np.ones(len(y))]
        coef, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
        t = coef[0] / np.sqrt(squares / (len(y) - 4) * np.linalg.inv(design.T @ design)[0, 0])
        result.append(-(stats.t.logsf(abs(t), len(y) - 4) + np.log(2)) / np.log(10))
    return np.array(result)


def _own_heights(X: np.ndarray, Y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The same from a screen."""
    screen = partial(
        varsel.screen_many, interaction=0, windows=[[j + 1] for j in range(Y.shape[1])]
    )
    results = quietly(screen, np.c_[exposure, X], Y)
    return np.array([scores.interaction_neg_log10_pvalue[j] for j, scores in enumerate(results, 1)])


def _study(rng: Any, kind: str, n: int, deviate: float) -> tuple[np.ndarray, ...]:
    """Genotypes, an exposure, and the means of responses whose interactions have about that deviate
    under noise of variance 1."""
    X, exposure = rng.binomial(2, 0.3, (n, capped(300, 3))), _EXPOSURES[kind](rng, n)
    slope = deviate / np.sqrt(n * 0.42 * exposure.var())
    return X, exposure, X * (0.3 + slope * exposure[:, None]) + exposure[:, None]


def _agreement_rows(options: Any) -> Iterator[list[Any]]:
    rng = np.random.default_rng(options.seed)
    for kind, n, deviate in product(_EXPOSURES, (200, capped(2000, 200)), (2, 5, 15)):
        X, exposure, means = _study(rng, kind, n, deviate)
        Y = means + rng.standard_normal(means.shape)
        ratios = _own_heights(X, Y, exposure) / least_squares(X, Y, exposure)
        yield [kind, n, deviate, float(np.median(ratios)), float(np.mean(abs(ratios - 1) < 0.05))]


def _noise_rows(options: Any) -> Iterator[list[Any]]:
    """A step of the exposure, or two standard deviations of a numeric one, triples the noise."""
    rng = np.random.default_rng(options.seed)
    for kind in _EXPOSURES:
        shares = []
        for deviate, level in ((0, 0.01), (7 if kind == "numeric" else 12, 1e-5)):
            X, exposure, means = _study(rng, kind, capped(2000, 200), deviate)
            scale = 3 ** (exposure / (2 if kind == "numeric" else 1))
            Y = means + scale[:, None] * rng.standard_normal(means.shape)
            heights = _own_heights(X, Y, exposure), least_squares(X, Y, exposure)
            shares += [float(np.mean(found > -np.log10(level))) for found in heights]
        yield [kind, *shares]


def two_media(n_genes: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Which genes of the yeast have a marker with p < 1e-5: by a screen of both media with the
    strain as a random effect, and by least squares on the differences between the media."""
    data = np.load(datasets.data_folder() / "yeast" / "two_media.npz")
    markers, first, second = (
        data["markers"],
        data["glucose"][:, :n_genes],
        data["ethanol"][:, :n_genes],
    )
    n = len(markers)
    X = np.c_[np.repeat([0, 1], n), np.vstack([markers, markers])]
    screen = partial(
        varsel.screen_many, interaction=0, random=np.tile(np.arange(n), 2), max_pvalue=1e-5
    )
    results = quietly(screen, X, np.vstack([first, second]))
    ours = [np.isfinite(scores.interaction_pvalue).any() for scores in results]
    largest = abs(stats.zscore(markers).T @ stats.zscore(second - first) / n).max(axis=0)
    return np.array(ours), 2 * stats.t.sf(
        largest * np.sqrt((n - 2) / (1 - largest**2)), n - 2
    ) < 1e-5


def _yeast_rows(_: Any) -> Iterator[list[Any]]:
    ours, theirs = two_media(capped(10**6, 3))
    yield [ours.sum(), theirs.sum(), (ours & theirs).sum()]


def _speed_rows(options: Any) -> Iterator[list[Any]]:
    rng, n, p = np.random.default_rng(options.seed), capped(1000, 100), capped(20_000, 200)
    genotypes, Y = (
        rng.binomial(2, 0.3, (p, n)).astype(np.int8).T,
        rng.standard_normal((n, capped(100, 2))),
    )
    given = pd.DataFrame(rng.standard_normal((n, 10))).add_prefix("c")
    X = varsel.hstack([given.assign(level=pd.Categorical(np.arange(n) % 3)), genotypes])
    families, noisy = np.arange(n) // 4, Y * np.exp(given[["c0"]].to_numpy() / 2)
    windows = [slice(11 + j * p // 200, 11 + j * p // 200 + p // 5) for j in range(Y.shape[1])]
    runs: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "one response": (Y[:, :1], "c0", {}),
        "one response, three levels": (Y[:, :1], "level", {}),
        "one response, labels": (Y[:, :1], "c0", {"random": families}),
        "one response, a kinship": (
            Y[:, :1],
            "c0",
            {"random": np.eye(n) + (families[:, None] == families)},
        ),
        "one response, a background": (Y[:, :1], "c0", {"background": True}),
        "100 responses": (Y, "c0", {}),
        "100 responses, hits only": (Y, "c0", {"max_pvalue": 1e-5}),
        "the same, the exposure changing the noise": (noisy, "c0", {"max_pvalue": 1e-5}),
        "100 responses in windows": (Y, "c0", {"windows": windows}),
    }
    for name, (responses, exposure, keywords) in runs.items():
        screen = partial(varsel.screen_many, X, responses, given=(range(11), []), **keywords)
        seconds = race({"plain": screen, "both": partial(screen, interaction=exposure)}, 2)[0]
        yield [name, seconds["plain"], seconds["both"] / seconds["plain"]]


def _joint_rows(options: Any) -> Iterator[list[Any]]:
    rng, n, count = np.random.default_rng(options.seed), capped(2000, 100), capped(1000, 2)
    x = rng.binomial(2, 0.3, (n, 1))
    noise, hidden = rng.standard_normal((n, count)), rng.random((n, count)) < 0.2
    effects = {
        "the mean": noise + 0.16 * x,
        "the variance": noise * np.exp(0.12 * x),
        "both": noise * np.exp(0.09 * x) + 0.12 * x,
        "an interaction with an unmeasured exposure": noise + hidden * (1 + 0.55 * x),
    }
    for name, Y in effects.items():
        results = quietly(varsel.screen_many, x, Y)
        pvalues = (
            [getattr(s, f"{kind}_pvalue")[0] for s in results]
            for kind in ("mean", "variance", "joint")
        )
        yield [name, *(float(np.mean(np.less(found, 1e-5))) for found in pvalues)]


TABLES = {
    "agreement": (
        ["exposure", "rows", "deviate", "median ratio of -log10 p", "share within 5%"],
        _agreement_rows,
    ),
    "noise": (
        ["exposure", "false at 0.01", "by least squares", "power at 1e-5", "by least squares"],
        _noise_rows,
    ),
    "yeast": (["genes", "by the paired differences", "by both"], _yeast_rows),
    "speed": (["screen", "seconds without", "times as long with an interaction"], _speed_rows),
    "joint": (["effect on", "power at 1e-5: mean", "variance", "joint"], _joint_rows),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, seed=0)
