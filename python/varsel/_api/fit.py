"""`fit`: one model with fixed predictors."""

from typing import Any

from varsel._api.terms import all_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._diagnostics.degeneracy import check_fit
from varsel._diagnostics.intervals import check_intervals
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.scalars import check_count, check_positive
from varsel._lockstep import alone
from varsel._notes import taking_notes
from varsel._pipeline.analysis import Analysis, Choices, analyse
from varsel._pipeline.data import Data
from varsel._posterior.specification import Specification
from varsel._public.fit import Fit
from varsel._results.building import analysed_schemas, build_fit
from varsel._results.context import Context
from varsel._search.tuning import FINAL, MAX_ITER
from varsel._types import CodesLike, LimitsLike, MatrixLike, VectorLike


def fit_all_terms(
    predictors: Predictors,
    y: VectorLike,
    sample_weight: VectorLike | None,
    options: Options,
    accuracy: tuple[float, int] = (FINAL, MAX_ITER),
) -> tuple[Fit, Analysis]:
    with taking_notes() as notes:
        data = Data.of(predictors, y, sample_weight, options)
        parts = all_terms(predictors, options)
        specification = Specification.of(options, parts, data.response, data.random)
        choices = Choices(
            None, options.chooses_transform, options.chooses_background, accuracy=accuracy
        )
        analysis = alone(analyse(specification, data, choices))
        alone(check_fit(analysis.fitted, analysis.observation))
        alone(check_intervals(analysis.fitted, analysis.observation))
    record = build_fit(analysis, notes)
    return Fit(Context.of(record.setting, analysed_schemas(analysis)), record), analysis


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
    tol: float = FINAL,
    max_iter: int = MAX_ITER,
    n_threads: int | None = None,
) -> Fit:
    """Fit the mean and the log variance of y on all the given columns.

    The model is ``y = x'β + exp(z'α / 2)·ε``, and no column is selected. The posterior is
    approximated by independent normal distributions of β and α, which maximise a lower bound on the
    log marginal likelihood, log p(y). That is Algorithm 1 of [1]_. `select` describes the options
    that the two functions share in more detail.

    Parameters
    ----------
    X : matrix of shape (n_samples, n_features)
        The predictors of the mean, at most 3,000, in any of the forms that `select` takes. Constant
        columns are left out, since the intercept covers them.
    y : array-like of shape (n_samples,)
        The response.
    Z : matrix of shape (n_samples, n_variance_features), optional
        The predictors of the log variance, at most 3,000. By default they are the columns of X.
    variance : {"any", "within-mean", "constant"}, default="any"
        With "constant" the variance has no predictors. The other two use every column. Only "any"
        takes a Z.
    prior : Prior, optional
        The prior of the coefficients. By default its variances are learned from the data.
    noise : {"auto", "normal", "student"} or float, default="auto"
        The distribution of the noise, or the degrees of freedom of Student-t noise. "auto" is
        normal unless Student-t noise fits clearly better.
    intercept : bool, default=True
        Whether the mean and the log variance have intercepts. With False nothing is centred, so put
        a column of ones where you want one. A constant variance keeps its intercept.
    standardize : bool, default=True
        Whether ``prior`` refers to standardised columns and response, or to your units.
    sample_weight : array-like of shape (n_samples,), optional
        A weight for each row. A weight of 0 leaves the row out.
    weight_type : {"frequency", "precision"}, default="frequency"
        Whether a weight of 2 counts a row twice, or halves its variance.
    censored : tuple of (lower, upper), optional
        The limits of detection of y, each None, a number or one value per row.
    missing : {"error", "mean"}, optional
        Whether a missing predictor is an error or takes its column's mean. By default only
        genotypes are imputed.
    missing_values : float or sequence of float, default=()
        Numbers that mean missing, such as -999. In y they leave the row out.
    background : bool or "auto", default=False
        Whether to add a small normal effect of every column of X. Since each has a coefficient here
        already, "auto" seldom finds a use for it.
    random : array-like, data frame or dict, optional
        Random effects: a label for each row, a data frame of several sets of labels, a covariance
        matrix such as a kinship, or a dictionary of labels and one matrix.
    transform : {"auto", "log", "sqrt", "rank"} or float, optional
        The scale on which to model y, or a Box–Cox power. By default y is modelled as it is.
    variance_update : {"optimal", "laplace"}, default="optimal"
        How to update the distribution of α. "optimal" moves it to the maximum of the bound.
        "laplace" uses the mode and the curvature, as printed in [1]_, and ends slightly lower.
    tol : float, default=1e-9
        The iteration stops when it raises the bound by less than this.
    max_iter : int, default=1000
        The most iterations.
    n_threads : int, optional
        The most threads to use. By default it is ``OMP_NUM_THREADS``, or else every CPU.

    Returns
    -------
    Fit
        The coefficients with their uncertainty. It also predicts new rows.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Warns
    -----
    ConvergenceWarning
        If the bound is still rising after ``max_iter`` iterations.
    VarselWarning
        If the result is doubtful for another reason.

    See Also
    --------
    select : Choose the columns too.
    sample : Check the approximation against the exact posterior.

    References
    ----------
    .. [1] Nott, D. J., Tran, M.-N. and Leng, C. (2012). Variational approximation for
       heteroscedastic linear models and matching pursuit algorithms. *Statistics and Computing*,
       22, 497–512.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X, Z = rng.normal(size=(1000, 2)), rng.normal(size=(1000, 1))
    >>> y = 5 + X @ [2, -1] + np.exp(Z[:, 0] / 2) * rng.normal(size=1000)
    >>> model = varsel.fit(X, y, Z)
    >>> round(model.intercept), model.coef.round().tolist()
    (5, [2.0, -1.0])
    >>> model.variance_coef.round().tolist()
    [1.0]
    """
    options = Options.among(locals())
    accuracy = check_positive("tol", tol), check_count("max_iter", max_iter)
    predictors = Predictors.of(X, Z, options.codes)
    with serial_blas():
        return fit_all_terms(predictors, y, sample_weight, options, accuracy)[0]
