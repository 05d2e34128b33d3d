"""`select_many`: one search per response, in parallel."""

import inspect
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from varsel._api.responses import pass_on, read_responses, sort_out, without_gaps
from varsel._api.select import select
from varsel._design.predictors import Predictors
from varsel._errors import VarselWarning, hold_warnings, require
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.options import Options
from varsel._inputs.response import split_weights
from varsel._inputs.scalars import check_flag, refuse
from varsel._inputs.schema import Schema
from varsel._results.by_response import Selections
from varsel._results.selection import Selection
from varsel._types import Floats, MatrixLike

# Batches are small and many, so that the workers finish together.
_LEAST_BATCHES, _LARGEST_BATCH = 6, 32


class _Outcome(NamedTuple):
    result: Selection | Exception
    held: list[VarselWarning]
    schemas: tuple[Schema, Schema] | None


class _Job(NamedTuple):
    """What every response's search needs."""

    predictors: Predictors
    weights: Floats
    options: dict[str, Any]

    def __sizeof__(self) -> int:
        return self.predictors.__sizeof__()


def _select_one(job: _Job, y: Floats | Exception, keeps_columns: bool = False) -> _Outcome:
    with hold_warnings() as held:
        try:
            values, weights = without_gaps(y, job.weights)
            result = select(job.predictors, values, sample_weight=weights, **job.options)
        except Exception as error:
            return _Outcome(error, held, None)
    # The result travels between processes without a copy of the column names, and is unusable
    # until `select_many` has put them back.
    schemas, result._context.schemas = result._context.schemas, (Schema(0), Schema(0))
    return _Outcome(result, held, schemas if keeps_columns else None)


def _most_typical_first(responses: list[Floats | Exception]) -> list[int]:
    """The positions of the responses, by how many share their missing rows."""
    patterns = [np.isnan(y).tobytes() if isinstance(y, np.ndarray) else None for y in responses]
    counts = Counter(filter(None, patterns))
    return sorted(range(len(responses)), key=lambda j: -counts[patterns[j] or b""])


def _in_parallel(
    job: _Job, responses: list[Floats | Exception], n_jobs: int | None
) -> Iterable[_Outcome]:
    joblib = require("joblib", "parallel")
    # A cluster does the passes over a remote design, so threads suffice to drive it.
    prefer = "threads" if any(design.is_remote for design in job.predictors.designs) else None
    backend, configured = joblib.parallel.get_active_backend(prefer=prefer)
    n_jobs = 1 if len(responses) < 2 else n_jobs or configured or -1
    workers = joblib.effective_n_jobs(n_jobs)
    if job.options.get("n_threads") is None and workers > 1:
        job = job._replace(options=job.options | {"n_threads": 1})
    # A worker maps X anew for each batch, which costs about as much as a pass.
    batch = min(max(len(responses) // (_LEAST_BATCHES * workers), 1), _LARGEST_BATCH)
    results = "generator" if backend.supports_return_generator else "list"
    parallel = joblib.Parallel(n_jobs, prefer=prefer, return_as=results, batch_size=batch)
    return parallel(joblib.delayed(_select_one)(job, y) for y in responses)


def _run(job: _Job, responses: list[Floats | Exception], n_jobs: int | None) -> Iterator[_Outcome]:
    """Responses run here until one succeeds. The rest then share its work on the columns."""
    for position, y in enumerate(responses, 1):
        yield (outcome := _select_one(job, y, keeps_columns=True))
        if outcome.schemas is not None:
            yield from _in_parallel(job, responses[position:], n_jobs)
            return


def select_many(
    X: MatrixLike,
    Y: MatrixLike,
    Z: MatrixLike | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Selections:
    """Run `select` for every column of Y, in parallel (extra ``parallel``).

    The workers map one copy of X and share its column statistics and any kinship. A response that
    fails is reported in a warning and in `Selections.errors`; only if all fail is the error raised.

    Parameters
    ----------
    X, Z
        As in `select`.
    Y : array or data frame
        One column per response. A missing value leaves that row out for that response alone.
    n_jobs : int, optional
        How many responses run at once, each on one thread. By default it is the number in
        ``joblib.parallel_config``, or else every CPU.
    progress : bool
        Show a progress bar over the responses (extra ``progress``).
    **options
        Any other options of `select`.

    Returns
    -------
    Selections
    """
    inspect.signature(select).bind(X, Y, **options)  # an unknown option is a TypeError at once
    checked = Options.among(options)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer | None) or n_jobs == 0:
        raise refuse("n_jobs", n_jobs, "a number of workers, or -1 for all")
    predictors = Predictors.of(X, Z, checked.codes)
    sample_weight = options.pop("sample_weight", None)
    names, responses = read_responses(Y, predictors.n_rows, checked.codes)
    warn_if_reordered(predictors.row_labels, Y=Y, sample_weight=sample_weight)
    counts, precisions = split_weights(sample_weight, checked.weight_type, predictors.n_rows)
    predictors = Predictors(
        predictors.designs, predictors.row_labels, len(names) > 2, response_labels=row_labels(Y)
    )
    job = _Job(predictors, counts if precisions is None else precisions, options)

    order = _most_typical_first(responses)
    running: Iterable[_Outcome] = _run(job, [responses[j] for j in order], n_jobs)
    if check_flag("progress", progress):
        running = require("tqdm.auto", "progress").tqdm(
            running, "varsel", len(names), unit="response"
        )
    finished = dict(zip(order, running, strict=True))
    outcomes = [finished[j] for j in range(len(names))]
    results, errors = sort_out(names, [outcome.result for outcome in outcomes])
    schemas = next(outcome.schemas for outcome in outcomes if outcome.schemas)
    for name, outcome, result in zip(names, outcomes, results, strict=True):
        pass_on(name, outcome.held)
        if result is not None:
            result._context.schemas = schemas
    return Selections(results, names, errors)
