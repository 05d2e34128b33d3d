"""Every table and figure of Nott, Tran and Leng's paper, beside its published numbers.

The figures are written to the folder `figures`.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import varsel
from benchmarks import datasets, peers, real, recovery
from benchmarks.tools import arguments, capped, print_table, quietly, replicate, save

FOLDER = Path("figures")
DIABETES = {
    "search": "forward",
    "variance": "within-mean",
    "model_prior": "uniform",
    "noise": "normal",
}
PAPER_LASSO = {
    "fat": "2.61, 1.91",
    "sucrose": "13.56, 2.73",
    "dry_flour": "4.43, 2.16",
    "water": "0.64, 1.20",
}


def _canvas(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((4.5 * columns, 3.2 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def _diabetes_split(rng: np.random.Generator, X: np.ndarray, y: np.ndarray) -> list[list[float]]:
    train, test = np.split(rng.permutation(len(y)), [300])
    ours, lasso = (
        varsel.select(X[train], y[train], **DIABETES),
        peers.adaptive_lasso(X[train], y[train]),
    )
    held_out = X[test], y[test]
    return [
        [ours.mse(*held_out), ours.pps(*held_out, plug_in=True)],
        [lasso.mse(*held_out), lasso.pps(*held_out)],
    ]


def diabetes(seed: int) -> None:
    X, y = datasets.diabetes()
    result, (figure, axes) = varsel.select(X, y, **DIABETES), _canvas(2, 1)
    for part, ax in zip(("mean", "variance"), axes, strict=True):
        varsel.plot.path(result, part, ax=ax)
    save(figure, FOLDER / "1-diabetes-paths.png", dpi=150)
    ours, lasso = np.mean(replicate(_diabetes_split, 50, seed, X.to_numpy(), y.to_numpy()), axis=0)
    rows = [
        [
            "mean, variance predictors",
            f"{len(result.mean_support)}, {len(result.variance_support)}",
            "8, 7",
        ],
        ["Algorithm 2: MSE, PPS over 50 splits", "{:.0f}, {:.2f}".format(*ours), "3083, 5.76"],
        ["adaptive lasso: MSE, PPS", "{:.0f}, {:.2f}".format(*lasso), "3715, 5.84"],
    ]
    print_table("Diabetes", ["", "here", "paper"], rows)


def biscuit() -> None:
    (X, Y), (X_test, Y_test) = datasets.biscuit("train"), datasets.biscuit("test")
    (figure, axes), rows = _canvas(2, 2), []
    panels = dict(zip(("sucrose", "water"), axes, strict=True))
    for name in Y:
        y, held_out, row = Y[name], (X_test, Y_test[name]), [name]
        for prior in ("ebic", "uniform"):
            options = {"search": "forward-backward", "model_prior": prior, "noise": "normal"}
            result = quietly(lambda y=y, options=options: varsel.select(X, y, **options))
            row.append(f"{result.mse(*held_out):.2f}, {result.pps(*held_out, plug_in=True):.2f}")
        lasso = quietly(peers.adaptive_lasso, X.to_numpy(), y.to_numpy())
        row += ["{}, {}".format(*real.PAPER_BISCUIT[name])]
        rows.append(
            [*row, f"{lasso.mse(*held_out):.2f}, {lasso.pps(*held_out):.2f}", PAPER_LASSO[name]]
        )
        if name in panels:
            chosen = X.iloc[:, lasso.mean_support]
            refit = quietly(lambda c=chosen, y=y: varsel.fit(c, y, c.iloc[:, :0], noise="normal"))
            left, right = panels[name]
            varsel.plot.residuals(refit, chosen, y, chosen.iloc[:, :0], ax=left)
            varsel.plot.residuals(result, X, y, ax=right)
            left.set_title(f"{name}: adaptive lasso, refitted")
            right.set_title(f"{name}: Algorithm 3, uniform prior")
    save(figure, FOLDER / "2-biscuit-residuals.png", dpi=150)
    header = ["", "Algorithm 3, EBIC", "Algorithm 3, uniform", "paper", "adaptive lasso", "paper"]
    print_table("Biscuit: MSE, PPS", header, rows)


def sniffer(seed: int) -> None:
    data, prior = datasets.sniffer(), varsel.Prior(beta_cov=1e4, alpha_cov=1e4)
    options = {"prior": prior, "intercept": False, "standardize": False}
    chain = varsel.sample(
        *data, n_draws=capped(100_000, 1000), proposal_dof=1, seed=seed, **options
    )
    printed = varsel.fit(*data, noise="normal", variance_update="laplace", **options)
    figure, axes = _canvas(3, 3)
    varsel.plot.marginals(chain, ax=axes)
    save(figure, FOLDER / "3-sniffer-marginals.png", dpi=150)
    rows = [
        ["lower bound", f"{chain.fit.lower_bound:.3f}", "-326.68"],
        ["lower bound, printed steps", f"{printed.lower_bound:.3f}", ""],
        ["Chib-Jeliazkov evidence", f"{chain.log_evidence:.3f}", "-326.5"],
    ]
    print_table("Sniffer", ["", "here", "paper"], rows)


def main() -> None:
    options = arguments(__doc__, ("data", "studies"), replications=200, seed=0, peers=1)
    if "data" in options.sections:
        diabetes(options.seed)
        biscuit()
        print_table("Biscuit by log ratios", real.HEADER, real.log_ratio_rows())
        sniffer(options.seed)
    for study in recovery.STUDIES if "studies" in options.sections else ():
        recovery.print_study(study, options)


if __name__ == "__main__":
    main()
