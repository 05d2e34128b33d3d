"""Reading the `groups` arguments."""

from collections.abc import Iterable, Mapping
from typing import Any

from varsel._errors import InputError, bad_argument
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._types import GroupsLike


def _is_collection(item: object) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def _from_labels(labels: list[Any], schema: Schema, argument: str) -> list[list[int]]:
    if len(labels) != schema.n_columns:
        raise bad_argument(
            argument,
            f"has {len(labels)} labels for {schema.n_columns} columns.",
            "Give one label per column, or a list of lists of the columns that belong together.",
        )
    groups: dict[Any, list[int]] = {}
    for column, label in enumerate(labels):
        if not (label is None or type(label).__name__ == "NAType" or label != label or label == -1):
            groups.setdefault(label, []).append(column)
    return list(groups.values())


def group_terms(groups: GroupsLike | None, schema: Schema, argument: str) -> list[list[int]]:
    """The sets of two or more terms that enter together: the user's groups and the categoricals."""
    if groups is not None and not _is_collection(groups):
        raise refuse(argument, groups, "one label per column, or a list of lists of columns")
    groups = schema.align(groups, argument)
    items = list(
        groups.values() if isinstance(groups, Mapping) else () if groups is None else groups
    )
    if all(map(_is_collection, items)):
        columns = [sorted(set(schema.locate(item, argument))) for item in items]
    elif isinstance(groups, Mapping) or any(map(_is_collection, items)):
        raise InputError(
            "Each group in {argument} must be a list of columns.",
            "Put a single column in a list too.",
            argument=argument,
        )
    else:
        columns = _from_labels(items, schema, argument)

    grouped: set[int] = set()
    for group in columns:
        if shared := grouped.intersection(group):
            raise InputError(
                "In {argument}, {column} is in two groups.",
                "Merge the groups or take the column out of one.",
                argument=argument,
                **schema.subjects(min(shared)),
            )
        grouped.update(group)
    columns += [[column] for column in schema.levels if column not in grouped]
    return [terms for terms in map(schema.terms_of, columns) if len(terms) > 1]
