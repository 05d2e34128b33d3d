"""Finding samples by their IDs, as a covariance matrix with labels needs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from varsel._errors import warn
from varsel._inputs.labels import ABSENT, NO_FAMILY, SampleIds, label_texts, row_labels
from varsel._types import Indices


def ids_from(individuals: Sequence[Any], families: Sequence[Any] | None = None) -> SampleIds:
    family_texts = [NO_FAMILY] * len(individuals) if families is None else label_texts(families)
    return SampleIds(
        tuple(text or NO_FAMILY for text in family_texts),
        tuple(text or "" for text in label_texts(individuals)),
    )


def as_ids(labels: Any) -> SampleIds | None:
    """The IDs in some `row_labels`. Two levels are a FID and an IID. The numbers that pandas gives
    by default are positions, and no IDs."""
    if labels is None or isinstance(labels, SampleIds):
        return labels
    if labels.nlevels == 2:
        return ids_from(labels.get_level_values(1), labels.get_level_values(0))
    if labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels))):
        return None
    return ids_from(labels)


def warn_if_renumbered(labels: Any, matrix: Any) -> None:
    """Warn if the rows' `labels` or a matrix's are the default numbers, and the others are the same
    numbers in another order. Either may be meant as IDs, or be what a shuffle left behind."""
    if labels is None or (matrix_labels := row_labels(matrix)) is None:
        return
    found = [ids for ids in map(as_ids, (labels, matrix_labels)) if ids]
    if len(found) == 1:
        numbers = tuple(map(str, range(len(matrix_labels))))
        if found[0].individuals != numbers and set(found[0].individuals) == set(numbers):
            warn(
                "{argument} and {arg:X} number their rows from 0, but in different orders. They "
                "are matched by position.",
                "Give both their IDs as text, or pass .to_numpy() if the order is meant.",
                argument="random",
            )


def _is_ambiguous(ids: SampleIds) -> bool:
    return len(set(ids.individuals)) < len(set(ids.pairs()))


def find_ids(wanted: SampleIds, offered: SampleIds) -> Indices:
    """The first place of each wanted sample among the offered ones, or `ABSENT`. The FID counts
    only where an IID alone could mean two samples."""
    if wanted == offered:
        return np.arange(len(wanted.individuals))
    by_family = _is_ambiguous(wanted) or _is_ambiguous(offered)
    keys: list[Sequence[Any]] = [
        ids.pairs() if by_family else ids.individuals for ids in (wanted, offered)
    ]
    places = {key: place for place, key in reversed(list(enumerate(keys[1])))}
    return np.array([places.get(key, ABSENT) for key in keys[0]], dtype=np.intp)


def repeated_id(ids: SampleIds) -> str | None:
    """An IID that stands twice for one sample, if there is any."""
    return next((pair[1] for pair, n in Counter(ids.pairs()).most_common(1) if n > 1), None)
