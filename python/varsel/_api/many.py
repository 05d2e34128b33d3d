"""`select_many`: one search per response, in parallel."""

import inspect
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from varsel._api.batches import Pace, Reply, Task, run_responses, within
from varsel._api.responses import Study, without_gaps
from varsel._api.select import search_response, select
from varsel._api.stream import Stream
from varsel._api.terms import kept_terms
from varsel._design.base import COPIED_ELEMENTS
from varsel._design.predictors import NO_COUNTS, Memory, Predictors
from varsel._design.threads import resolve_threads, serial_blas
from varsel._errors import hold_warnings
from varsel._inputs.options import Options
from varsel._inputs.scalars import check_flag, refuse
from varsel._inputs.windows import ColumnOptions, count_candidates, read_windows
from varsel._lockstep import Steps, together
from varsel._notes import taking_notes
from varsel._pipeline.data import Data
from varsel._posterior.specification import PartModel
from varsel._public.by_response import Selections
from varsel._public.selection import Selection
from varsel._results.call import Call
from varsel._results.records import SelectionRecord
from varsel._types import MEAN, Floats, MatrixLike, WindowsLike

# A larger batch would be no quicker, since its searches would leave the cache.
_MOST_RESPONSES = 20


@dataclass
class _SelectionJob:
    """The `Job` of a selection."""

    weights: Floats
    n_threads: int | None
    options: Options
    kept: list[tuple[int, ...]]
    """The kept terms of each part, which take the place of those of the `options`."""
    by_column: ColumnOptions

    largest_batch: int

    def for_batch(self, predictors: Predictors) -> "_SelectionJob":
        return self

    def __call__(self, predictors: Predictors, tasks: list[Task]) -> list[Reply[SelectionRecord]]:
        """Search the responses in lock step. If the work that they share fails, each is searched
        alone, so that only those fail that would by themselves."""
        predictors = replace(predictors, of_batch=Memory())
        try:
            with serial_blas():
                return together([self._reply(predictors, task, len(tasks) > 1) for task in tasks])
        except Exception as error:
            if len(tasks) == 1:
                return [Reply(tasks[0].position, error.with_traceback(None), [])]
        return [reply for task in tasks for reply in self(predictors, [task])]

    def _reply(
        self, predictors: Predictors, task: Task, has_neighbours: bool
    ) -> Steps[Reply[SelectionRecord]]:
        with hold_warnings() as held, taking_notes() as notes:
            try:
                window = within(predictors, task.window)
                if has_neighbours and task.window is not None:
                    window = replace(window, neighbours=predictors)
                options, kept = window.of_batch.get(
                    "options", NO_COUNTS, partial(self._arguments, window)
                )
                data = Data.of(window, *without_gaps(task.y, self.weights), options)
                record, schemas = yield from search_response(data, kept, options, notes)
            except Exception as error:
                return Reply(task.position, error.with_traceback(None), held)
        return Reply(task.position, record, held, schemas)

    def _arguments(self, predictors: Predictors) -> tuple[Options, tuple[PartModel, PartModel]]:
        """The options and the kept terms, cut to the window that these predictors may be."""
        mean, variance = (
            PartModel(tuple(schema.places(terms).tolist()))
            for schema, terms in zip(predictors.schemas, self.kept, strict=True)
        )
        changes = self.by_column.within(predictors.schemas[MEAN])
        if self.n_threads != self.options.n_threads:
            changes["n_threads"] = self.n_threads
        return replace(self.options, **changes) if changes else self.options, (mean, variance)


def _largest_batch(n_rows: int, n_columns: int) -> int:
    """So many searches hold about `COPIED_ELEMENTS` values, or a sixty-fourth as many as X. Each
    has a few hundred columns at hand, and some vectors over all the columns."""
    each = n_rows * min(n_columns, 256) + 16 * n_columns
    return min(max(max(COPIED_ELEMENTS, n_rows * n_columns // 64) // each, 1), _MOST_RESPONSES)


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
    n_candidates = count_candidates(by_response, schemas[MEAN], always)
    size = _largest_batch(predictors.n_rows, max(n_candidates) + len(always) + 1)
    terms, rest = [part.terms for part in parts], replace(checked, keep=(), keep_variance=())
    job = _SelectionJob(weights, checked.n_threads, rest, terms, by_column, size)
    threads_each = resolve_threads(checked.n_threads or 1)
    return Stream(
        names,
        n_candidates,
        by_response,
        lambda finished: run_responses(
            job, predictors, responses, by_response, Pace(n_jobs, threads_each, finished)
        ),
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
