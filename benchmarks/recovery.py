"""The paper's three simulation studies, and further checks of the default search."""

from collections.abc import Iterator
from itertools import combinations
from math import comb, log
from typing import Any

import numpy as np
from scipy.special import softmax

import varsel
from benchmarks import peers
from benchmarks.simulate import Truth, homoscedastic, large_p, small_p, sparse_vector
from benchmarks.tools import arguments, capped, print_table, replicate
from varsel._api.terms import kept_terms
from varsel._design.predictors import Predictors
from varsel._inputs.options import Options
from varsel._lockstep import alone
from varsel._pipeline.assembly import assemble
from varsel._pipeline.data import Data
from varsel._posterior.observation import observe
from varsel._posterior.specification import Specification
from varsel._search.fitting import Request, fit_all, settle_all, start_all
from varsel._search.space import ModelSpace
from varsel._search.tuning import CLOSE

# Per study: its truth, its variance option, and per cell (n, σ) the paper's figures for its own
# method and for the adaptive lasso.
STUDIES = {
    "large": (large_p, "within-mean", {
        (100, 0.5): ("80 / 90|489.75 / 495.90|5.40|1.91", "20|491.80|11.65|2.66"),
        (100, 1.0): ("70 / 65|489.05 / 495.80|20.29|2.31", "0|495.75|35.11|3.28"),
        (150, 0.5): ("100 / 95|490.00 / 495.90|13.77|0.85", "40|491.95|20.02|3.41"),
        (150, 1.0): ("95 / 85|489.95 / 495.85|28.97|1.52", "5|495.05|43.19|3.69"),
    }),
    "homoscedastic": (homoscedastic, "constant", {
        (50, 1.0): ("38|994.34|17.72|-", "0|994.42|31.21|-"),
        (50, 2.0): ("2|992.36|33.16|-", "0|994.54|38.21|-"),
        (100, 1.0): ("96|994.96|0.09|-", "46|995.62|8.40|-"),
        (100, 2.0): ("32|993.56|2.09|-", "16|996.14|11.87|-"),
        (200, 1.0): ("98|994.98|0.04|-", "90|995.10|6.34|-"),
        (200, 2.0): ("32|993.40|0.62|-", "44|995.56|7.78|-"),
    }),
    "small": (small_p, "within-mean", {
        (50, 0.5): ("80 / 80|4.88 / 5.96|0.48|0.87", "64|4.56|0.56|1.17"),
        (50, 1.0): ("56 / 60|5.00 / 6.22|2.24|1.69", "22|4.72|2.45|2.01"),
        (100, 0.5): ("88 / 90|4.84 / 5.90|0.48|0.77", "74|4.50|0.52|1.12"),
        (100, 1.0): ("66 / 76|4.76 / 5.84|2.03|1.51", "36|4.68|2.20|1.83"),
        (200, 0.5): ("100 / 94|5.00 / 5.94|0.46|0.74", "94|4.90|0.48|1.06"),
        (200, 1.0): ("88 / 100|4.88 / 6.00|1.92|1.42", "56|4.36|2.01|1.77"),
    }),
}  # fmt: skip
NOISE_SHAPES = [(100, 8), (50, 1000), (100, 500), (500, 5000)]


def model_score(
    X: np.ndarray,
    y: np.ndarray,
    mean: Any,
    variance: Any,
    noise: str = "auto",
    within_mean: bool = False,
    prior: varsel.Prior | None = None,
) -> float:
    """The score of a model in the default search, by `fit` and so without any search."""
    fit = varsel.fit(X[:, list(mean)], y, X[:, list(variance)], noise=noise, prior=prior)
    sizes = (X.shape[1] + within_mean, len(mean)), (X.shape[1], len(variance))
    return fit.lower_bound - sum(log(comb(p, min(k, p // 2))) for p, k in sizes)


def model_space(X: np.ndarray, y: np.ndarray, **keywords: Any) -> tuple[ModelSpace, float]:
    """The models that `select` would search, and what shifts their scores to the units of y."""
    options = Options(**keywords)
    data = Data.of(Predictors.of(X, None), y, None, options)
    kept = kept_terms(data.predictors, options)
    specification = Specification.of(options, kept, data.response, data.random)
    observation = alone(observe(data.response, specification.response, specification.intercepts))
    space = ModelSpace(assemble(specification, data, observation, options))
    start_all([space])
    return space, observation.bound_shift


def enumerate_models(
    X: np.ndarray, y: np.ndarray, noise: str, variance: str = "within-mean"
) -> dict[tuple, float]:
    """The score of every model that the option `variance` allows, each fitted from the last."""

    def subsets(items: Any) -> Iterator[tuple[int, ...]]:
        return (subset for size in range(len(items) + 1) for subset in combinations(items, size))

    space, bound_shift = model_space(X, y, noise=noise, variance=variance)
    for mean in subsets(range(X.shape[1])):
        for units in subsets(mean if variance == "within-mean" else range(X.shape[1])):
            parent = (mean, units[:-1]) if units else (mean[:-1], ())
            fit_all([Request(space, {(mean, units): space.nodes[parent]}, CLOSE)])
    settle_all([(space, n) for n in space.nodes.values() if n.score > space.best.score - 12])
    return {model: node.score + bound_shift for model, node in space.nodes.items()}


def enumerated_inclusion(scores: dict[tuple, float], p: int) -> np.ndarray:
    members = [[[j in part for j in range(p)] for part in model] for model in scores]
    return np.tensordot(softmax(list(scores.values())), members, 1)


def _one_run(rng: Any, truth: Truth, n: int, variance: str, others: int) -> dict[str, list[float]]:
    (X, y), (X_new, y_new) = truth.draw(n, rng), truth.draw(n, rng)
    results: dict[str, Any] = {
        "Algorithm 3": varsel.select(X, y, variance=variance, search="forward-backward"),
        "default": varsel.select(X, y, variance=variance),
    }
    if others:
        results |= {"abess": peers.abess(X, y)}
    true_model = np.flatnonzero(truth.beta), np.flatnonzero(truth.alpha)
    true_score = model_score(X, y, *true_model, within_mean=variance == "within-mean")
    measures = {}
    for name, result in results.items():
        supports, score = (
            (result.mean_support, result.variance_support),
            getattr(result, "score", 0),
        )
        # For its homoscedastic study the paper reports the squared error of the coefficients.
        coef_error = np.sum((result.coef - truth.beta) ** 2) + (result.intercept - 2) ** 2
        measures[name] = [
            *truth.found(*supports),
            *(X.shape[1] - len(support) for support in supports),
            coef_error if variance == "constant" else result.mse(X_new, y_new),
            result.pps(X_new, y_new),
            true_score > score + 1e-3,
            results["Algorithm 3"].score > score + 1e-3,
        ]
    return measures


def _study_rows(study: str, options: Any) -> Iterator[list[Any]]:
    make_truth, variance, cells = STUDIES[study]
    recovery = []
    for (n, sigma), published in cells.items():
        cell, arguments = f"({n}, {sigma:g})", (make_truth(sigma), n, variance, options.peers)
        runs = replicate(
            _one_run, options.replications, (options.seed, n, int(2 * sigma)), *arguments
        )
        for name, figures in zip(("paper", "paper's lasso"), published, strict=True):
            yield [cell, name, *figures.split("|"), "", ""]
        for name in runs[0]:
            values = np.mean([run[name] for run in runs], axis=0)
            is_ours = name in ("default", "Algorithm 3")
            parts = 2 if is_ours and variance != "constant" else 1
            rates = " / ".join(f"{100 * value:.1f}" for value in values[:parts])
            zeros = " / ".join(f"{value:.2f}" for value in values[2 : 2 + parts])
            beaten = [f"{100 * value:.1f}" if is_ours else "" for value in values[6:]]
            yield [cell, name, rates, zeros, *values[4:6], *beaten]
        recovery.append(np.mean([run["default"][:2] for run in runs], axis=0))
    average = " / ".join(f"{value:.1f}" for value in 100 * np.mean(recovery, axis=0))
    yield ["average", "default", average, *[""] * 5]


def print_study(study: str, options: Any) -> None:
    header = ["(n, σ)", "method", "CFR %", "NZC", "MSE", "PPS"]
    header += ["truth scores higher %", "Algorithm 3 scores higher %"]
    print_table(f"Study: {study}", header, _study_rows(study, options))


def _against_enumeration(rng: Any) -> tuple[bool, float]:
    X, y = small_p(rng.choice([0.5, 1.0])).draw(rng.choice([50, 100, 200]), rng)
    result, scores = varsel.select(X, y, variance="within-mean"), enumerate_models(X, y, "auto")
    inclusion = np.array([result.mean_inclusion, result.variance_inclusion])
    error = abs(inclusion - enumerated_inclusion(scores, 8)).max()
    return result.score > max(scores.values()) - 1e-3, error


def _exactly_found(rng: Any, truth: Truth, n: int) -> bool:
    result = varsel.select(*truth.draw(n, rng))
    return all(truth.found(result.mean_support, result.variance_support))


def _further_rows(options: Any) -> Iterator[list[Any]]:
    fifty = sparse_vector(5000, {100 * j: 0.5 * (-1) ** j for j in range(50)})
    variance_only = sparse_vector(1000, {10: 1, 20: -1}), sparse_vector(1000, {500: 1, 700: -1})
    cases = [
        ("the paper's large design, σ = 0.5", large_p(0.5), 100, 1),
        ("predictors of the variance alone", Truth(*variance_only), 300, 2),
        ("50 mean predictors", Truth(fifty, np.zeros(5000)), capped(1000, 100), 10),
        *(("pure noise", Truth(np.zeros(p), np.zeros(p)), n, 1) for n, p in NOISE_SHAPES),
    ]
    for name, truth, n, fewer in cases:
        count = max(options.replications // fewer, 1)
        found = replicate(_exactly_found, count, options.seed, truth, n)
        yield [name, f"{n} × {len(truth.beta)}", count, f"{100 * np.mean(found):.1f}"]


def main() -> None:
    sections = [*STUDIES, "further", "enumeration"]
    options = arguments(__doc__, sections, replications=200, enumerations=50, seed=0, peers=1)
    for study in STUDIES:
        if study in options.sections:
            print_study(study, options)
    if "further" in options.sections:
        print_table("All defaults", ["truth", "n × p", "runs", "exact %"], _further_rows(options))
    if "enumeration" in options.sections:
        best, errors = np.transpose(
            replicate(_against_enumeration, options.enumerations, options.seed)
        )
        print_table(
            "Against all 6,561 models at p = 8",
            ["runs", "best model found", "median inclusion error", "largest inclusion error"],
            [[len(best), int(best.sum()), float(np.median(errors)), float(errors.max())]],
        )


if __name__ == "__main__":
    main()
