"""`screen_many`: a screen of each response, on all columns or on its window."""

import inspect
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from importlib.util import find_spec
from typing import Any

import numpy as np

from varsel._api.batches import SKIPPED, Pace, Reply, Task, run_responses, within
from varsel._api.responses import Study, check_rows
from varsel._api.screen import Given, given_model, with_given
from varsel._api.stream import Stream
from varsel._api.workers import configured_backend
from varsel._design.predictors import Memory, Predictors
from varsel._design.threads import resolve_threads, serial_blas
from varsel._errors import hold_warnings, require
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.scalars import is_number, refuse
from varsel._inputs.windows import ColumnOptions, count_candidates, read_windows
from varsel._messages import message_of
from varsel._public.by_response import ManyScores
from varsel._public.scores import Scores
from varsel._results.call import Call
from varsel._results.context import fitted_schemas
from varsel._results.scores import ScoresRecord, build_scores
from varsel._screening.findings import warn_of_study
from varsel._screening.panel import Panel
from varsel._screening.responses import Remarks, ResponseToScreen
from varsel._screening.screener import GivenModel, Screener, has_random_effects
from varsel._types import (
    MEAN,
    CodesLike,
    Flags,
    Floats,
    GroupsLike,
    LimitsLike,
    MatrixLike,
    VectorLike,
    WindowsLike,
)

# X is read once for this many responses, or for as many as have about this many rows together.
_LARGEST_BLOCK, _BLOCK_ROWS = 512, 2**21
# Windows of fewer values than this in all are done before other processes would have started. A
# random effect makes each value about so many times as dear.
_LEAST_SHARED_VALUES, _RANDOM_EFFECT_COST = 2e10, 100


def _any_value(responses: Iterable[Floats]) -> Flags:
    return reduce(np.logical_or, (~np.isnan(y) for y in responses))


@dataclass
class _Screen:
    """What every response's screen needs. As a `Job`, it screens a batch in their windows."""

    weights: Floats
    n_threads: int | None
    options: Options
    given: GivenModel
    panel: Panel
    max_pvalue: float | None
    by_column: ColumnOptions

    @property
    def largest_batch(self) -> int:
        return min(_LARGEST_BLOCK, max(_BLOCK_ROWS // len(self.weights), 1))

    def for_batch(self, predictors: Predictors) -> "_Screen":
        return replace(self, panel=self.panel.for_columns(predictors))

    def by_rows(self, tasks: Iterable[Task]) -> Iterable[list[Task]]:
        """The responses that can share a screener."""
        sets = defaultdict(list)
        needs_same_rows = has_random_effects(self.options) and self.panel.study is None
        for task in tasks:
            sets[np.isnan(task.y).tobytes() if needs_same_rows else b""].append(task)
        return sets.values()

    def screener(self, predictors: Predictors, tasks: list[Task]) -> Screener:
        changes = self.by_column.within(predictors.schemas[MEAN])
        options = replace(self.options, n_threads=self.n_threads, **changes)
        study = self.panel.study
        weights = self.weights * (study.is_used if study else _any_value(task.y for task in tasks))
        return Screener(
            predictors, self.given.within(predictors.schemas), weights, options, self.panel
        )

    def replies(self, screener: Screener, tasks: list[Task]) -> Iterator[Reply[ScoresRecord]]:
        schemas = fitted_schemas(*screener.columns)
        responses = [ResponseToScreen(task.y, task.window, Remarks()) for task in tasks]
        findings = screener.screen(responses, self.max_pvalue)
        records = build_scores(screener, findings, self.max_pvalue)
        for task, record, response in zip(tasks, records, responses, strict=True):
            yield Reply(task.position, record, response.remarks.warnings, schemas)

    def _together(self, predictors: Predictors, tasks: list[Task]) -> list[Reply[ScoresRecord]]:
        """What is said of a column concerns the responses whose windows have it."""
        with hold_warnings() as held:
            replies = list(self.replies(self.screener(predictors, tasks), tasks))
        for warning in held:
            column = message_of(warning).column
            for task, reply in zip(tasks, replies, strict=True):
                if column is None or task.window is None or column in task.window.columns:
                    reply.held.append(warning)
        return replies

    def __call__(self, predictors: Predictors, tasks: list[Task]) -> list[Reply[ScoresRecord]]:
        """A window cuts the user's groups, and a faulty column fails just the responses that have
        it. In both cases the responses go one at a time."""
        replies: list[Reply[ScoresRecord]] = []
        with serial_blas():
            for alike in self.by_rows(tasks):
                if len(alike) == len(tasks) > 1 and not self.by_column.has_groups:
                    with suppress(ValueError):
                        return self._together(predictors, tasks)
                elif len(alike) > 1 and not self.by_column.has_groups:
                    replies += self(within(predictors, *(task.window for task in alike)), alike)
                    continue
                for task in alike:
                    try:
                        replies += self._together(within(predictors, task.window), [task])
                    except Exception as error:
                        replies.append(Reply(task.position, error.with_traceback(None), []))
        return replies


def _checked(responses: list[Floats | Exception], weights: Floats) -> list[Floats | Exception]:
    """Return the responses, with an error in place of each that has too few values."""

    def checked(y: Floats | Exception) -> Floats | Exception:
        if not isinstance(y, Exception):
            try:
                check_rows(y, weights)
            except ValueError as error:
                return error.with_traceback(None)
        return y

    return list(map(checked, responses))


def _on_all_columns(
    job: _Screen,
    predictors: Predictors,
    responses: list[Floats | Exception],
    finished: Collection[int],
) -> Iterator[Reply[ScoresRecord]]:
    """The replies of responses that share their reads of X."""
    tasks = [Task(at, y, None) for at, y in enumerate(responses) if not isinstance(y, Exception)]
    with serial_blas():
        for alike in job.by_rows(tasks):
            screener = job.screener(replace(predictors, of_rows=Memory()), alike)
            for start in range(0, len(alike), job.largest_batch):
                some = alike[start : start + job.largest_batch]
                if any(task.position not in finished for task in some):
                    yield from job.replies(screener, some)
                else:
                    schemas = fitted_schemas(*screener.columns)
                    yield from (Reply(task.position, SKIPPED, [], schemas) for task in some)
    yield from (Reply(at, y, []) for at, y in enumerate(responses) if isinstance(y, Exception))


def _n_jobs(n_values: float, n_threads: int | None) -> int | None:
    """The workers for windows of so many values in all: those that joblib has been given, or else
    one for each thread if that is worth their start."""
    if find_spec("joblib") is None:
        return 1
    backend, configured = configured_backend()
    if configured or not isinstance(backend, require("joblib", "parallel").parallel.LokyBackend):
        return None
    return resolve_threads(n_threads) if n_values > _LEAST_SHARED_VALUES else 1


def stream_screens(X: MatrixLike, Y: MatrixLike, **keywords: Any) -> Stream[Scores]:
    """`screen_many`, without holding the results."""
    bound = inspect.signature(screen_many).bind(X, Y, **keywords)
    bound.apply_defaults()
    arguments = bound.arguments
    given, max_pvalue, windows = (arguments[key] for key in ("given", "max_pvalue", "windows"))
    options, sample_weight = with_given(Options.among(arguments), given), arguments["sample_weight"]
    if max_pvalue is not None and not (is_number(max_pvalue) and 0 < max_pvalue <= 1):
        raise refuse("max_pvalue", max_pvalue, "a number above 0 and at most 1")
    predictors, names, responses, counts, weights = Study.of(
        X, Y, arguments["Z"], sample_weight, options
    )
    schema, model = (
        predictors.schemas[MEAN],
        given_model(given, arguments["interaction"], predictors.schemas),
    )
    by_column = ColumnOptions(options, schema, predictors.is_shared)
    always = by_column.always(model.columns(predictors.schemas))
    by_response = read_windows(windows, names, schema, always)
    n_candidates = count_candidates(by_response, schema, always)
    job = _Screen(
        weights,
        options.n_threads,
        options,
        model,
        Panel(predictors, counts, always, options, arguments["chromosomes"]),
        max_pvalue,
        by_column,
    )
    responses = _checked(responses, weights)
    usable = [y for y in responses if not isinstance(y, Exception)]
    if usable and has_random_effects(options):
        job.panel.share_effects(_any_value(usable) & (counts > 0), windows is not None)

    def replies(finished: Collection[int]) -> Iterator[Reply[ScoresRecord]]:
        if windows is None:
            return _on_all_columns(job, predictors, responses, finished)
        cost = _RANDOM_EFFECT_COST if has_random_effects(options) else 1
        n_jobs = _n_jobs(cost * predictors.n_rows * sum(n_candidates), options.n_threads)
        return run_responses(
            job, predictors, responses, by_response, Pace(n_jobs, finished=finished)
        )

    return Stream(
        names,
        n_candidates,
        by_response,
        replies,
        Scores,
        Call.of(screen_many, arguments),
        options.prior,
        options.progress,
        partial(warn_of_study, has_random=options.random is not None),
    )


def screen_many(
    X: MatrixLike,
    Y: MatrixLike,
    Z: MatrixLike | None = None,
    *,
    windows: WindowsLike | None = None,
    given: Given = None,
    interaction: int | str | None = None,
    max_pvalue: float | None = None,
    progress: bool = False,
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
) -> ManyScores:
    """Test each column for an effect on the mean and on the variance of many responses.

    Each response gets the result of `screen`, but X is read once for hundreds of them. `select`
    describes the options of the model in more detail.

    Parameters
    ----------
    X : matrix of shape (n_samples, n_features)
        The candidates for the mean, in any of the forms that `select` takes.
    Y : array-like or data frame of shape (n_samples, n_responses)
        One column for each response. A missing value leaves that row out for that response alone.
    Z : matrix of shape (n_samples, n_variance_features), optional
        The candidates for the log variance. By default they are the columns of X.
    windows : sequence or mapping, optional
        Each response's own candidates among the columns of X, as a slice or a list of columns. Give
        one for each response, in order or by its name; `cis_windows` writes them for genotypes.
        Given columns are in every model, and a separate Z stays whole. Each result is that of
        `screen` on those columns, with the indices of the whole of X. Only a background comes from
        all of X.
    given : Selection, Fit or tuple of (mean columns, variance columns), optional
        The model to add to, such as the covariates, as in `screen`. It is fitted to each response.
    interaction : int or str, optional
        A column of X, numeric or categorical, such as a treatment or an environment. Each other
        column's product with this *exposure* is tested too, with both main effects in the mean. The
        exposure is added to ``given`` if it is not there.
    max_pvalue : float, optional
        Keep only the *hits*: for each kind of test, the columns with at most this
        p-value. Memory then does not grow with the number of columns times that of responses.
        Without ``windows``, a value below about 0.005 is far quicker too.
    progress : bool, default=False
        Whether to show a progress bar over the responses. It needs the extra ``progress``.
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
        The most CPUs to use. By default it is ``OMP_NUM_THREADS``, or else all. With ``windows``, a
        large study runs in that many processes of one thread each, or on the workers that
        ``joblib.parallel_config`` sets; both need the extra ``parallel``. Without ``windows`` it
        always runs on threads.

    Returns
    -------
    ManyScores
        The `Scores` of each response, with None for one that failed.

    Raises
    ------
    InputError
        If an argument cannot be used, or if every response fails.

    Warns
    -----
    VarselWarning
        If some responses fail. The others go on, and the result's ``errors`` has the reasons. The
        warnings of `screen` are passed on too.

    See Also
    --------
    screen : Screen one response.
    select_many : Fit the columns together for each response.
    ManyScores.overview : One row for each response, with its overall tests.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.3, size=(1000, 200))
    >>> Y = rng.normal(size=(1000, 3))
    >>> Y[:, 0] += X[:, 7]
    >>> Y[:, 2] *= np.exp(X[:, 9] / 2)
    >>> results = varsel.screen_many(X, Y, max_pvalue=1e-8)
    >>> results.to_frame()[["response", "part", "name"]]
      response      part name
    0       y0      mean   x7
    1       y2  variance   x9
    """
    stream = stream_screens(**locals())
    return ManyScores(stream.in_order(), stream.names, stream.errors, stream.n_candidates)
