"""`select`: the search for the predictors of the mean and of the variance."""

from typing import Any

from varsel._api.progress import search_progress
from varsel._api.terms import kept_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._inputs.options import MAX_SIZE, Beam, Options
from varsel._inputs.prior import Bernoulli, Prior
from varsel._lockstep import Steps, alone
from varsel._notes import Note, taking_notes
from varsel._pipeline.analysis import Choices, analyse
from varsel._pipeline.conclusion import conclude
from varsel._pipeline.data import Data
from varsel._posterior.specification import PartModel, Specification
from varsel._public.selection import Selection
from varsel._results.building import analysed_schemas, build_selection
from varsel._results.call import Call
from varsel._results.context import Context, Schemas
from varsel._results.records import SelectionRecord
from varsel._types import (
    CodesLike,
    ColumnsLike,
    GroupsLike,
    LimitsLike,
    MatrixLike,
    VectorLike,
)


def search_response(
    data: Data, kept: tuple[PartModel, PartModel], options: Options, notes: list[Note]
) -> Steps[tuple[SelectionRecord, Schemas]]:
    """Return the record of a search, and the schemas of the columns that it had. The caller takes
    the `notes`."""
    with search_progress(options.progress) as show:
        specification = Specification.of(options, kept, data.response, data.random)
        choices = Choices(
            options, options.chooses_transform, options.chooses_background, on_fit=show
        )
        analysis = yield from analyse(specification, data, choices)
        conclusion = yield from conclude(analysis, options)
        record = build_selection(conclusion, options, notes)
        return record, analysed_schemas(conclusion.analysis)


def select(
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    *,
    search: str | Beam = "beam",
    variance: str = "any",
    model_prior: str | Bernoulli = "ebic",
    noise: str | float = "auto",
    prior: Prior | None = None,
    keep: ColumnsLike = (),
    keep_variance: ColumnsLike = (),
    groups: GroupsLike | None = None,
    variance_groups: GroupsLike | None = None,
    sample_weight: VectorLike | None = None,
    weight_type: str = "frequency",
    censored: LimitsLike | None = None,
    missing: str | None = None,
    missing_values: CodesLike = (),
    background: str | bool = "auto",
    random: Any = None,
    terms: str = "linear",
    transform: str | float | None = None,
    standardize: bool = True,
    max_size: int = MAX_SIZE,
    n_threads: int | None = None,
    progress: bool = False,
) -> Selection:
    """Find which columns move the mean of y, which move its variance, and how sure that is.

    The model is ``y = x'β + exp(z'α / 2)·ε``, where x and z are a row of X and of Z, and the noise
    ε is standard normal or Student-t. It has two *parts*, the mean and the log variance, each with
    an intercept and its own choice of columns.

    The search looks for the choice with the highest *score*: the variational lower bound on the log
    marginal likelihood, log p(y), plus the log prior probability of that choice [1]_. The models
    near the best one then give each column's posterior probability of being in each part, and
    predictions average over them. Nothing needs to be scaled or tuned.

    Parameters
    ----------
    X : matrix of shape (n_samples, n_features)
        The candidates for the mean. X may be an array, also memory-mapped; a pandas, Polars,
        PyArrow or Dask data frame; a SciPy sparse matrix; a Dask, Zarr, HDF5 or xarray array; a
        `PlinkFile`; or an `hstack` of those. It is never changed. A text or categorical column of a
        data frame enters as a group of indicators, against its first level.
    y : array-like of shape (n_samples,)
        The response.
    Z : matrix of shape (n_samples, n_variance_features), optional
        The candidates for the log variance, in any of the forms of X. By default they are the
        columns of X.
    search : {"beam", "forward", "forward-backward"} or Beam, default="beam"
        How to look for the best model. "beam" follows several models at once, and stops when no
        addition, removal or swap improves the score. Pass a `Beam` to set its effort. "forward" and
        "forward-backward" are the greedy Algorithms 2 and 3 of [1]_, which are quicker on small
        data but often stop short.
    variance : {"any", "within-mean", "constant"}, default="any"
        Whether any candidate may enter the variance, only those that are in the mean, or none. The
        last two take no Z.
    model_prior : {"ebic", "uniform"} or Bernoulli, default="ebic"
        The prior probability of each choice of columns. "ebic" gives every number of columns the
        same probability, as the extended BIC does [2]_. "uniform" gives every model the same, and
        overfits unless there are far more rows than columns. A `Bernoulli` gives each column a
        probability of its own.
    noise : {"auto", "normal", "student"} or float, default="auto"
        The distribution of ε. "student" estimates the degrees of freedom of a Student-t
        distribution, and a number fixes them. "auto" uses normal noise unless Student-t noise fits
        clearly better, so that outliers do not pass for changes of variance.
    prior : Prior, optional
        The normal prior of the coefficients. By default the coefficients of each part share one
        prior variance, which is learned from the data.
    keep, keep_variance : int, str or sequence of those, default=()
        Covariates that are always in the mean, and in the variance, by index or by name. They cost
        nothing in the model prior.
    groups, variance_groups : array-like of labels, or list of lists of columns, optional
        Columns that enter and leave the mean, and the variance, together. Give a label for each
        column, where None, NaN or -1 means no group, or list the columns of each group. Without a
        separate Z, ``variance_groups`` defaults to ``groups``; give ``[]`` for none.
    sample_weight : array-like of shape (n_samples,), optional
        A weight for each row. A weight of 0 leaves the row out.
    weight_type : {"frequency", "precision"}, default="frequency"
        Whether a weight of 2 counts a row twice, or halves its variance. The selection does not
        depend on the scale of precision weights, and results describe a row of weight 1.
    censored : tuple of (lower, upper), optional
        The limits of detection of y, each None, a number, or one value per row with NaN for a row
        that has none. A y at or beyond a limit says only that the true value lies beyond it.
        Coefficients and predictions describe the true value.
    missing : {"error", "mean"}, optional
        Whether a missing predictor is an error or takes its column's mean, here and in prediction.
        By default it is an error, except in genotypes.
    missing_values : float or sequence of float, default=()
        Numbers that mean missing, such as -999. In X and Z they are treated as ``missing`` says,
        and in y they leave the row out.
    background : bool or "auto", default="auto"
        Whether to fit a *background*: a small normal effect of every column of X, as in ridge
        regression or a polygenic model. It allows for many small effects and for related rows, and
        the selected columns are those that stand out from it. "auto" fits one where the data call
        for it, but never in the two greedy searches.
    random : array-like, data frame or dict, optional
        Random effects, for what rows are known to share. Give a label for each row, such as its
        family or plate; a data frame of several sets of labels; a covariance matrix of the rows,
        such as a kinship; or a dictionary of labels and one matrix, as in
        ``{"kinship": K, "batch": labels}``. A matrix with sample IDs is matched to the IDs of X, or
        else of y, and may have further samples. One without must have the rows of X in their order.
    terms : {"linear", "curves", "interactions", "flexible"}, default="linear"
        Which terms to search with the columns themselves: none, hinges such as ``max(x - 3, 0)``
        and squares, products of columns, or both kinds. Supports and inclusion probabilities remain
        those of the columns. All but "linear" need the beam search.
    transform : {"auto", "log", "sqrt", "rank"} or float, optional
        The scale on which to model y; by default its own. A number is a Box–Cox power from -3 to 3.
        "auto" chooses among the powers 1, 1/2, 0 and -1/2, and leaves a y with negative values
        alone. "rank" models the normal scores of any y, but takes no ``censored``. Predictions come
        back in the units of y.
    standardize : bool, default=True
        Whether ``prior`` refers to columns and a response of unit standard deviation, or to your
        units. With False the selection depends on those units.
    max_size : int, default=200
        The most columns or groups that the search puts in each part. It warns if it gets there.
    n_threads : int, optional
        The most threads to use, and never more than the CPUs that the process may use. The default
        is ``OMP_NUM_THREADS`` if that is set, and else all those CPUs; -1 takes them all in any
        case. Results do not depend on it.
    progress : bool, default=False
        Whether to show a progress bar. It needs the extra ``progress``.

    Returns
    -------
    Selection
        The best model, each column's inclusion probability, and the credible sets: for each
        probable effect, the correlated columns among which it lies [3]_. It also predicts new rows.

    Raises
    ------
    InputError
        If an argument cannot be used. The message says where the fault is, and what to do.

    Warns
    -----
    VarselWarning
        If the result is doubtful, as when the predictors reproduce y exactly, or many values of y
        pile up at what looks like a limit of detection.

    See Also
    --------
    select_many : Select for many responses, in parallel.
    screen : Test the columns one at a time.
    fit : Fit a model whose columns are given.
    HeteroscedasticRegressor : The same search as a scikit-learn estimator.

    Notes
    -----
    Columns are counted from 0, without the intercept, and a name works wherever an index does.
    Where an option has one value per column, a pandas Series with text labels is matched by name.
    Rows are matched by position, with a warning if a pandas index holds the labels of X in another
    order. A column's standard deviation must be 0 or between 1e-120 and 1e120.

    The search is a heuristic, and can miss the best model. With many curves or products on many
    rows, it stops once a round gains little.

    References
    ----------
    .. [1] Nott, D. J., Tran, M.-N. and Leng, C. (2012). Variational approximation for
       heteroscedastic linear models and matching pursuit algorithms. *Statistics and Computing*,
       22, 497–512.
    .. [2] Chen, J. and Chen, Z. (2008). Extended Bayesian information criteria for model selection
       with large model spaces. *Biometrika*, 95, 759–771.
    .. [3] Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to
       variable selection in regression, with application to genetic fine mapping. *Journal of the
       Royal Statistical Society, Series B*, 82, 1273–1300.

    Examples
    --------
    Of 200 columns, two move the mean and a third moves the variance.

    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> y = 2 * X[:, 0] - X[:, 1] + np.exp(X[:, 2] / 2) * rng.normal(size=500)
    >>> selection = varsel.select(X, y)
    >>> selection.mean_names, selection.variance_names
    (['x0', 'x1'], ['x2'])
    >>> selection.coef[:2].round().tolist()
    [2.0, -1.0]
    >>> selection.mean_inclusion[:2].round(2).tolist()
    [1.0, 1.0]

    Two copies of a column share its probability, and form one credible set.

    >>> X[:, 100] = X[:, 0]
    >>> selection = varsel.select(X, y)
    >>> selection.mean_inclusion[[0, 100]].round(1).tolist()
    [0.5, 0.5]
    >>> sorted(found.names for found in selection.credible_sets)
    [['x0', 'x100'], ['x1'], ['x2']]
    """
    options, call = Options.among(locals()), Call.of(select, locals())
    predictors = Predictors.of(X, Z, options.codes)
    with serial_blas(), taking_notes() as notes:
        data, kept = Data.of(predictors, y, sample_weight, options), kept_terms(predictors, options)
        record, schemas = alone(search_response(data, kept, options, notes))
    return Selection(Context.of(record.setting, schemas, call), record)
