"""An orthonormal basis of the kept terms, which stands for them in a search.

Every model then depends on those terms through their span alone, however collinear they are.
"""

from typing import NamedTuple

import numpy as np

from varsel._types import Flags, Floats

# A combination of standardised terms that is shorter than this is their rounding error.
DEPENDENT = 1e-10


class KeptBasis(NamedTuple):
    vectors: Floats
    """Of shape (n_kept, n_rows), with unit mean square. Dependent terms leave some of them zero."""
    transform: Floats
    """Of shape (n_kept, n_kept). It turns coefficients of the vectors into those of the terms."""
    is_aliased: Flags
    """Which of the terms are combinations of others."""

    @classmethod
    def of(cls, terms: Floats, counts: Floats) -> "KeptBasis":
        """For centred `terms`, of shape (n_kept, n_rows), and the rows' `counts`."""
        roots = np.sqrt(counts / counts.sum())
        lengths = np.linalg.norm(terms * roots, axis=1, keepdims=True)
        triangle = np.linalg.qr((terms / lengths * roots).T, mode="r")
        _, sizes, axes = np.linalg.svd(triangle)
        inverses = np.zeros(len(terms))
        np.divide(1, sizes, out=inverses[: len(sizes)], where=sizes > DEPENDENT)
        transform = axes.T * inverses / lengths
        in_span = (axes[inverses > 0] ** 2).sum(axis=0)
        return cls(transform.T @ terms, transform, in_span < 1 - np.sqrt(DEPENDENT))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.transform.any(axis=0)))

    def left_share(self, response: Floats, counts: Floats) -> float:
        """The share of the variance of a response that least squares on the terms leaves."""
        shares = counts / counts.sum()
        centred = response - response @ shares
        left = centred - self.vectors @ (centred * shares) @ self.vectors
        return max(float(left**2 @ shares / (centred**2 @ shares + 1e-300)), DEPENDENT**2)
