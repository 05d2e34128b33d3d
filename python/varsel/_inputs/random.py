"""Reading the `random` argument: labels that rows share, a covariance among them, or both."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from varsel._errors import InputError
from varsel._inputs.arrays import is_sparse
from varsel._inputs.covariance import GivenCovariance, refuse_random
from varsel._inputs.labels import label_texts, warn_if_reordered
from varsel._inputs.sample_ids import as_ids, warn_if_renumbered
from varsel._inputs.tables import Frame, collected, is_frame
from varsel._types import Indices

UNNAMED = "random"
# A data frame of covariances may have a column of IDs as well as its numbers. With fewer numeric
# columns than this, it is taken for one of labels unless it is square.
_FEWEST_COVARIANCES = 10


class Labels(NamedTuple):
    """One label per row, as positions among the sorted `levels`, with -1 for a missing one."""

    name: str
    levels: tuple[str, ...]
    codes: Indices

    @classmethod
    def of(cls, name: str, values: Any, n_rows: int) -> "Labels":
        if len(texts := label_texts(values)) != n_rows:
            raise InputError(
                "{argument} has {count} labels but {arg:X} has {n_rows} rows.",
                "Give one label per row.",
                argument="random",
                count=len(texts),
                n_rows=n_rows,
            )
        levels = sorted({text for text in texts if text is not None})
        codes: dict[str | None, int] = {level: code for code, level in enumerate(levels)}
        return cls(name, tuple(levels), np.array([codes.get(t, -1) for t in texts], dtype=np.intp))


class RandomEntries(NamedTuple):
    """What `random` holds, by name, before it is matched to any rows."""

    labels: dict[str, Any]
    matrices: dict[str, Any]


def _columns(frame: Any) -> dict[str, Any]:
    names = getattr(frame, "column_names", None) or list(frame.columns)
    if len(set(names)) < len(names):
        raise refuse_random("{argument} has several columns of one name.")
    return {str(name): frame[name] for name in names}


def _holds_covariances(frame: Any, known: tuple[str, ...]) -> bool:
    """A numeric square is never labels, unless its columns have the `known` names of some."""
    numeric, (n_rows, n_columns) = len(Frame(frame).numeric_columns()), frame.shape
    if known and set(known) <= set(Frame(frame).names or ()):
        return False
    return numeric >= n_columns - 1 and (numeric >= _FEWEST_COVARIANCES or numeric == n_rows > 1)


def split_entries(
    values: Any, known: tuple[str, ...] = (), has_matrix: bool = False
) -> RandomEntries:
    """A model that is already fitted has its `known` labels, and may have a matrix."""
    entries = RandomEntries({}, {})
    named = values if isinstance(values, Mapping) else {UNNAMED: values}
    for name, entry in ((str(name), collected(entry)) for name, entry in named.items()):
        if isinstance(entry, str) or not (hasattr(entry, "__len__") or hasattr(entry, "shape")):
            raise refuse_random("{argument} takes values, not {given}.", given=repr(entry))
        if isinstance(entry, list | tuple) and any(getattr(item, "ndim", 0) > 1 for item in entry):
            remedy = 'Name them in a dict, as in {{"kinship": K, "batch": labels}}.'
            raise refuse_random("{argument} is a list with a matrix in it.", remedy)
        array = entry.toarray() if is_sparse(entry) and entry.shape[1:] in ((), (1,)) else entry
        shape = getattr(array, "shape", None) or np.asarray(array, dtype=object).shape
        if is_frame(entry) and not ((has_matrix and not known) or _holds_covariances(entry, known)):
            entries.labels.update(_columns(entry))
        elif len(shape) == 1:
            entries.labels[name] = array
        elif shape[1:] == (1,) and not is_frame(entry):
            entries.labels[name] = np.ravel(array)
        else:
            entries.matrices[name] = array
    if len(entries.matrices) > 1:
        raise InputError(
            "{argument} has several covariance matrices: {names}.",
            "Give one, beside any labels. A background can stand for a second kinship.",
            argument="random",
            names=", ".join(entries.matrices),
        )
    return entries


class Random(NamedTuple):
    """What the training rows share."""

    labels: tuple[Labels, ...] = ()
    covariance: GivenCovariance | None = None

    @classmethod
    def of(cls, values: Any, n_rows: int, row_labels: Any, response_labels: Any) -> "Random":
        """A matrix is matched by the IDs of X, or of the response if X has none."""
        entries, covariance = split_entries(values), None
        for column in entries.labels.values():
            warn_if_reordered(row_labels, random=column)
        for name, matrix in entries.matrices.items():
            ids = as_ids(row_labels) or as_ids(response_labels)
            warn_if_renumbered(row_labels if ids is None else ids, matrix)
            covariance = GivenCovariance.of(name, matrix, ids, n_rows)
        labels = (Labels.of(name, column, n_rows) for name, column in entries.labels.items())
        return cls(tuple(labels), covariance)
