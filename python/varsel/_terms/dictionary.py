"""The stored columns, followed by the derived terms that a search has asked for so far.

The whole dictionary is never formed. A derived term is a recipe, and gets a number when proposed.
"""

from collections.abc import Container, Sequence
from math import log
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._terms.derived import Derived, Piece, Source, evaluate, source_terms
from varsel._terms.gaps import find_gaps
from varsel._types import Floats, Indices

# Knots lie at the multiples of this share of the rows.
_KNOT_SHARE = 1 / 16
# Each kind's share of the model prior: plain columns, curves in one, and products of two and three.
PLAIN_SHARE, _SHARES = 0.7, {1: 0.15, 2: 0.1, 3: 0.05}
# Neighbouring knots give nearly the same term, so a column's hinges count as this many.
_DISTINCT_HINGES = 2.5
# A term must differ from its commonest value in this many rows, or in this share of few rows.
_LEAST_ROWS, _LEAST_SHARE = 20, 0.06


class Base(NamedTuple):
    """A stored term in the user's units, with the pieces that can be cut from it."""

    values: Floats
    lines: list[Piece]
    """About its mean. One of two values is measured from each, which gives the two indicators,
    unless it is coded as a contrast, such as -1 and 1."""
    knots: Floats
    contrast: Piece | None = None
    """For one of two values, the line about their middle."""

    @property
    def source(self) -> Source:
        return self.lines[0].source


class Dictionary:
    """`kind` is a value of the option `terms`."""

    def __init__(self, stored: Columns, counts: Floats, kind: str) -> None:
        self.stored, self.schema, self.n_rows = stored, stored.schema, stored.n_rows
        self.has_curves, self.has_products = kind != "interactions", kind != "curves"
        self.derived: list[Derived] = []
        self._counts, self._n_stored = counts, stored.schema.n_terms
        self._numbers: dict[Derived, int] = {}
        self._scalings: list[tuple[float, float]] = []
        self._ranges: list[tuple[float, float]] = []
        self._bases: dict[int, Base] = {}

    def fetch(self, terms: Sequence[int]) -> list[Base]:
        """The `Base` of stored terms."""
        if new := sorted(set(terms).difference(self._bases)):
            values = self.stored.design.gather(np.array(new, dtype=np.intp))
            rows = self.stored.rows
            for term, column in zip(new, values if rows is None else values[:, rows], strict=True):
                self._bases[term] = self._base(term, column)
        return [self._bases[term] for term in terms]

    def _base(self, term: int, values: Floats) -> Base:
        moments = self.stored.moments
        mean, low, high = (float(v[term]) for v in (moments.mean, moments.low, moments.high))
        source = Source(term, mean, low, high, bool(moments.imputes[term]))
        values = source.read(values)
        if ((values == low) | (values == high) | (values == mean) * source.imputes).all():
            contrast = Piece(source, (low + high) / 2, 0)
            lines = [Piece(source, low, 1), Piece(source, high, -1)]
            return Base(values, lines if contrast.knot else [contrast], np.empty(0), contrast)
        order = values.argsort()
        totals = self._counts[order].cumsum()
        marks = np.arange(_KNOT_SHARE, 1, _KNOT_SHARE) * totals[-1] * (1 - 1e-12)
        knots = np.unique(values[order[totals.searchsorted(marks)]])
        knots = knots[(low < knots) & (knots < high) & self.has_curves]
        return Base(values, [Piece(source, mean, 0)], knots)

    def gaps(self, term: int) -> Floats:
        """The gaps between the training values of a stored term: see `find_gaps`."""
        return find_gaps(self.fetch([term])[0].values, self._counts)

    def recipe(self, term: int) -> Derived:
        """Any term as a product."""
        if term >= self._n_stored:
            return self.derived[term - self._n_stored]
        return (self.fetch([term])[0].lines[0],)

    def values(self, derived: Derived) -> Floats:
        return evaluate(derived, lambda source: self.fetch([source.term])[0].values)

    def standardised(self, values: Floats) -> Floats:
        """Rows of values, centred and scaled in place. One that too few rows support becomes 0."""
        counts, total = self._counts, self._counts.sum()
        is_supported = (values != 0) @ counts >= min(_LEAST_ROWS, _LEAST_SHARE * total)
        size = abs(values).max(axis=1) + 1e-300
        values /= size[:, None]
        values -= (values @ counts / total)[:, None]
        spread = np.sqrt(values**2 @ counts / total)
        values *= np.divide(1, spread, np.zeros_like(size), where=is_supported & (spread > 1e-9))[
            :, None
        ]
        return values

    def canonical(self, pieces: Derived) -> Derived | None:
        """A product in its one form, or None if it is a stored term or not in the dictionary.

        A column may occur twice only as a square, or in a hinge times a line or another hinge,
        which is a smooth bend. Two levels of one factor never meet.
        """
        if not all(piece.side for piece in pieces):  # a contrast is not mixed with indicators
            pieces = self.as_contrast(pieces)
        terms = source_terms(pieces)
        if len(pieces) == 1 and not pieces[0].bends:
            return None
        repeats = len(pieces) - len(terms)
        if repeats and not (self.has_curves and len(terms) == 1 and repeats == 1):
            return None
        if repeats and self._bases[terms[0]].contrast is not None:
            return None
        is_distinct = len(self.schema.columns_of(terms)) == len(terms)
        return tuple(sorted(pieces)) if is_distinct else None

    def as_contrast(self, pieces: Derived) -> Derived:
        """A product of two-level factors as the interaction of a factorial design, which is
        orthogonal to their main effects. Any other stays as it is."""
        contrasts = tuple(filter(None, (self._bases[p.source.term].contrast for p in pieces)))
        return contrasts if len(contrasts) == len(pieces) else pieces

    def is_in(self, derived: Derived, terms: Container[int]) -> bool:
        return self._numbers.get(derived, -1) in terms

    def number(self, derived: Derived) -> int:
        """The term's number, which it gets now if it has none."""
        if derived not in self._numbers:
            values = self.values(derived)
            size, shares = abs(values).max() or 1.0, self._counts / self._counts.sum()
            centre = float(values @ shares)
            spread = size * np.sqrt(((values - centre) / size) ** 2 @ shares)
            self._numbers[derived] = self._n_stored + len(self.derived)
            self.derived.append(derived)
            self._scalings.append((centre, 1 / spread if spread else 0.0))
            self._ranges.append((values.min(), values.max()))
        return self._numbers[derived]

    def log_odds(self, derived: Derived) -> float:
        """A term's prior probability against a plain column's. Its kind's share of the prior is
        spread over the ways to choose its columns and their pieces."""
        n_stored, degree = max(int(self.stored.usable.sum()), 1), len(source_terms(derived))
        n_bends = sum(piece.bends for piece in derived) + len(derived) - degree
        choices = sum(log(max((n_stored - k) / (k + 1), 1)) for k in range(1, degree))
        return log(_SHARES[degree] / PLAIN_SHARE) - choices - n_bends * log(_DISTINCT_HINGES)

    def _split(self, terms: Sequence[int] | Indices) -> tuple[Indices, list[int]]:
        """Sorted terms as the stored ones, and the positions of the others in `derived`."""
        index = np.asarray(terms, dtype=np.intp)
        return index[index < self._n_stored], (
            index[index >= self._n_stored] - self._n_stored
        ).tolist()

    def gather(self, terms: Sequence[int]) -> Floats:
        is_stored = np.less(terms, self._n_stored)
        stored, derived = self._split(terms)
        result = np.empty((len(terms), self.n_rows))
        result[is_stored] = self.stored.gather(stored.tolist())
        for row, position in zip(np.flatnonzero(~is_stored), derived, strict=True):
            centre, inverse = self._scalings[position]
            result[row] = (self.values(self.derived[position]) - centre) * inverse
        return result

    def scaling_of(self, terms: Indices) -> Floats:
        stored, derived = self._split(terms)
        scalings = np.reshape([self._scalings[position] for position in derived], (-1, 2)).T
        return np.hstack([self.stored.scaling_of(stored), scalings[[0, 0, 1]]])

    def derived_ranges(self, terms: Indices) -> Floats:
        """Rows of the lowest and highest training value of those terms that are derived."""
        return np.reshape([self._ranges[position] for position in self._split(terms)[1]], (-1, 2)).T
