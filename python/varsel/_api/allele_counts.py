"""Each response's candidates among the variants that its own rows have enough copies of."""

from collections.abc import Sequence

import numpy as np

from varsel._design.factory import as_design
from varsel._design.moments import column_moments
from varsel._design.subset import take_columns
from varsel._design.threads import resolve_threads
from varsel._errors import bad_argument
from varsel._inputs.schema import Schema
from varsel._inputs.variants import minor_counts
from varsel._inputs.windows import CisWindows, compact
from varsel._screening.adjustment import by_rows
from varsel._types import Floats, Indices, MatrixLike


def common_variants(
    X: MatrixLike,
    windows: CisWindows | None,
    counts: Sequence[Floats],
    least: int,
    n_threads: int | None,
) -> CisWindows:
    """The `windows`, or else all columns, without the variants whose minor allele has fewer than
    the `least` copies. Each response weighs the rows by its own `counts`."""
    design, result = as_design(X, "X"), dict[int, slice | Indices]()
    schema, every = design.schema, np.arange(design.schema.n_columns)
    assert schema.variants is not None
    for alike in by_rows(counts):
        is_common = np.full(len(every), windows is None)
        for response in alike:
            is_common[windows[response] if windows else []] = True
        places, weights = np.flatnonzero(is_common & schema.variants.is_variant), counts[alike[0]]
        if len(places):
            variants = take_columns(design, places, Schema(len(places)))
            moments = column_moments(variants, "X", weights, "mean", resolve_threads(n_threads))
            ploidies, n_called = schema.variants.ploidies[places], weights.sum() - moments.gaps
            is_common[places] = minor_counts(moments.mean / ploidies, ploidies, n_called) >= least
        whole = np.flatnonzero(is_common)
        for response in alike:
            near = every[windows[response]] if windows else None
            kept = compact(whole if near is None else near[is_common[near]])
            result[response] = slice(kept.start, kept.stop) if isinstance(kept, range) else kept
    is_variant = schema.variants.is_variant
    if windows is None and not any(is_variant[kept].any() for kept in result.values()):
        raise bad_argument("mac", f"is {least}, which leaves no variant to test.", "Lower it.")
    narrowed = [result[response] for response in range(len(counts))]
    genes = windows.genes(windows) if windows else ()
    return CisWindows(narrowed, zip(narrowed, genes, strict=False))
