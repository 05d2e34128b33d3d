"""The pass that scores every column for many models at once."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, islice

import numpy as np

from varsel._design.base import Block, Design
from varsel._design.columns import Columns, sum_squares
from varsel._design.passes import Products
from varsel._types import Floats

# Probes are multiplied together until they have so many vectors, whose sums stay in cache.
_MOST_VECTORS = 64


@dataclass(slots=True, eq=False)
class Probe:
    """A quadratic in one part's linear predictor, by its curvature and gradient in each row. The
    rows of `basis` span what the model's own terms can explain of a candidate."""

    curvature: Floats
    gradient: Floats
    basis: Floats


@dataclass(slots=True, eq=False)
class Scanned:
    """A `Probe` seen from each term x: curvature @ x², gradient @ x and |basis @ x|²."""

    curvature: Floats
    gradient: Floats
    explained: Floats


@dataclass(slots=True, eq=False)
class Reading:
    """What one analysis asks of its columns in a pass, and then the answers."""

    columns: Columns
    probes: list[Probe]
    further: Floats | None = None
    """Other vectors, of shape (n_vectors, n_rows)."""
    scanned: list[Scanned] = field(init=False)
    further_squares: Floats = field(init=False)
    """|further @ x|² for each term x, if there are such vectors."""


def _runs(readings: list[Reading]) -> Iterator[list[Reading]]:
    """Those that are multiplied together, for which they must standardise the columns alike."""
    start, n_vectors = 0, 0
    for at, reading in enumerate(readings):
        is_other = reading.columns.per_column is not readings[start].columns.per_column
        if is_other or n_vectors > _MOST_VECTORS:
            yield readings[start:at]
            start, n_vectors = at, 0
        for probe in reading.probes:
            n_vectors += 2 + probe.basis.shape[0]
        n_vectors += 0 if reading.further is None else reading.further.shape[0]
    yield readings[start:]


def _task(run: list[Reading]) -> Products:
    """Its rows are all the probes' curvatures, their gradients, what their bases explain, and then
    the squares of any further vectors."""
    probes = [probe for reading in run for probe in reading.probes]
    plain = [probe.curvature[None] for probe in probes] + [probe.gradient[None] for probe in probes]
    bases = [probe.basis for probe in probes] + [r.further for r in run if r.further is not None]
    edges = list(accumulate([basis.shape[0] for basis in bases], initial=len(plain)))
    vectors = np.concatenate(plain + bases)
    return run[0].columns.task(vectors, len(probes), partial(sum_squares, edges=edges))


def _serve(block: Block, scalings: Floats, tasks: list[tuple[int, Products]]) -> Floats:
    """The results of some tasks, one below the other. Each has the first row of its scaling."""
    results = [task(block, scalings[row : row + 3]) for row, task in tasks]
    return np.concatenate(results) if len(results) > 1 else results[0]


def _read(design: Design, readings: list[Reading]) -> None:
    runs = list(_runs(readings))
    scalings = {id(run[0].columns.per_column): run[0].columns.per_column for run in runs}
    firsts = dict(zip(scalings, range(0, 3 * len(scalings), 3), strict=True))
    tasks = [(firsts[id(run[0].columns.per_column)], _task(run)) for run in runs]
    per_column, *others = scalings.values()
    per_column = np.concatenate([per_column, *others]) if others else per_column
    rows = design.scan(partial(_serve, tasks=tasks), per_column, readings[0].columns.n_threads)
    rows = np.ascontiguousarray(rows)
    for run, (_, task) in zip(runs, tasks, strict=True):
        count = task.n_squares
        answers, row = map(Scanned, *rows[: 3 * count].reshape(3, count, rows.shape[1])), 3 * count
        for reading in run:
            reading.columns.n_passes += 1
            reading.scanned = list(islice(answers, len(reading.probes)))
            if reading.further is not None:
                reading.further_squares, row = rows[row], row + 1
        rows = rows[row:]


def read_all(readings: list[Reading]) -> None:
    """Answer all the readings, with one pass over each design. No answer depends on the others."""
    by_design = defaultdict[Design, list[Reading]](list)
    for reading in readings:
        by_design[reading.columns.design] += [reading]
    for design, some in by_design.items():
        _read(design, some)
