"""`select_many`: one search per response, in parallel."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from varsel._api.batches import Reply, Task, run_responses, within
from varsel._api.responses import Study, without_gaps
from varsel._api.select import search_response, select
from varsel._api.stream import Stream
from varsel._api.terms import kept_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import resolve_threads
from varsel._errors import hold_warnings
from varsel._inputs.options import Options
from varsel._inputs.scalars import check_flag, refuse
from varsel._inputs.windows import ColumnOptions, count_candidates, read_windows
from varsel._public.by_response import Selections
from varsel._public.selection import Selection
from varsel._results.call import Call
from varsel._results.records import SelectionRecord
from varsel._types import MEAN, VARIANCE, Floats, Indices, MatrixLike, WindowsLike


@dataclass
class _SelectionJob:
    """The `Job` of a selection."""

    weights: Floats
    n_threads: int | None
    options: Options
    kept: list[Indices]
    """The kept columns of each part."""
    by_column: ColumnOptions

    largest_batch = 32

    def __call__(self, predictors: Predictors, tasks: list[Task]) -> list[Reply[SelectionRecord]]:
        return [self._reply(predictors, task) for task in tasks]

    def _reply(self, predictors: Predictors, task: Task) -> Reply[SelectionRecord]:
        with hold_warnings() as held:
            try:
                window = within(predictors, task.window)
                y, weights = without_gaps(task.y, self.weights)
                record, schemas = search_response(window, y, weights, self._options_for(window))
            except Exception as error:
                return Reply(task.position, error.with_traceback(None), held)
        return Reply(task.position, record, held, schemas)

    def _options_for(self, predictors: Predictors) -> Options:
        """The options, with those that concern columns cut to the window that these may be."""
        mean, variance = predictors.schemas
        changes = self.by_column.within(mean)
        if mean.origins is not None:
            changes["keep"] = mean.places(self.kept[MEAN]).tolist()
            changes["keep_variance"] = variance.places(self.kept[VARIANCE]).tolist()
        return replace(self.options, n_threads=self.n_threads, **changes)


def stream_selections(
    X: MatrixLike,
    Y: MatrixLike,
    Z: MatrixLike | None = None,
    *,
    windows: WindowsLike | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Stream[Selection]:
    """`select_many`, without holding the results."""
    inspect.signature(select).bind(X, Y, **options)  # an unknown option is a TypeError at once
    checked = Options.among(options)
    call = Call.of(select_many, {"Z": Z, "windows": windows, **options}, shared=select)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer | None) or n_jobs == 0:
        raise refuse("n_jobs", n_jobs, "a number of workers, or -1 for all")
    predictors, names, responses, _, weights = Study.of(
        X, Y, Z, options.get("sample_weight"), checked
    )
    schemas, parts = predictors.schemas, kept_terms(predictors, checked)
    kept = [schema.columns_of(part.terms) for schema, part in zip(schemas, parts, strict=True)]
    by_column = ColumnOptions(checked, schemas[MEAN], predictors.is_shared)
    always = by_column.always(kept)
    by_response = read_windows(windows, names, schemas[MEAN], always)
    job = _SelectionJob(weights, checked.n_threads, checked, kept, by_column)
    threads_each = resolve_threads(checked.n_threads or 1)
    return Stream(
        names,
        count_candidates(by_response, schemas[MEAN], always),
        by_response,
        run_responses(job, predictors, responses, by_response, n_jobs, threads_each),
        Selection,
        call,
        checked.prior,
        check_flag("progress", progress),
    )


def select_many(
    X: MatrixLike,
    Y: MatrixLike,
    Z: MatrixLike | None = None,
    *,
    windows: WindowsLike | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Selections:
    """Select the predictors of the mean and of the variance of many responses, in parallel.

    Each response gets the result of `select`. The workers share one copy of X, its column
    statistics and any kinship. More than one worker needs the extra ``parallel``.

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
        Kept columns are in every model, and a separate Z stays whole. Each result is that of
        `select` on those columns, any background included, but has the indices of the whole of X.
    n_jobs : int, optional
        How many responses run at once; -1 means one for each CPU. The default is the number in
        ``joblib.parallel_config``, or else -1, or 1 within a worker of another joblib loop. That
        context also chooses the backend, such as a Dask cluster.
    progress : bool, default=False
        Whether to show a progress bar over the responses. It needs the extra ``progress``.
    **options : dict
        Any other keyword of `select`. Each of several workers has one thread, or up to
        ``n_threads`` where that is given and the CPUs suffice.

    Returns
    -------
    Selections
        The `Selection` of each response, with None for one that failed.

    Raises
    ------
    InputError
        If an argument cannot be used, or if every response fails.

    Warns
    -----
    VarselWarning
        If some responses fail. The others go on, and the result's ``errors`` has the reasons. The
        warnings of `select` are passed on too, with the response's name.

    See Also
    --------
    select : Select for one response.
    screen_many : Test the columns one at a time, which is much quicker.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> Y = 2 * X[:, [3, 150]] + rng.normal(size=(500, 2))
    >>> Y[:20, 1] = np.nan
    >>> results = varsel.select_many(X, Y, n_jobs=1)
    >>> [selection.mean_names for selection in results]
    [['x3'], ['x150']]

    With a window for each response, the indices are still those of X.

    >>> results = varsel.select_many(X, Y, windows=[slice(0, 100), slice(100, 200)], n_jobs=1)
    >>> results["y1"].mean_support.tolist()
    [150]
    """
    stream = stream_selections(
        X, Y, Z, windows=windows, n_jobs=n_jobs, progress=progress, **options
    )
    return Selections(stream.in_order(), stream.names, stream.errors, stream.n_candidates)
