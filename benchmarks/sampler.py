"""The accuracy of the inclusion probabilities, and the loci that `select` finds in crosses.

The error of a data set is the largest difference, over both parts, from an enumeration of all the
models. Where they are too many, it is that from a chain twenty times as long.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import varsel
from benchmarks import qtl
from benchmarks.ablation import STUDIES, Case
from benchmarks.recovery import enumerate_models, enumerated_inclusion
from benchmarks.simulate import small_p
from benchmarks.tools import capped, print_tables, replicate

_ENUMERATED_COLUMNS = 5


def _case(X: np.ndarray, y: np.ndarray, **options: Any) -> Case:
    return Case(X, y, X, y, options)


def _paper(rng: Any, variance: str) -> Case:
    X, y = small_p(1.0).draw(50, rng)
    return _case(X[:, [0, 1, 2, 4, 6]], y, variance=variance)


def _weak(rng: Any, n: int, dof: float = np.inf) -> Case:
    """Effects on the border of selection in both parts, one of them with a proxy."""
    X, size = rng.standard_normal((n, _ENUMERATED_COLUMNS)), np.sqrt(100 / n)
    X[:, 1] = 0.9 * X[:, 0] + 0.44 * X[:, 1]
    noise = rng.standard_normal(n) if dof == np.inf else rng.standard_t(dof, n)
    scale = np.exp(size * (0.5 * X[:, 0] + 0.3 * X[:, 3]) / 2)
    return _case(X, size * (0.35 * X[:, 0] + 0.25 * X[:, 2]) + scale * noise)


def _blocks(rng: Any) -> Case:
    fresh = rng.binomial(2, 0.4, (300, 200)).astype(float)
    X = np.where(rng.random(fresh.shape) < 0.93, fresh[:, ::20].repeat(20, axis=1), fresh)
    return _case(X, 0.45 * X[:, 3] + 0.35 * X[:, 30] + rng.standard_normal(300))


def _wide(rng: Any, sizes: tuple[float, ...]) -> Case:
    """Enough rows and independent columns, so that few units are in doubt."""
    X = rng.standard_normal((400, capped(1000, 100)))
    return _case(X, X[:, : len(sizes)] @ sizes + rng.standard_normal(400))


DESIGNS: dict[str, Callable[[Any], Case]] = {
    "within the mean": partial(_paper, variance="within-mean"),
    "any variance": partial(_paper, variance="any"),
    "weak effects": partial(_weak, n=100),
    "heavy tails": partial(_weak, n=150, dof=3),
    "24 rows": partial(_weak, n=24),
    "blocks": _blocks,
    "no effect": partial(_wide, sizes=()),
    "clear and weak": partial(_wide, sizes=(0.5, 0.2, 0.18)),
    "GEUVADIS": lambda rng: _case(*qtl.linked_trait(rng, has_variance=True)[:2]),
    **{name: STUDIES[name].draw for name in ("t3", "100x500")},
}


def _inclusion(found: varsel.Selection) -> np.ndarray:
    return np.array([found.mean_inclusion, found.variance_inclusion])


def largest_error(rng: Any, design: str) -> float:
    case = DESIGNS[design](rng)
    if case.X.shape[1] > _ENUMERATED_COLUMNS:
        truth = _inclusion(case.select(sampler_effort=capped(20, 2), most_doubtful=-1))
    else:
        scores = enumerate_models(case.X, case.y, "auto", case.options.get("variance", "any"))
        truth = enumerated_inclusion(scores, _ENUMERATED_COLUMNS)
    return float(abs(_inclusion(case.select()) - truth).max())


def _accuracy_rows(options: Any) -> Iterator[list[Any]]:
    for design in DESIGNS:
        errors = np.array(replicate(largest_error, options.replications, options.seed, design))
        yield [design, float(np.median(errors)), errors.max(), 100 * np.mean(errors <= 0.05)]


def cross(rng: Any, n: int, n_loci: int, effect: float, is_f2: bool) -> tuple[np.ndarray, ...]:
    """The markers, a trait and its loci, each on one of 19 chromosomes of 80 centimorgans."""

    def gametes() -> np.ndarray:
        crossovers = rng.random((n, 19, 50)) < 0.016
        crossovers[:, :, 0] = rng.random((n, 19)) < 0.5
        return (np.cumsum(crossovers, axis=2) % 2).reshape(n, -1)

    X, loci = gametes() + is_f2 * gametes(), rng.integers(50, size=n_loci) + 50 * np.arange(n_loci)
    return X, effect * X[:, loci] @ rng.choice([-1, 1], n_loci) + rng.standard_normal(n), loci


def true_sets(rng: Any, *design: Any) -> list[int]:
    """How many loci of a `cross` are in a set: by default, and without a background."""
    X, y, loci = cross(rng, *design)
    found = (varsel.select(X, y, background=choice).credible_sets for choice in ("auto", False))
    return [sum(any(locus in s.columns for s in sets) for locus in loci) for sets in found]


def _cross_rows(options: Any) -> Iterator[list[Any]]:
    designs = (300, 3, 0.5, True), (500, 7, 0.3, True), (200, 3, 0.7, False), (300, 10, 0.6, False)
    for n, *design in designs:
        runs = replicate(true_sets, options.replications // 2, options.seed, capped(n, 60), *design)
        yield ["F2" if design[-1] else "backcross", n, *design[:2], *np.mean(runs, axis=0)]


TABLES = {
    "accuracy": (["design", "median error", "largest", "% within 0.05"], _accuracy_rows),
    "crosses": (
        ["cross", "rows", "loci", "effect", "true sets", "with background=False"],
        _cross_rows,
    ),
}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, replications=capped(40, 2), seed=0)
