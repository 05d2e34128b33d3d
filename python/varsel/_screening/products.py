"""The deviates of many responses at once, from matrix products in single precision."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._screening.independent import IndependentNull
from varsel._types import PARTS, Flags, Floats, Indices

Singles = NDArray[np.float32]

# Deviates are raised by this factor, to allow for rounding.
_MARGIN = 1.005
# Rounding could matter more for a column with less than this share of its squares left.
_LEAST_LEFT = 2e-3


class _Distinct:
    """Vectors over the rows, each held once for all the responses that have it."""

    def __init__(self) -> None:
        self._places: dict[tuple[int, bytes], int] = {}

    def add(self, pattern: int, vector: Floats) -> int:
        key = pattern, vector.astype(np.float32).tobytes()
        return self._places.setdefault(key, len(self._places))

    def stacked(self) -> tuple[Indices, Singles]:
        """The pattern of each vector, and the vectors."""
        patterns, contents = zip(*self._places, strict=True)
        vectors = np.frombuffer(b"".join(contents), np.float32).reshape(len(patterns), -1)
        return np.array(patterns), vectors


class Products:
    """Upper bounds on the plain deviates of standardised columns, for every part and response.

    Responses with the same rows share a pattern, and as a rule their weights and bases too.
    """

    def __init__(self, nulls: Sequence[IndependentNull]) -> None:
        counts, squares, linear = _Distinct(), _Distinct(), _Distinct()
        shares = (null.setting.given_counts / null.setting.total_count for null in nulls)
        scores, patterns = [], [counts.add(0, own) for own in shares]
        spans: dict[tuple[int, ...], int] = {}
        span_of = []
        for part in PARTS:
            for null, pattern in zip(nulls, patterns, strict=True):
                test = null.tests[part]
                # Scaled so that no size of the weights leaves the range of single precision.
                size = test.weights.sum() or 1.0
                weights, score, *basis = null.setting.on_all_rows(test.products()) / np.sqrt(size)
                scores.append((score * np.sqrt(test.dof) * _MARGIN).astype(np.float32))
                span = squares.add(pattern, weights / np.sqrt(size))
                key = span, *(linear.add(pattern, row) for row in basis)
                span_of.append(spans.setdefault(key, len(spans)))
        self.counts = counts.stacked()[1]
        self.square_patterns, self.squares = squares.stacked()
        basis_patterns, bases = linear.stacked()
        self.linear = np.vstack([bases, scores])
        self.linear_patterns = np.concatenate([basis_patterns, patterns, patterns])
        self.span_of, self.n_bases = np.array(span_of), len(bases)
        self.span_squares = np.array([key[0] for key in spans])
        self.span_bases = np.full((max(map(len, spans)) - 1, len(spans)), len(bases))
        """For each distinct pair of weights and basis: the basis, filled up with a row of zeros."""
        for span, (_, *rows) in enumerate(spans):
            self.span_bases[: len(rows), span] = rows

    def deviates(self, x: Singles, gaps: Flags | None) -> NDArray[Any]:
        """By part, response and column; infinite where they are in doubt. x is 0 in its `gaps`."""
        linear, squares = self.linear @ x.T, self.squares @ (x * x).T
        if gaps is not None and len(self.counts) > 1:  # each pattern has its own mean to impute
            holes = gaps.T.astype(np.float32)
            fill = self.counts @ x.T / np.maximum(1 - self.counts @ holes, 1e-6)
            linear += fill[self.linear_patterns] * (self.linear @ holes)
            squares += fill[self.square_patterns] ** 2 * (self.squares @ holes)
        explained = np.vstack([linear[: self.n_bases] ** 2, np.zeros(len(x), np.float32)])
        whole = squares[self.span_squares]
        left = whole - sum(explained[rows] for rows in self.span_bases)
        with np.errstate(all="ignore"):
            inverse = np.where(left > _LEAST_LEFT * whole, 1 / np.sqrt(left), np.float32(np.inf))
        result = linear[self.n_bases :]
        np.abs(result, out=result)
        result += 1e-30  # so that no doubt is lost in 0·inf
        result *= inverse[self.span_of]
        return result.reshape(2, -1, len(x))
