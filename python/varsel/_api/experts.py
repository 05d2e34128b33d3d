"""`select_experts`: a mixture of experts, with their number and all their predictors."""

from collections.abc import Mapping
from typing import Any

from varsel._api.terms import kept_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._errors import OptionError, hold_warnings, issue
from varsel._experts.analysis import find_experts
from varsel._inputs.options import DEFAULTS, MAX_SIZE, Options
from varsel._inputs.prior import Bernoulli
from varsel._inputs.scalars import check_choice, check_count
from varsel._lockstep import alone
from varsel._messages import message_of
from varsel._notes import taking_notes
from varsel._pipeline.analysis import Choices, analyse
from varsel._pipeline.data import Data
from varsel._posterior.specification import Specification
from varsel._public.experts import Experts
from varsel._results.building import analysed_schemas
from varsel._results.call import Call
from varsel._results.context import Context
from varsel._types import CodesLike, ColumnsLike, GroupsLike, MatrixLike, VectorLike


def _refuse_lacking(others: Mapping[str, Any], transform: object) -> None:
    """Refuse any other option of `select`, unless its value asks for nothing."""
    for name, value in others.items():
        if name not in DEFAULTS:
            raise TypeError(f"select_experts() got an unexpected keyword argument {name!r}")
        idle = False if name == "background" else DEFAULTS[name]
        if not (value is idle or (isinstance(value, str) and value == idle)):
            raise OptionError(
                "A mixture of experts takes no {argument}.",
                "Leave it out, or select a single model.",
                argument=name,
            )
    if transform == "auto":
        raise OptionError(
            "A mixture of experts does not choose its {argument}.",
            'Name one, such as {arg:transform="log"}.',
            argument="transform",
        )


def select_experts(
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    *,
    n_experts: int | str = "auto",
    variance: str = "any",
    model_prior: str | Bernoulli = "ebic",
    noise: str | float = "auto",
    keep: ColumnsLike = (),
    keep_variance: ColumnsLike = (),
    groups: GroupsLike | None = None,
    variance_groups: GroupsLike | None = None,
    sample_weight: VectorLike | None = None,
    weight_type: str = "frequency",
    missing: str | None = None,
    missing_values: CodesLike = (),
    transform: str | float | None = None,
    max_size: int = MAX_SIZE,
    n_threads: int | None = None,
    **others: Any,
) -> Experts:
    """Find the hidden regimes of y, and which columns matter in each.

    The model is a mixture of experts: ``p(y | x) = Σₖ softmax(x'γ)ₖ · pₖ(y | x)``. Each expert pₖ
    is the model of `select`, with predictors of its own in the mean and in the variance. The gate,
    which gives the weights, has its own predictors too. All of those, and the number of experts,
    are chosen by the lower bound plus the log of the model prior. `select` describes the options
    that the two functions share in more detail.

    Parameters
    ----------
    X : matrix of shape (n_samples, n_features)
        The candidate predictors, in any of the forms that `select` takes.
    y : array-like of shape (n_samples,)
        The response.
    Z : matrix of shape (n_samples, n_variance_features), optional
        The candidates for the variances. By default they are the columns of X.
    n_experts : int or "auto", default="auto"
        The number of experts. "auto" adds them while the score rises, up to 8. One expert is the
        best model of `select` without a background.
    variance : {"any", "within-mean", "constant"}, default="any"
        What may enter each expert's variance. With "constant", each still has a level of its own.
    model_prior : {"ebic", "uniform"} or Bernoulli, default="ebic"
        The prior of each set of predictors. The gate has that of the mean.
    noise : {"auto", "normal", "student"} or float, default="auto"
        The distribution of the noise. With "auto" or "student", each expert has its own.
    keep, keep_variance : sequence of int or str, default=()
        Columns that are in every expert's mean, and in every expert's variance.
    groups, variance_groups : sequence of sequences, or array-like of labels, optional
        Columns that enter and leave together.
    sample_weight : array-like of shape (n_samples,), optional
        A weight for each row. A weight of 0 leaves the row out.
    weight_type : {"frequency", "precision"}, default="frequency"
        Whether a weight of 2 counts a row twice, or halves its variance.
    missing : {"error", "mean"}, optional
        Whether a missing predictor is an error or takes its column's mean.
    missing_values : float or sequence of float, default=()
        Numbers that mean missing, such as -999. In y they leave the row out.
    transform : {"log", "sqrt", "rank"} or float, optional
        The scale on which to model y, or a Box–Cox power.
    max_size : int, default=200
        The most predictors in each part of an expert, and in the gate.
    n_threads : int, optional
        The most threads to use.
    **others : dict
        The other options of `select` are refused. A mixture has no background, random effects,
        censoring, curves or products, and has the default search and priors.

    Returns
    -------
    Experts
        Each expert's share and coefficients, and those of the gate. It also predicts new rows.

    Raises
    ------
    InputError
        If an argument cannot be used, or if the rows cannot be divided among ``n_experts``.

    See Also
    --------
    select : Select the predictors of one model, with their inclusion probabilities.

    Examples
    --------
    Column 0 decides which of two regimes a row is in, and each regime has its own predictor.

    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 100))
    >>> y = np.where(X[:, 0] < 0.5, 2 * X[:, 1], 6 - X[:, 2]) + rng.normal(size=500) / 2
    >>> found = varsel.select_experts(X, y)
    >>> found.to_frame().dropna()[["expert", "part", "name"]]
       expert  part name
    1       0  mean   x1
    4       1  mean   x2
    7       1  gate   x0
    """
    options, call = (
        Options.among(locals() | {"background": False}),
        Call.of(select_experts, locals()),
    )
    _refuse_lacking(others, transform)
    count = None
    if isinstance(n_experts, str):
        check_choice("n_experts", n_experts, ["auto"], "or a whole number")
    else:
        count = check_count("n_experts", n_experts)
    predictors = Predictors.of(X, Z, options.codes)
    with serial_blas(), taking_notes() as notes, hold_warnings() as held:
        data, kept = Data.of(predictors, y, sample_weight, options), kept_terms(predictors, options)
        specification = Specification.of(options, kept, data.response, data.random)
        analysis = alone(analyse(specification, data, Choices(options)))
        record = find_experts(analysis, options, count, notes)
    outdated = {note.message for note in notes if note not in record.whole.notes}
    for warning in held:
        if str(warning) not in outdated:
            issue(message_of(warning), type(warning))
    return Experts(Context.of(record.setting, analysed_schemas(analysis), call), record)
