"""Curves, interactions and skew: the notes that name them, and the options that model them."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import varsel
from benchmarks import datasets
from benchmarks.simulate import large_p
from benchmarks.tools import (
    capped,
    peak_memory,
    print_tables,
    quietly,
    race,
    replicate,
)

# The test NLL of Duan et al. (2020), on the same splits.
NGBOOST = {"yacht": 0.20, "energy": 0.60, "concrete": 3.04, "wine": 0.91, "power": 2.79}

Response = Callable[[np.ndarray, np.ndarray], np.ndarray]
# Each response of X and of normal noise, with the columns of its mean and of its variance.
SHAPES: dict[str, tuple[Response, list[int], list[int]]] = {
    "quadratic mean": (lambda X, e: X[:, 0] + 0.7 * X[:, 0] ** 2 + X[:, 1] + e, [0, 1], []),
    "saturating mean": (lambda X, e: 2 * np.tanh(2 * X[:, 0]) + X[:, 1] + e, [0, 1], []),
    "U-shaped mean": (lambda X, e: 0.7 * X[:, 0] ** 2 + X[:, 1] + e, [0, 1], []),
    "U-shaped variance": (lambda X, e: X[:, 1] + np.exp(0.6 * abs(X[:, 0])) * e, [1], [0]),
    "product": (lambda X, e: X[:, 0] * X[:, 1] + e, [0, 1], []),
    "linear": (lambda X, e: X[:, 0] - X[:, 1] + np.exp(X[:, 2] / 2) * e, [0, 1], [2]),
}


def _gamma(X: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.exp((X[:, 0] - X[:, 1]) / 2) * stats.gamma(3).ppf(stats.norm.cdf(noise))


SKEWS: dict[str, Response] = {
    "log-normal": lambda X, e: np.exp((X[:, 0] - X[:, 1] + e) / 2),
    "gamma": _gamma,
    "normal": lambda X, e: 8 + X[:, 0] - X[:, 1] + e,
}
# Each artefact with the kind of note that it should get, and then real variance effects.
RIVALS: dict[str, tuple[Response, str | None]] = {
    "curved mean": (lambda X, e: 2 * np.exp(0.7 * X[:, 0]) + X[:, 1] + 0.5 * e, "curve"),
    "0/1 column × number": (lambda X, e: X[:, 1] + 2 * X[:, 2] * X[:, 0] + e, "interaction"),
    "genotype × number": (lambda X, e: X[:, 3] + (1 + 1.5 * X[:, 3]) * X[:, 0] + e, "interaction"),
    "log-normal": (SKEWS["log-normal"], "skew"),
    "gamma": (_gamma, "skew"),
    "real, apart from the mean": (lambda X, e: X[:, 0] + np.exp(X[:, 1] / 2) * e, None),
    "real, within a positive mean": (lambda X, e: 12 + X[:, 0] + np.exp(X[:, 0] / 3) * e, None),
}


def _draw(rng: Any, response: Response, n: int = 500) -> tuple[np.ndarray, np.ndarray]:
    X = rng.standard_normal((n, capped(500, 20)))
    return X, response(X, rng.standard_normal(n))


def _notes(rng: Any, name: str) -> list[bool]:
    X, (response, kind) = rng.standard_normal((500, 500)), RIVALS[name]
    X[:, 2], X[:, 3] = X[:, 2] > 0.8, rng.binomial(2, 0.15, 500)
    found = varsel.select(X, response(X, rng.standard_normal(500)))
    kinds = {note.kind for note in found.notes} - {"dependence"}
    causes = kinds - {"intervals"}  # which tells of a consequence
    return [len(found.variance_support) > 0, causes == {kind} if kind else bool(kinds)]


def _note_rows(options: Any) -> Iterator[list[Any]]:
    for name in RIVALS:
        selected, noted = np.transpose(replicate(_notes, options.replications, options.seed, name))
        yield [
            name,
            f"{100 * selected.mean():.0f}",
            f"{100 * noted.sum() / max(selected.sum(), 1):.0f}",
        ]


def _shape(rng: Any, name: str) -> list[float]:
    response, mean, variance = SHAPES[name]
    (X, y), new = _draw(rng, response), _draw(rng, response)
    found, plain = varsel.select(X, y, terms="flexible"), varsel.select(X, y)
    is_exact = (found.mean_support.tolist(), found.variance_support.tolist()) == (mean, variance)
    is_linear = (found.mean_terms, found.variance_terms) == (found.mean_names, found.variance_names)
    return [100 * is_exact, 100 * is_linear, found.pps(*new), plain.pps(*new)]


def _shape_rows(options: Any) -> Iterator[list[Any]]:
    for name in SHAPES:
        exact, linear, *scores = np.mean(
            replicate(_shape, options.replications, options.seed, name), 0
        )
        yield [name, f"{exact:.0f}", f"{linear:.0f}", *(f"{score:.3f}" for score in scores)]


def _skew(rng: Any, name: str) -> list[bool]:
    X, y = _draw(rng, SKEWS[name])
    plain, found = varsel.select(X, y), varsel.select(X, y, transform="auto")
    return [len(plain.variance_support) > 0, len(found.variance_support) > 0, found.power is None]


def _skew_rows(options: Any) -> Iterator[list[Any]]:
    for name in SKEWS:
        yield [name, *100 * np.mean(replicate(_skew, options.replications, options.seed, name), 0)]


def _ours(X: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> list[float]:
    start = time.process_time()
    found = varsel.select(X, y, terms="flexible", n_threads=1)
    seconds, (low, high) = time.process_time() - start, found.predict_interval(new, level=0.9).T
    density, size = found.log_density(new, truth), len(found.mean_terms + found.variance_terms)
    covered = np.mean((low <= truth) & (truth <= high))
    return [found.mse(new, truth) ** 0.5, -density.mean(), -density.min(), covered, size, seconds]


def _ngboost(X: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> list[float]:
    """With its defaults. Its terms are the leaves of its trees."""
    from ngboost import NGBRegressor

    start = time.process_time()
    model = NGBRegressor(n_estimators=capped(500, 5), verbose=False, random_state=0).fit(X, y)
    seconds, law = time.process_time() - start, stats.norm(**model.pred_dist(new).params)
    density, size = (
        law.logpdf(truth),
        sum(t.get_n_leaves() for pair in model.base_models for t in pair),
    )
    covered, error = np.mean(abs(law.cdf(truth) - 0.5) < 0.45), np.mean((law.mean() - truth) ** 2)
    return [error**0.5, -density.mean(), -density.min(), covered, size, seconds]


def _split(method: Callable[..., list[float]], name: str, split: int) -> list[float]:
    X, y, tests = datasets.uci(name)
    test = np.isin(np.arange(len(y)), tests[split])
    return method(X[~test], y[~test], X[test], y[test])


def _uci_rows(options: Any) -> Iterator[list[Any]]:
    from joblib import Parallel, delayed

    for name, published in NGBOOST.items():
        for label, method, count in (
            ("varsel", _ours, options.splits),
            ("ngboost", _ngboost, options.peer),
        ):
            if count:
                runs = np.array(
                    Parallel(-1)(delayed(quietly)(_split, method, name, s) for s in range(count))
                )
                rmse, nll, _, covered, size, seconds = runs.mean(axis=0)
                cells = (
                    f"{nll:.2f}",
                    f"{published:.2f}",
                    f"{runs[:, 2].max():.0f}",
                    f"{100 * covered:.0f}",
                )
                yield [name, label, count, rmse, *cells, f"{size:.0f}", seconds]


def _cost_rows(options: Any) -> Iterator[list[Any]]:
    X, y = large_p(0.5, capped(20_000, 200)).draw(
        capped(1000, 200), np.random.default_rng(options.seed)
    )
    X = np.ascontiguousarray(X)
    runs = {terms: partial(varsel.select, X, y, terms=terms) for terms in ("linear", "flexible")}
    seconds = race(runs, 3)[0]
    yield [
        seconds["flexible"] / seconds["linear"],
        f"{peak_memory(runs['flexible']) / X.nbytes:.0%}",
    ]


TABLES = {
    "notes": (
        ["response", "variance predictor %", "of those, right note (or any, if real) %"],
        _note_rows,
    ),
    "shapes": (["truth", "exact %", "only linear %", "PPS", "PPS of the default"], _shape_rows),
    "skew": (["response", "variance predictor %", 'with "auto" %', "untransformed %"], _skew_rows),
    "uci": (
        [
            "data",
            "method",
            "splits",
            "RMSE",
            "NLL",
            "published",
            "worst row",
            "90% coverage",
            "terms",
            "CPU s",
        ],
        _uci_rows,
    ),
    "cost": (["time over the default's", "memory, of X"], _cost_rows),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, replications=50, splits=capped(20, 1), peer=capped(2, 1), seed=0)
