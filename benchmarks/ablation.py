"""Switch each mechanism of the default search off, on data where it could matter.

Each run gives the same data to the search with and without the mechanism. A cell is the mean of the
paired differences, without minus with, and its standard error. The inclusion error is the sum over
both parts of (inclusion - truth)², and the time is the ratio of the CPU times.
"""

import time
from collections.abc import Callable, Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np

import varsel
from benchmarks import datasets
from benchmarks.recovery import enumerate_models, enumerated_inclusion
from benchmarks.simulate import Truth, homoscedastic, large_p, small_p, sparse_vector
from benchmarks.tools import arguments, capped, print_table, replicate
from varsel._search.tuning import tuned

WITHOUT: dict[str, dict[str, Any]] = {
    "tail allowance": {"allows_for_tails": False},
    "averaged curvature": {"optimum_weight": 0.0},
    "many units a step": {"climb_shortlist": 0},
    "pairs": {"pair_shortlist": 0},
    "single moves": {"breadth": 0},
    "limit for repeats": {"rows_per_unit": 0},
    "soft start": {"soft_rows": 0},
    "beam": {"patience": 0},
    "look-ahead": {"look_ahead": 0},
    "whole curves": {"whole_curves": 0},
    "products with every column": {"product_work": 0},
    "stop on small gains": {"least_row_gain": 0.0},
    "exact fits of draws": {"most_fits": 0},
}
_NEW_ROWS = 200


class Case(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    X_new: np.ndarray
    y_new: np.ndarray
    options: dict[str, Any]
    truth: np.ndarray | None = None
    """For each part, the inclusion probabilities that would be right."""

    def select(self, **changes: Any) -> varsel.Selection:
        """The selection, with some of the search's constants changed."""
        with tuned(**changes):
            return varsel.select(self.X, self.y, background=False, n_threads=1, **self.options)

    def inclusion_error(self, found: varsel.Selection) -> float:
        inclusion = np.array([found.mean_inclusion, found.variance_inclusion])
        return float(((inclusion - self.truth) ** 2).sum())


Draw = Callable[[np.random.Generator], Case]


def _case(X: np.ndarray, y: np.ndarray, columns: tuple[Any, Any], **options: Any) -> Case:
    """Simulated rows, of which the last are held out, and the true columns of each part."""
    truth = np.array([np.isin(np.arange(X.shape[1]), own) for own in columns])
    n = len(y) - _NEW_ROWS
    return Case(X[:n], y[:n], X[n:], y[n:], options, truth)


def _simulated(truth: Truth, n: int, dof: float = inf, **options: Any) -> Draw:
    def draw(rng: np.random.Generator) -> Case:
        X = truth.predictors(n + _NEW_ROWS, rng)
        noise = rng.standard_normal(len(X)) if dof == inf else rng.standard_t(dof, len(X))
        columns = np.flatnonzero(truth.beta), np.flatnonzero(truth.alpha)
        return _case(X, truth.response(X, noise), columns, **options)

    return draw


def _rare(rng: np.random.Generator) -> Case:
    """Genotypes with a handful of carriers each, and a response of pure noise."""
    X = rng.binomial(2, rng.uniform(0.001, 0.01, 3000), (300 + _NEW_ROWS, 3000))
    return _case(X, rng.standard_normal(len(X)), ([], []))


def _repeated(rng: np.random.Generator) -> Case:
    truth = Truth(sparse_vector(200, {0: 2, 9: -2}), np.zeros(200))
    case = _simulated(truth, 30, max_size=40)(rng)
    return case._replace(X=np.repeat(case.X, 3, axis=0), y=np.repeat(case.y, 3))


def _enumerated(rng: np.random.Generator) -> Case:
    """Five of the paper's eight columns. The truth is what all models together give."""
    case, columns = _simulated(small_p(1.0), 50, variance="within-mean")(rng), [0, 1, 2, 4, 6]
    X, X_new = case.X[:, columns], case.X_new[:, columns]
    truth = enumerated_inclusion(enumerate_models(X, case.y, "auto"), len(columns))
    return case._replace(X=X, X_new=X_new, truth=truth)


def _bump(rng: np.random.Generator) -> Case:
    """One column, along which the mean dips and rebounds and the noise jumps."""
    x = rng.uniform(0, 6, 140 + _NEW_ROWS)
    mean = -12 * np.exp(-4 * (x - 2.1) ** 2) + 4 * np.exp(-5 * (x - 3.2) ** 2)
    y = mean + np.where(x < 1.4, 0.15, 2.5) * rng.standard_normal(len(x))
    return _case(x[:, None], y, ([0], [0]), terms="curves")


def _product(rng: np.random.Generator) -> Case:
    """A product of two columns, neither of which has an effect of its own."""
    X = rng.standard_normal((500 + _NEW_ROWS, 200))
    y = 0.4 * X[:, 0] * X[:, 1] + rng.standard_normal(len(X))
    return _case(X, y, ([0, 1], []), terms="interactions")


def _real(load: Callable[[], Any], n_train: int, **options: Any) -> Draw:
    """A random split of a table. Of several responses, one is drawn at random."""

    def draw(rng: np.random.Generator) -> Case:
        X, Y = map(np.asarray, load()[:2])
        y = Y if Y.ndim == 1 else rng.choice(Y, axis=1)
        train, test = np.split(rng.permutation(len(y)), [n_train])
        return Case(X[train], y[train], X[test], y[test], options)

    return draw


def _spectra() -> tuple[np.ndarray, np.ndarray]:
    X, Y = map(np.vstack, zip(datasets.biscuit("train"), datasets.biscuit("test"), strict=True))
    return X, Y


_FAINT = sparse_vector(1000, {0: 0.3, 50: -0.3, 99: 0.25}), sparse_vector(1000, {7: 0.6, 70: -0.6})
_OPPOSED = sparse_vector(2000, {10: 2, 12: -2, 500: 1.5, 503: -1.5, 900: 0.4}), np.zeros(2000)
_LINKED = sparse_vector(1000, {100 * j + 9: 0.3 * (-1) ** j for j in range(6)}), np.zeros(1000)
_DEEP = sparse_vector(500, {20 * j: (-1) ** j for j in range(24)}), np.zeros(500)
_FIFTY = sparse_vector(1000, {20 * j: 0.5 * (-1) ** j for j in range(50)}), np.zeros(1000)


class Study(NamedTuple):
    draw: Draw
    mechanisms: list[str]
    runs: int = 30
    """More where a mechanism decides only a few data sets, and fewer where a run is slow."""


STUDIES = {
    "100x500": Study(
        _simulated(large_p(1.0), 100, variance="within-mean"), ["soft start", "beam"], 150
    ),
    "50x1000": Study(_simulated(homoscedastic(2.0), 50, variance="constant"), ["beam"], 60),
    "100x5000": Study(
        _simulated(large_p(0.5, 5000), 100, variance="within-mean"), ["look-ahead"], 60
    ),
    "deep": Study(_simulated(Truth(*_DEEP), 110), ["soft start", "beam"], 60),
    "opposed": Study(_simulated(Truth(*_OPPOSED, rho=0.95), 400), ["pairs"]),
    "linked": Study(_simulated(Truth(*_LINKED, rho=0.98), 500), ["single moves"]),
    "fifty": Study(_simulated(Truth(*_FIFTY), 800), ["many units a step"], 10),
    "t3": Study(_simulated(Truth(*_FAINT), 400, 3.0), ["tail allowance"], 60),
    "rare": Study(_rare, ["averaged curvature"]),
    "repeats": Study(_repeated, ["limit for repeats"], 10),
    "enumerated": Study(_enumerated, ["exact fits of draws"]),
    "bump": Study(_bump, ["whole curves"], 10),
    "product": Study(_product, ["products with every column"]),
    "biscuit": Study(_real(_spectra, 39), ["exact fits of draws"]),
    "power": Study(
        _real(lambda: datasets.uci("power"), capped(8600, 100), terms="flexible"),
        ["stop on small gains"],
        8,
    ),
}


def _measure(case: Case, changes: dict[str, Any]) -> list[float]:
    start = time.process_time()
    found = case.select(**changes)
    seconds = time.process_time() - start
    exact = error = np.nan
    if case.truth is not None:
        supports = found.mean_support.tolist(), found.variance_support.tolist()
        exact = supports == tuple(np.flatnonzero(own > 0.5).tolist() for own in case.truth)
        error = case.inclusion_error(found)
    return [found.score, 100 * exact, error, found.pps(case.X_new, case.y_new), seconds]


def _one_run(rng: np.random.Generator, name: str) -> list[list[float]]:
    study = STUDIES[name]
    case, variants = study.draw(rng), [{}, *(WITHOUT[m] for m in study.mechanisms)]
    # The first call on new data is the slowest, so the variants take turns to go first.
    measures = {i: _measure(case, variants[i]) for i in rng.permutation(len(variants))}
    return [measures[i] for i in range(len(variants))]


def _mean_and_error(differences: np.ndarray, decimals: int) -> str:
    mean, error = differences.mean(), differences.std(ddof=1) / np.sqrt(len(differences))
    return "-" if np.isnan(mean) else f"{mean:+.{decimals}f} ± {error:.{decimals}f}"


def _rows(name: str, options: Any) -> Iterator[list[Any]]:
    count = options.replications or STUDIES[name].runs
    default, *others = np.transpose(replicate(_one_run, count, options.seed, name), (1, 2, 0))
    for mechanism, without in zip(STUDIES[name].mechanisms, others, strict=True):
        cells = map(_mean_and_error, (without - default)[:4], (1, 0, 3, 3))
        yield [mechanism, name, count, *cells, f"{without[4].sum() / default[4].sum():.1f}"]


def main() -> None:
    options = arguments(__doc__, list(STUDIES), replications=0, seed=0)
    print_table(
        "The default search without each mechanism",
        ["without", "data", "runs", "score", "exact %", "inclusion error", "PPS", "time"],
        (row for name in options.sections for row in _rows(name, options)),
    )


if __name__ == "__main__":
    main()
