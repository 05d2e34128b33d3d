"""Prediction on real data, with all defaults, beside LassoCV, RidgeCV and the paper's figures."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import varsel
from benchmarks import datasets, peers
from benchmarks.tools import arguments, print_table, quietly, replicate

HEADER = ["data", "method", "MSE", "PPS", "worst PPS", "90% coverage", "R²", "size"]
MICE_TRAITS = (
    "Biochem.HDL",
    "Biochem.ALP",
    "Biochem.LDL",
    "Biochem.Glucose",
    "Obesity.BMI",
    "Obesity.BodyLength",
)
PAPER_BISCUIT = {
    "fat": (0.09, 0.25),
    "sucrose": (14.87, 2.77),
    "dry_flour": (0.79, 1.37),
    "water": (0.18, 0.64),
}
PAPER_LOG_RATIO = (2.16, 5.22, 3.36, 0.57)


def _methods(keep: tuple[int, ...] = ()) -> dict[str, Callable[..., Any]]:
    return {
        "varsel": lambda X, y: varsel.select(X, y, keep=keep),
        "LassoCV": peers.lasso,
        "RidgeCV": peers.ridge,
    }


def _measure(model: Any, X: np.ndarray, y: np.ndarray) -> list[float]:
    low, high = model.predict_interval(X, level=0.9).T
    coverage = 100 * np.mean((low <= y) & (y <= high))
    sizes = len(model.mean_support), len(model.variance_support)
    return [model.mse(X, y), model.pps(X, y), coverage, y.var(), *sizes]


def _one_split(rng: Any, X: np.ndarray, y: np.ndarray, n_train: int, keep: tuple) -> list[Any]:
    train, test = np.split(rng.permutation(len(y)), [n_train])
    return [_measure(fit(X[train], y[train]), X[test], y[test]) for fit in _methods(keep).values()]


def _rows(name: str, runs: Any) -> Iterator[list[Any]]:
    """`runs` holds the measures by split, then by method."""
    for method, values in zip(_methods(), np.swapaxes(runs, 0, 1), strict=True):
        mse, pps, coverage, spread, mean, variance = values.mean(axis=0)
        worst, size = f"{values[:, 1].max():.2f}", f"{mean:.1f} + {variance:.1f}"
        r2 = f"{1 - mse / spread:.2f}"
        yield [name, method, f"{mse:.4g}", f"{pps:.3f}", worst, f"{coverage:.0f}", r2, size]


def _paper_row(name: str, mse: Any, pps: Any) -> list[Any]:
    return [name, "paper", str(mse), str(pps), "", "", "", ""]


def _diabetes(seed: int) -> Iterator[list[Any]]:
    X, y = map(np.asarray, datasets.diabetes())
    yield from _rows("diabetes", replicate(_one_split, 50, seed, X, y, 300, ()))
    yield _paper_row("diabetes", 3083, 5.76)


def _biscuit_arrays() -> list[list[np.ndarray]]:
    return [list(map(np.asarray, datasets.biscuit(split))) for split in ("train", "test")]


def _biscuit(seed: int) -> Iterator[list[Any]]:
    (X, Y), (X_test, Y_test) = _biscuit_arrays()
    runs = []
    for name, y, y_test in zip(datasets.BISCUIT_RESPONSES, Y.T, Y_test.T, strict=True):
        runs.append([_measure(quietly(fit, X, y), X_test, y_test) for fit in _methods().values()])
        yield from _rows(f"biscuit {name}", runs[-1:])
        yield _paper_row(f"biscuit {name}", *PAPER_BISCUIT[name])
    yield from ([*row[:2], "", *row[3:6], "", row[7]] for row in _rows("biscuit, average", runs))
    yield _paper_row("biscuit, average", "", 1.26)
    yield from log_ratio_rows()


def log_ratio_rows() -> Iterator[list[Any]]:
    """The paper's other analysis: fit the log ratios to flour, and turn them back into percent."""
    (X, Y), (X_test, Y_test) = _biscuit_arrays()
    ratios, name = np.log(Y[:, [0, 1, 3]] / Y[:, [2]]), "biscuit by log ratios"
    for method, fit in _methods().items():
        shares = np.insert(np.exp([quietly(fit, X, u).predict(X_test) for u in ratios.T]), 2, 1, 0)
        errors = np.mean((100 * shares / shares.sum(axis=0) - Y_test.T) ** 2, axis=1)
        yield [name, method, ", ".join(f"{error:.2f}" for error in errors), *[""] * 5]
    yield _paper_row(name, ", ".join(map(str, PAPER_LOG_RATIO)), "")


def _biscuit_splits(seed: int) -> Iterator[list[Any]]:
    """The paper's split has too few test rows to rank the methods, so here are others."""
    X, Y = map(np.vstack, zip(*_biscuit_arrays(), strict=True))
    for name, y in zip(datasets.BISCUIT_RESPONSES, Y.T, strict=True):
        yield from _rows(
            f"biscuit {name}, 20 splits", replicate(_one_split, 20, seed, X, y, 39, ())
        )


def _riboflavin(seed: int) -> Iterator[list[Any]]:
    X, y = map(np.asarray, datasets.riboflavin())
    yield from _rows("riboflavin", replicate(_one_split, 20, seed, X, y, 50, ()))


def _mice(seed: int) -> Iterator[list[Any]]:
    X, traits, _ = datasets.mice()
    for trait in MICE_TRAITS:
        known = traits[trait].notna()
        data = X[known].to_numpy(), traits[trait][known].to_numpy(), int(0.8 * known.sum()), (0,)
        yield from _rows(f"mice {trait.rpartition('.')[2]}", replicate(_one_split, 2, seed, *data))


SECTIONS = {
    "diabetes": _diabetes,
    "biscuit": _biscuit,
    "biscuit-splits": _biscuit_splits,
    "riboflavin": _riboflavin,
    "mice": _mice,
}


def main() -> None:
    options = arguments(__doc__, list(SECTIONS), seed=0)
    print_table(
        "Held-out prediction",
        HEADER,
        (row for section in options.sections for row in SECTIONS[section](options.seed)),
    )


if __name__ == "__main__":
    main()
