"""Terms that are computed from stored ones: products of linear pieces and hinges."""

from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from varsel._inputs.schema import Schema
from varsel._types import Floats


class Source(NamedTuple):
    """A stored term as derived ones read it: within its training range, in the user's units."""

    term: int
    fill: float
    low: float
    high: float
    imputes: bool

    def read(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), self.fill, values).clip(self.low, self.high)


class Piece(NamedTuple):
    """x - knot for side 0, and the hinge max(side·(x - knot), 0) for side 1 or -1."""

    source: Source
    knot: float
    side: int

    def at(self, x: Floats) -> Floats:
        return np.maximum(self.side * (x - self.knot), 0) if self.side else x - self.knot

    @property
    def bends(self) -> bool:
        return self.side != 0 and self.source.low < self.knot < self.source.high

    def name(self, schema: Schema) -> str:
        source, name = self.source, schema.term_name(self.source.term)
        # Four digits of the column's range, however far from zero it lies.
        decimals = 3 - int(np.floor(np.log10(source.high - source.low)))
        knot = round(self.knot, decimals) + 0.0
        if self.side < 0:
            text = f"{knot:.12g} - {name}"
        else:
            text = f"{name} {'-' if knot > 0 else '+'} {abs(knot):.12g}" if knot else name
        return f"max({text}, 0)" if self.bends else text if text == name else f"({text})"


# The sorted pieces whose product is a term.
Derived: TypeAlias = tuple[Piece, ...]


def evaluate(derived: Derived, read: Callable[[Source], Floats]) -> Floats:
    """A term's values, given those of each source as `Source.read` returns them."""
    return prod((piece.at(read(piece.source)) for piece in derived), start=np.ones(1))


def derived_name(derived: Derived, schema: Schema) -> str:
    powers = ((piece.name(schema), len(list(run))) for piece, run in groupby(derived))
    return " * ".join(name + f"^{power}" * (power > 1) for name, power in powers)


def source_terms(derived: Derived) -> list[int]:
    return sorted({piece.source.term for piece in derived})


def curved_terms(terms: Sequence[Derived]) -> list[int]:
    """The sorted stored terms in which one of these derived terms is not linear."""
    hinged = {piece.source.term for derived in terms for piece in derived if piece.bends}
    pairs = (pair for derived in terms for pair in pairwise(derived))
    return sorted(hinged | {a.source.term for a, b in pairs if a.source == b.source})
