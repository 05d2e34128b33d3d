"""The labels of rows. Only a covariance matrix is matched by them. All else is matched by position,
where labels serve to catch a mistake."""

from typing import Any, NamedTuple

import numpy as np

from varsel._errors import InputError, warn

NO_FAMILY = "0"
ABSENT = -1
"""The position of a sample, a level or another label that is missing, or is not found."""


class SampleIds(NamedTuple):
    """PLINK's FID and IID of every row."""

    families: tuple[str, ...]
    individuals: tuple[str, ...]

    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.families, self.individuals, strict=True))

    def check_same(self, other: "SampleIds", files: tuple[str, str], argument: str) -> None:
        """Refuse two filesets with other samples. Families count where both have them."""
        has_families = all(set(ids.families) != {NO_FAMILY} for ids in (self, other))
        names, others = (
            list(map(" ".join, ids.pairs())) if has_families else list(ids.individuals)
            for ids in (self, other)
        )
        if names == others:
            return
        row = next(
            row
            for row, (a, b) in enumerate(zip([*names, None], [*others, None], strict=False))
            if a != b
        )
        found = [repr(ids[row]) if row < len(ids) else "absent" for ids in (names, others)]
        raise InputError(
            "The filesets differ in their samples: sample {number} is {found[0]} in {files[0]} "
            "but {found[1]} in {files[1]}.",
            "Write them with the same samples in the same order, using plink2 --keep and "
            "--indiv-sort.",
            argument=argument,
            row=row,
            number=row + 1,
            found=found,
            files=files,
        )


def _text(cell: Any) -> str | None:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell:
        return None
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def label_texts(values: Any) -> list[str | None]:
    """Labels, the same whether they were read as 1 or as 1.0, with None for a missing one."""
    if hasattr(values, "to_pylist"):
        return list(map(_text, values.to_pylist()))
    cells = values.to_list() if hasattr(values, "to_list") else np.asarray(values, object).tolist()
    return list(map(_text, cells))


def row_labels(values: Any) -> Any:
    """The index of a pandas object, or None. varsel's own matrices answer through a hook."""
    if hasattr(values, "iloc"):
        index: Any = getattr(values, "index", None)
        return index.compute() if hasattr(index, "compute") else index  # Dask's is lazy
    return values._row_labels() if hasattr(type(values), "_row_labels") else None


def _misplaces_samples(samples: SampleIds, labels: Any) -> bool:
    """Whether labels that are sample IDs stand in other rows than those samples."""
    expected: list[Any]
    if isinstance(labels, SampleIds):
        expected, found = samples.pairs(), labels.pairs()
    elif labels.nlevels == 2:
        expected, found = samples.pairs(), [(str(fid), str(iid)) for fid, iid in labels]
    else:
        expected, found = list(samples.individuals), [str(iid) for iid in labels]  # type: ignore[misc]
        # Row numbers can coincide with numeric IDs by accident.
        is_numeric = labels.dtype.kind in "iu"
        if type(labels).__name__ == "RangeIndex" or (is_numeric and set(found) != set(expected)):
            return False
    known = set(expected)
    return len(found) == len(expected) and any(
        label != wanted and label in known for label, wanted in zip(found, expected, strict=True)
    )


def warn_if_reordered(labels: Any, **arguments: object) -> None:
    """Warn of each argument whose rows have X's `labels` in another order."""
    for name, values in arguments.items():
        given = row_labels(values)
        if labels is None or given is None:
            continue
        if isinstance(labels, SampleIds) or isinstance(given, SampleIds):
            samples, other = (labels, given) if isinstance(labels, SampleIds) else (given, labels)
            if _misplaces_samples(samples, other):
                warn(
                    "{argument} has the sample IDs in another order, but rows are matched by "
                    "position.",
                    "Put its rows in the order of the fileset, as with "
                    ".loc[list(genotypes.sample_ids)].",
                    argument=name,
                )
        elif len(given) == len(labels) and not given.equals(labels) and set(given) == set(labels):
            warn(
                "{argument} has the index of X in another order, but rows are matched by position.",
                "Use {argument}.loc[X.index], or {argument}.to_numpy() if the order is meant.",
                argument=name,
            )
