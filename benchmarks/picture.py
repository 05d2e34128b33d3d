"""Draw the pictures of the README and of the worked examples, and print their summaries."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import varsel
from benchmarks import datasets
from benchmarks.tools import arguments, rscript, save, skipping

# From Debian's r-cran-mgcv and r-cran-mass. gaulss gives the mean and the inverse of the sd.
_GAULSS = """
data(mcycle, package = "MASS")
fit <- mgcv::gam(list(accel ~ s(times, k = 20), ~ s(times)), data = mcycle, family = mgcv::gaulss())
write.csv(cbind(mcycle, mean = fitted(fit)[, 1], sd = 1 / fitted(fit)[, 2]), row.names = FALSE)
"""


def _rice(figure: Figure) -> varsel.Scores:
    genotypes, traits = datasets.rice()
    y = traits["seed_width"]
    scores = varsel.screen(genotypes[y.notna().to_numpy()], y.dropna(), background=True)
    varsel.plot.manhattan(scores, ax=figure.add_subplot())
    return scores


def _region(figure: Figure) -> varsel.Selection:
    genotypes, expression, places, covariates = datasets.qtl_study()
    X, gene = varsel.hstack([covariates, genotypes]), ["ENSG00000172404.4"]
    chromosomes, starts, ends = (places.loc[gene, name] for name in places)
    windows = varsel.cis_windows(X, chromosomes, starts + 1, ends)
    (selection,) = varsel.select_many(X, expression[gene], windows=windows, keep=list(covariates))
    varsel.plot.region(selection, ax=figure.add_subplot())
    return selection


def _biscuit_fat(figure: Figure) -> varsel.Selection:
    (X, Y), (X_new, Y_new) = datasets.biscuit("train"), datasets.biscuit("test")
    selection = varsel.select(X, Y["fat"])
    left, right = figure.subplots(1, 2)
    varsel.plot.inclusion(selection, ax=left)
    varsel.plot.intervals(selection, X_new, Y_new["fat"], ax=right)
    return selection


def _concrete(figure: Figure) -> varsel.Selection:
    X, y, _ = datasets.uci("concrete")
    names = ["cement", "slag", "fly ash", "water", "plasticiser", "coarse", "fine", "age"]
    X = pd.DataFrame(X, columns=names)
    selection = varsel.select(X, y, terms="flexible")
    figure.set_figheight(5)
    shown = ["cement", "water", "age"]
    varsel.plot.effects(selection, X, y, columns=shown, ax=figure.subplots(2, len(shown)))
    return selection


def _motorcycle(figure: Figure) -> varsel.Selection:
    text = subprocess.run([rscript("mgcv"), "-e", _GAULSS], capture_output=True, check=True).stdout
    peer, ax = pd.read_csv(io.BytesIO(text)), figure.add_subplot()
    X, times = peer[["times"]], peer["times"]
    selection = varsel.select(X, peer["accel"], terms="curves")
    ax.scatter(times, peer["accel"], 8, "0.4")
    ax.plot(times, selection.predict(X), label="varsel, with its 95% interval")
    ax.fill_between(times, *selection.predict_interval(X).T, alpha=0.2)
    ax.plot(times, peer["mean"], "C1", label="mgcv's gaulss, ± 1.96 sd")
    ax.plot(times, np.outer(peer["sd"], [-1.96, 1.96]) + peer[["mean"]].to_numpy(), "C1:")
    ax.set(title="A motorcycle crash", xlabel="Time (ms)", ylabel="Acceleration (g)")
    ax.legend(frameon=False)
    return selection


def _ethanol(figure: Figure) -> varsel.Experts:
    X, y = datasets.regimes("ethanol")
    found = varsel.select_experts(X, y)
    ax = varsel.plot.density(found, X, y, ax=figure.add_subplot())
    ax.set(xlabel="Nitric oxide", ylabel="Equivalence ratio")
    return found


PICTURES = {
    "rice": _rice,
    "region": _region,
    "biscuit-fat": _biscuit_fat,
    "concrete": _concrete,
    "motorcycle": _motorcycle,
    "ethanol": _ethanol,
}


def main() -> None:
    for name in arguments(__doc__, list(PICTURES)).sections:
        figure = Figure((9, 3.8), layout="constrained")
        with skipping():
            print(PICTURES[name](figure).summary())
            for ax in figure.axes:
                ax.spines[["top", "right"]].set_visible(False)
            save(figure, Path(__file__).parents[1] / "docs" / "pictures" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
