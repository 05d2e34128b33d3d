"""`screen`: every candidate's one-step gain and p-values."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from varsel._api.terms import named_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._errors import issue
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.response import read_response
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._messages import message_of
from varsel._public.fit import Fit
from varsel._public.scores import Scores
from varsel._public.selection import Selection
from varsel._results.call import Call
from varsel._results.context import Context, fitted_schemas
from varsel._results.scores import build_scores
from varsel._screening.findings import warn_of_study
from varsel._screening.given import inherit
from varsel._screening.panel import Panel
from varsel._screening.responses import Remarks, ResponseToScreen
from varsel._screening.screener import GivenModel, Screener
from varsel._types import (
    MEAN,
    CodesLike,
    ColumnsLike,
    GroupsLike,
    LimitsLike,
    MatrixLike,
    VectorLike,
)

Given = Selection | Fit | tuple[ColumnsLike, ColumnsLike] | None


def with_given(options: Options, given: Given) -> Options:
    if not isinstance(given, Selection | Fit):
        return options
    context = given._context
    return inherit(options, context.specification, context.schemas[MEAN].missing_values)


def _given_terms(given: Given, schemas: Sequence[Schema]) -> GivenModel:
    if isinstance(given, Selection | Fit):
        for name, fitted, schema in zip("XZ", given._context.schemas, schemas, strict=True):
            fitted.check_matches(schema, name)
        model = given._context.specification
        return GivenModel(model.parts, model.response.transform)
    pair = ((), ()) if given is None else given
    if not isinstance(pair, tuple | list) or len(pair) != 2 or any(map(np.isscalar, pair)):
        wanted = "a Selection, a Fit, or a pair of lists (mean columns, variance columns)"
        raise refuse("given", given, wanted)
    return GivenModel(list(map(named_terms, schemas, pair, ("given[0]", "given[1]"))), None)


def given_model(given: Given, interaction: Any, schemas: Sequence[Schema]) -> GivenModel:
    """The column of an `interaction` joins the mean, if it is not there yet."""
    model = _given_terms(given, schemas)
    if interaction is None:
        return model
    if not isinstance(interaction, str) and isinstance(interaction, Iterable):
        wanted = "the name or the index of one column of X, to which hstack can add one"
        raise refuse("interaction", interaction, wanted)
    (exposure,), (mean, variance) = schemas[MEAN].locate([interaction], "interaction"), model.parts
    terms = {*mean.terms, *named_terms(schemas[MEAN], [exposure], "interaction").terms}
    return GivenModel(
        [replace(mean, terms=tuple(sorted(terms))), variance], model.transform, exposure
    )


def screen(
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    *,
    given: Given = None,
    interaction: int | str | None = None,
    noise: str | float = "auto",
    prior: Prior | None = None,
    groups: GroupsLike | None = None,
    variance_groups: GroupsLike | None = None,
    standardize: bool = True,
    sample_weight: VectorLike | None = None,
    weight_type: str = "frequency",
    censored: LimitsLike | None = None,
    missing: str | None = None,
    missing_values: CodesLike = (),
    background: str | bool = False,
    random: Any = None,
    chromosomes: VectorLike | None = None,
    transform: str | float | None = None,
    n_threads: int | None = None,
) -> Scores:
    """Test each column, one at a time, for an effect on the mean and on the variance of y.

    One model, by default that of the intercepts alone, is fitted once. Each column is then
    considered as an addition to its mean, and to its log variance. It gets an estimate with a
    standard error, a p-value, and a *gain*: the rise in the lower bound on the log marginal
    likelihood if the column entered while the rest of the model stayed as it is [1]_. The tests
    are score tests, and a column that leads in either part is refitted in both. `select` describes
    the options that the two functions share in more detail.

    Parameters
    ----------
    X : matrix of shape (n_samples, n_features)
        The candidates for the mean, in any of the forms that `select` takes.
    y : array-like of shape (n_samples,)
        The response.
    Z : matrix of shape (n_samples, n_variance_features), optional
        The candidates for the log variance. By default they are the columns of X.
    given : Selection, Fit or tuple of (mean columns, variance columns), optional
        The model to add to, such as the covariates. It is fitted to these data without a prior, and
        the tests of the variance allow for the columns of its mean too. A `Selection` or a `Fit`
        brings its terms, transform and background, and its options replace those that are left at
        their defaults here. What has a value for each row, such as ``random``, must be given again.
    interaction : int or str, optional
        A column of X, numeric or categorical, such as a treatment or an environment. Each other
        column's product with this *exposure* is tested too, with both main effects in the mean. The
        exposure is added to ``given`` if it is not there.
    noise : {"auto", "normal", "student"} or float, default="auto"
        The distribution of the noise, or the degrees of freedom of Student-t noise. "auto" is
        normal unless Student-t noise fits clearly better.
    prior : Prior, optional
        The prior of the coefficients, on which the gains depend. By default its variances are
        learned from the data.
    groups, variance_groups : array-like of labels, or list of lists of columns, optional
        Columns that are tested together, in the mean and in the variance. Without a separate Z,
        ``variance_groups`` defaults to ``groups``.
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
        Whether to adjust for a small normal effect of every column, as a linear mixed model does
        for related rows. "auto" does so where the data call for it.
    random : array-like, data frame or dict, optional
        Random effects: a label for each row, a data frame of several sets of labels, a covariance
        matrix such as a kinship, or a dictionary of labels and one matrix.
    chromosomes : array-like of shape (n_features,), optional
        A label for each column of X. A column is tested with its own chromosome left out of the
        background. By default the labels are those of the genotype file, if there is one. With one
        label for all columns nothing is left out, and a column with the label None is tested with
        the whole background.
    transform : {"auto", "log", "sqrt", "rank"} or float, optional
        The scale on which to test the response, or a Box–Cox power. "auto" is chosen under the
        given model. Estimates are on that scale.
    n_threads : int, optional
        The most threads to use. By default it is ``OMP_NUM_THREADS``, or else every CPU.

    Returns
    -------
    Scores
        The gains, estimates and p-values of every column in both parts, with q-values for the false
        discovery rate [2]_ and one overall p-value for each part [3]_.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Warns
    -----
    VarselWarning
        If the test statistics of either part are too large on the whole, as they are when rows are
        related and neither ``background`` nor ``random`` allows for it. Also where the data cannot
        tell an effect on the mean from one on the variance.

    See Also
    --------
    screen_many : Screen many responses at once.
    select : Fit the columns together, which tells separate effects from their proxies.
    varsel.plot.qq, varsel.plot.manhattan : Draw the p-values.

    References
    ----------
    .. [1] Nott, D. J., Tran, M.-N. and Leng, C. (2012). Variational approximation for
       heteroscedastic linear models and matching pursuit algorithms. *Statistics and Computing*,
       22, 497–512.
    .. [2] Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical
       and powerful approach to multiple testing. *Journal of the Royal Statistical Society, Series
       B*, 57, 289–300.
    .. [3] Liu, Y. and Xie, J. (2020). Cauchy combination test: a powerful test with analytic
       p-value calculation under arbitrary dependency structures. *Journal of the American
       Statistical Association*, 115, 393–402.

    Examples
    --------
    Of 1,000 variants, one moves the mean and another the variance.

    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.3, size=(1000, 1000))
    >>> y = X[:, 7] + np.exp(X[:, 9] / 2) * rng.normal(size=1000)
    >>> scores = varsel.screen(X, y)
    >>> np.flatnonzero(scores.mean_pvalue < 1e-8).tolist()
    [7]
    >>> np.flatnonzero(scores.variance_pvalue < 1e-8).tolist()
    [9]

    Given those two, no other variant stands out.

    >>> scores = varsel.screen(X, y, given=([7], [9]))
    >>> np.flatnonzero(scores.mean_pvalue < 1e-8).tolist()
    []
    """
    options, call = with_given(Options.among(locals()), given), Call.of(screen, locals())
    predictors = replace(Predictors.of(X, Z, options.codes), response_labels=row_labels(y))
    remarks = Remarks()
    with remarks.listening():
        response = read_response(
            y,
            sample_weight,
            predictors.n_rows,
            weight_type=options.weight_type,
            censored=None,
            codes=options.codes,
        )
    warn_if_reordered(predictors.row_labels, y=y, sample_weight=sample_weight)
    counts, values = response.counts, np.where(response.counts > 0, response.values, np.nan)
    weights = counts if response.precisions is None else response.precisions * counts
    with serial_blas():
        model = given_model(given, interaction, predictors.schemas)
        panel = Panel(
            predictors, counts, model.columns(predictors.schemas)[MEAN], options, chromosomes
        )
        screener = Screener(predictors, model, weights, options, panel)
        (findings,) = screener.screen([ResponseToScreen(values, None, remarks)], None)
    for warning in remarks.warnings:
        issue(message_of(warning), type(warning))
    if isinstance(findings, Exception):
        raise findings
    warn_of_study([findings.verdicts], options.random is not None)
    (record,) = build_scores(screener, [findings], None)
    assert not isinstance(record, Exception)
    return Scores(Context.of(record.setting, fitted_schemas(*screener.columns), call), record)
