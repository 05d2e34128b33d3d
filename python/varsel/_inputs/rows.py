"""The rows that a fit uses, among those that the user gave."""

import numpy as np

from varsel._types import Floats, Indices

_CHECKED_ROWS = 20_000
_CHUNK_ROWS = 1024


class UsedRows:
    """The rows of positive count. Every per-row value of a fit is for these alone."""

    def __init__(self, given_counts: Floats) -> None:
        self.given_counts = given_counts
        self.index: Indices | None = None if given_counts.all() else np.flatnonzero(given_counts)
        """The positions of the used rows among the user's rows, or None if all are used."""

    def take(self, values: Floats) -> Floats:
        """From one value for each of the user's rows, those of the used rows."""
        return values if self.index is None else values[self.index]

    def expand(self, values: Floats) -> Floats:
        """The reverse of `take` along the last axis, with 0 for the rows that are left out."""
        if self.index is None:
            return values
        result = np.zeros((*values.shape[:-1], len(self.given_counts)))
        result[..., self.index] = values
        return result

    def user_row(self, row: int) -> int:
        return row if self.index is None else int(self.index[row])


def spread_rows(n_rows: int) -> slice:
    """Evenly spaced rows, enough for any check of a fit, so that it costs little on tall data."""
    return slice(None, None, -(-n_rows // _CHECKED_ROWS))


def row_chunks(n_rows: int) -> list[slice]:
    """Split the rows, so that work on many values for each takes little memory."""
    return [slice(start, start + _CHUNK_ROWS) for start in range(0, max(n_rows, 1), _CHUNK_ROWS)]
