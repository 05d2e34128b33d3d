"""The argument `windows`: the columns of X that are candidates for each response."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from varsel._errors import InputError, bad_argument
from varsel._inputs.groups import group_terms
from varsel._inputs.options import Options
from varsel._inputs.prior import Bernoulli, Prior, per_term
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema, text_labels
from varsel._messages import listing
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

Gene: TypeAlias = tuple[float, float]
"""The first and the last position of a response's gene."""

_PRIOR_FIELDS = ("beta_mean", "beta_cov"), ("alpha_mean", "alpha_cov")
_CHANCE_FIELDS = ("mean",), ("variance",)


def merged(first: Indices, second: Indices) -> Indices:
    """`np.union1d`, but quick for two sorted arrays."""
    both = np.concatenate([first, second])
    both.sort(kind="stable")
    return np.concatenate([both[:1], both[1:][both[1:] > both[:-1]]])


@dataclass(frozen=True, eq=False)
class Window:
    """The columns of X that one response is analysed with."""

    chosen: range | Indices
    """The columns that the user gave for this response, in rising order."""
    always: Indices
    """The given or kept columns, which every response has."""
    gene: Gene | None = None

    @property
    def candidates(self) -> Indices:
        """The `chosen` columns as an array."""
        chosen = self.chosen
        return np.arange(chosen.start, chosen.stop) if isinstance(chosen, range) else chosen

    @property
    def columns(self) -> Indices:
        return merged(self.candidates, self.always)

    @property
    def n_candidates(self) -> int:
        chosen = self.chosen
        if isinstance(chosen, range):
            before, through = self.always.searchsorted([chosen.start, chosen.stop])
            return len(chosen) - int(through - before)
        return len(chosen) - int(np.isin(self.always, chosen).sum())

    @property
    def extent(self) -> int:
        """How many columns of X there are from its first to its last."""
        return int(self.chosen[-1]) + 1 - self.start if len(self.chosen) else 0

    @property
    def start(self) -> int:
        return int(self.chosen[0]) if len(self.chosen) else 0


class CisWindows(list[slice | Indices]):
    """A list of windows that remembers the gene of each, however it is sliced or reordered."""

    def __init__(
        self,
        windows: Iterable[slice | Indices] = (),
        genes: Iterable[tuple[slice | Indices, Gene | None]] = (),
    ) -> None:
        super().__init__(windows)
        self._genes = list(genes)

    def __getitem__(self, index: Any) -> Any:
        items = super().__getitem__(index)
        return CisWindows(items, self._genes) if isinstance(index, slice) else items

    def genes(self, windows: Iterable[Any]) -> list[Gene | None]:
        """That of each of some windows, or None for one that came from elsewhere."""
        by_identity = {id(window): gene for window, gene in self._genes}
        return [by_identity.get(id(window)) for window in windows]


def compact(columns: Indices) -> range | Indices:
    """Sorted, distinct columns, as a range if they are adjacent."""
    if len(columns) and columns[-1] - columns[0] >= len(columns):
        return columns
    return range(int(columns[0]), int(columns[-1]) + 1) if len(columns) else range(0)


def _columns(given: Any, schema: Schema, argument: str) -> range | Indices:
    count = schema.n_columns
    if isinstance(given, slice):
        try:
            span = range(count)[given]
        except (TypeError, ValueError):
            raise refuse(argument, given, "a slice of whole numbers, which are positions") from None
        return span if span and span.step == 1 else compact(np.sort(np.array(span, np.intp)))
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise refuse(argument, given, "a slice or a list of columns")
    if isinstance(given, tuple) and len(given) == 2 and all(type(end) is int for end in given):
        raise bad_argument(
            argument,
            f"is the pair {given}, which could mean two columns or a range.",
            f"Write {list(given)} or slice{given}.",
        )
    values = np.asarray(given) if hasattr(given, "dtype") or isinstance(given, range) else None
    if values is not None and values.dtype == np.bool_ and values.shape == (count,):
        return compact(np.flatnonzero(values))
    if values is not None and values.dtype.kind in "iu" and values.ndim == 1:
        schema.locate([*values[(values < 0) | (values >= count)][:1]], argument)
        return compact(np.unique(values).astype(np.intp))
    return compact(np.unique(np.array(schema.locate(given, argument), np.intp)))


def _in_order(given: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(given, Mapping) or (hasattr(given, "items") and text_labels(given)):
        by_name = {str(key): window for key, window in given.items()}
        if absent := [name for name in names if name not in by_name]:
            raise InputError(
                "{argument} has no entry for {names}. It has {keys}.",
                "Give a window for every column of {arg:Y}, under its name.",
                argument="windows",
                names=listing(absent),
                keys=listing(list(by_name)) or "none",
            )
        return [by_name[name] for name in names]
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise refuse("windows", given, "a list with a slice or a list of columns for each response")
    if len(items := list(given)) != len(names):
        raise InputError(
            "{argument} has {count} entries, but {arg:Y} has {n_responses} columns.",
            "Give one window for each response, or a mapping by name.",
            argument="windows",
            count=len(items),
            n_responses=len(names),
        )
    return items


def read_windows(
    given: Any, names: Sequence[str], schema: Schema, always: Indices
) -> Sequence[Window | None]:
    """A window for each response, or None for each if none are given."""
    if given is None:
        return [None] * len(names)
    ordered = _in_order(given, names)
    genes = (given if isinstance(given, CisWindows) else CisWindows()).genes(ordered)
    return [
        Window(_columns(columns, schema, f"windows[{name!r}]"), always, gene)
        for name, columns, gene in zip(names, ordered, genes, strict=True)
    ]


def count_candidates(
    windows: Sequence[Window | None], schema: Schema, always: Indices
) -> tuple[int, ...]:
    return tuple(
        window.n_candidates if window else schema.n_columns - len(always) for window in windows
    )


class ColumnOptions:
    """The options that have a value for each column of X. They are checked against the whole of it
    once, and then cut to each window. A separate Z keeps its own as they are."""

    def __init__(self, options: Options, schema: Schema, is_shared: bool) -> None:
        self._parts = PARTS if is_shared else (MEAN,)
        self._prior, self._model_prior = options.prior, options.model_prior
        self._labels: dict[str, Indices] = {}
        for name in ("groups", "variance_groups")[: len(self._parts)]:
            if (given := getattr(options, name)) is not None:
                self._labels[name] = labels = np.full(schema.n_columns, -1)
                for number, terms in enumerate(group_terms(given, schema, name)):
                    labels[schema.columns_of(terms)] = number
        self._coefficients = self._per_column(self._prior, _PRIOR_FIELDS, schema)
        self._chances = self._per_column(self._model_prior, _CHANCE_FIELDS, schema)

    @property
    def has_groups(self) -> bool:
        return bool(self._labels)

    def _per_column(
        self, prior: Any, fields: Sequence[Sequence[str]], schema: Schema
    ) -> dict[str, Floats]:
        given: dict[str, Any] = {
            name: getattr(prior, name, None) for part in self._parts for name in fields[part]
        }
        return {
            name: per_term(values, schema, name)[: schema.n_columns]
            for name, values in given.items()
            if np.ndim(values)
        }

    def always(self, named: Sequence[Iterable[int]]) -> Indices:
        """The columns of X that are in every model: those `named` for each part, those that the
        model prior is sure of, and the rest of their groups."""
        found = []
        for part in self._parts:
            sure = self._chances.get(_CHANCE_FIELDS[part][0], np.empty(0)) == 1
            columns = np.append(np.fromiter(named[part], np.intp), np.flatnonzero(sure))
            labels = self._labels.get("groups")
            if part == VARIANCE:
                labels = self._labels.get("variance_groups", labels)
            if labels is not None:
                is_grouped = np.isin(labels, labels[columns]) & (labels >= 0)
                columns = np.append(columns, np.flatnonzero(is_grouped))
            found.append(columns)
        return np.unique(np.concatenate(found))

    def within(self, schema: Schema) -> dict[str, Any]:
        """The keywords that change for a design with this schema. None do for the whole of X."""
        if schema.origins is None:
            return {}
        columns = schema.origins[: schema.n_columns]

        def cut(arrays: dict[str, Floats]) -> dict[str, Any]:
            return {name: v[np.ix_(*[columns] * v.ndim)] for name, v in arrays.items()}

        result: dict[str, Any] = {
            name: labels[columns].tolist() for name, labels in self._labels.items()
        }
        if isinstance(self._prior, Prior) and self._coefficients:
            result["prior"] = replace(self._prior, **cut(self._coefficients))
        if isinstance(self._model_prior, Bernoulli) and self._chances:
            result["model_prior"] = replace(self._model_prior, **cut(self._chances))
        return result
