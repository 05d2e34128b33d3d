"""`fit`: one model with fixed predictors."""

from typing import Any

from varsel._api.terms import all_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._diagnostics.degeneracy import check_fit
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.scalars import check_count, check_positive
from varsel._pipeline.analysis import Analysis, Choices, analyse
from varsel._pipeline.data import Data
from varsel._pipeline.estimation import MAX_ITER, TOLERANCE
from varsel._posterior.specification import Specification
from varsel._results.building import build_fit
from varsel._results.fit import Fit
from varsel._types import CodesLike, LimitsLike, MatrixLike, VectorLike


def fit_all_terms(
    predictors: Predictors,
    y: VectorLike,
    sample_weight: VectorLike | None,
    options: Options,
    accuracy: tuple[float, int] = (TOLERANCE, MAX_ITER),
) -> Analysis:
    data = Data.of(predictors, y, sample_weight, options)
    parts = all_terms(predictors, options)
    specification = Specification.of(options, parts, data.response, data.random)
    choices = Choices(
        None, options.chooses_transform, options.chooses_background, accuracy=accuracy
    )
    analysis = analyse(specification, data, choices)
    check_fit(analysis.fitted, analysis.observation)
    return analysis


def fit(
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    *,
    variance: str = "any",
    prior: Prior | None = None,
    noise: str | float = "auto",
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: VectorLike | None = None,
    weight_type: str = "frequency",
    censored: LimitsLike | None = None,
    missing: str | None = None,
    missing_values: CodesLike = (),
    background: str | bool = False,
    random: Any = None,
    transform: str | float | None = None,
    variance_update: str = "optimal",
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITER,
    n_threads: int | None = None,
) -> Fit:
    """Fit ``y = x'β + exp(z'α / 2)·ε`` with all the given predictors (the paper's Algorithm 1).

    It maximises the closed-form lower bound on log p(y) over normal q(β) and q(α), by block
    updates, until an iteration raises the bound by less than `tol`.

    Parameters
    ----------
    sample_weight, weight_type, censored, missing, missing_values, random, transform
        As in `select`.
    background : bool or "auto"
        As in `select`. Since every column has a coefficient here, "auto" seldom finds use for one.
    X, y, Z, prior, noise, standardize, n_threads
        As in `select`. Constant columns are left out, since the intercept covers them.
    variance : {"any", "within-mean", "constant"}
        "constant" fits a homoscedastic model. The other two use every column.
    intercept : bool
        False leaves out both intercepts and centres nothing: put a column of ones where you want
        one. A constant variance keeps its intercept.
    variance_update : {"optimal", "laplace"}
        "optimal" moves q(α) to the maximum of the bound. "laplace" uses the mode and curvature,
        as the paper prints it, and ends slightly lower.
    tol : float
    max_iter : int
        A `ConvergenceWarning` is issued if these iterations do not suffice.

    Returns
    -------
    Fit
    """
    options = Options.among(locals())
    accuracy = check_positive("tol", tol), check_count("max_iter", max_iter)
    predictors = Predictors.of(X, Z, options.codes)
    with serial_blas():
        return build_fit(fit_all_terms(predictors, y, sample_weight, options, accuracy))
