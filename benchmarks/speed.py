"""Time varsel beside its peers, on the same threads, with 10 mean and 4 variance predictors."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.linear_model import Lars, LassoCV, OrthogonalMatchingPursuit

import varsel
from benchmarks import peers
from benchmarks.simulate import Truth, large_p
from benchmarks.tools import arguments, peak_memory, print_table, quietly, race
from varsel._design.cpus import usable_cpus

# Each size, with the number of data sets to time at it.
SIZES = {(100, 500): 7, (500, 5000): 3, (1000, 20_000): 1, (2000, 100_000): 1}
# The slow peers stop at these many columns.
LIMITS = {"abess": 20_000, "LassoCV": 5000, "ondil": 500}


def _contestants(X: np.ndarray, y: np.ndarray) -> dict[str, Callable[[], Any]]:
    everyone: dict[str, Callable[[], Any]] = {
        "default": partial(varsel.select, X, y),
        "Algorithm 3": partial(varsel.select, X, y, search="forward-backward"),
        "Lars": lambda: Lars(n_nonzero_coefs=10).fit(X, y),
        "OMP": lambda: OrthogonalMatchingPursuit(n_nonzero_coefs=10).fit(X, y),
        "abess": partial(peers.abess, X, y, usable_cpus()),
        "LassoCV": lambda: LassoCV(cv=5).fit(X, y),
        "ondil": partial(peers.ondil, X, y),
    }
    return {name: run for name, run in everyone.items() if X.shape[1] <= LIMITS.get(name, np.inf)}


def _found(truth: Truth, result: Any) -> tuple[bool, bool]:
    if isinstance(result, tuple):
        return truth.found(*result)
    if hasattr(result, "coef_"):
        return truth.found(np.flatnonzero(result.coef_), np.empty(0))
    return truth.found(result.mean_support, result.variance_support)


def _row(n: int, p: int, rho: float, order: str, seed: int) -> list[Any]:
    truth, times, hits = large_p(0.5, p, rho), [], []
    for index in range(SIZES[n, p]):
        X, y = truth.draw(n, np.random.default_rng([seed, index]))
        X = np.asarray(X, order=order)  # type: ignore[call-overload]
        contestants = _contestants(X, y)
        slow = {k: contestants.pop(k) for k in ("LassoCV", "ondil") if k in contestants}
        seconds, results = race(contestants, 3 if p < 100_000 else 1)
        if index > 0 or order == "F":  # beyond the targets, the slow peers run once per design
            slow = {k: run for k, run in slow.items() if (k, p) == ("LassoCV", 500)}
        slow_seconds, slow_results = race(slow, 1)
        times.append(seconds | slow_seconds)
        hits.append({k: _found(truth, result) for k, result in (results | slow_results).items()})

    def median(measure: Callable[[dict[str, float]], float]) -> float:
        return float(np.median([measure(seconds) for seconds in times]))

    def cell(name: str) -> str:
        found = np.array([hit[name] for hit in hits if name in hit])
        if not len(found):
            return "-"
        seconds = np.median([own[name] for own in times if name in own])
        parts = found.sum(axis=0)[: 2 if name in ("default", "Algorithm 3", "ondil") else 1]
        return f"{seconds:.3g} ({'/'.join(map(str, parts))})"

    greedy_peer, default_peers = {
        500: ("abess", ["LassoCV"]),
        5000: ("Lars", ["abess"]),
        20_000: ("Lars", ["abess"]),
        100_000: ("Lars", ["Lars", "OMP"]),
    }[p]
    greedy = median(lambda t: t["Algorithm 3"] / t[greedy_peer])
    default = median(lambda t: t["default"] / min(t[name] for name in default_peers))
    ratios = f"{greedy:.2f} × {greedy_peer}", f"{default:.2f} × {' or '.join(default_peers)}"
    return [f"{n} × {p}", rho, order, len(times), *map(cell, NAMES), *ratios]


NAMES = ("default", "Algorithm 3", "Lars", "OMP", "abess", "LassoCV", "ondil")


def _peer_rows(smallest: int, largest: int, seed: int) -> Iterator[list[Any]]:
    X, y = large_p(0.5, 20).draw(100, np.random.default_rng(seed))
    for name, run in _contestants(X, y).items():  # imports, and ondil's compilation
        if smallest <= LIMITS.get(name, smallest):
            quietly(run)
    for (n, p), rho, order in product(SIZES, (0.0, 0.5, 0.9), "CF"):
        if smallest <= p <= largest:
            yield _row(n, p, rho, order, seed)


def _scaling_rows(largest: int, seed: int) -> Iterator[list[Any]]:
    base = 0.0
    for n, p in [(1000, 10_000), (10_000, 10_000), (1000, 100_000), *list(SIZES)[2:]]:
        if p > largest:
            continue
        X, y = large_p(0.5, p).draw(n, np.random.default_rng(seed))
        X = np.ascontiguousarray(X)
        searches = {s: partial(varsel.select, X, y, search=s) for s in ("beam", "forward-backward")}
        seconds, results = race(searches, 3)
        base = base or seconds["beam"]
        memory = (f"{peak_memory(run) / X.nbytes:.1%}" for run in searches.values())
        growth = f"{seconds['beam'] / base:.1f}"
        yield [f"{n} × {p}", seconds["beam"], growth, results["beam"].n_passes, *memory]


def main() -> None:
    options = arguments(__doc__, ("peers", "scaling"), smallest=500, largest=100_000, seed=0)
    if "peers" in options.sections:
        print_table(
            "Median seconds (data sets with the mean / the variance exactly right)",
            ["n × p", "ρ", "order", "data sets", *NAMES, "Algorithm 3 takes", "default takes"],
            _peer_rows(options.smallest, options.largest, options.seed),
        )
    if "scaling" in options.sections:
        print_table(
            "The default search as the data grow, with extra memory as a share of X",
            ["n × p", "seconds", "× first row", "passes", "memory", "memory of Algorithm 3"],
            _scaling_rows(options.largest, options.seed),
        )


if __name__ == "__main__":
    main()
