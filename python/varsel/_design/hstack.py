"""Views of matrices of any storages: side by side, and some of their rows or columns."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Block, Design, LocalDesign
from varsel._design.genotypes import Genotypes
from varsel._errors import InputError
from varsel._inputs.arrays import as_matrix
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.tables import collected, is_frame, take
from varsel._types import Floats, Indices, MatrixLike


def _positions(index: Any, count: int, axis: str) -> Indices | None:
    """None stands for all, in order."""
    if index is Ellipsis or (isinstance(index, slice) and index == slice(None)):
        return None
    try:
        positions = np.arange(count)[index]
    except IndexError:
        positions = None
    if positions is None or positions.ndim != 1:
        raise InputError(
            "The index does not pick among the {count} {axis}s.",
            "Give a slice, a mask or a list of positions.",
            argument="key",
            count=count,
            axis=axis,
        )
    return None if np.array_equal(positions, np.arange(count)) else positions


def split_key(key: Any, shape: tuple[int, int]) -> tuple[Indices | None, Indices | None]:
    """The rows and columns of ``matrix[key]``, each None if it takes them all."""
    rows, columns = key if isinstance(key, tuple) and len(key) == 2 else (key, ...)
    columns = _positions(columns, shape[1], "column")
    if columns is not None and (np.diff(columns) <= 0).any():
        raise InputError(
            "A view keeps the order of its columns.",
            "Give their positions in rising order, each once.",
            argument="key",
        )
    return _positions(rows, shape[0], "row"), columns


class RowSubset(LocalDesign):
    """Some rows of a design, for prediction. To fit only some rows, weights are far quicker."""

    def __init__(self, design: Design, rows: Indices) -> None:
        self.design, self.rows, self.schema, self.n_rows = design, rows, design.schema, len(rows)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.gather(np.arange(start, stop)).T)

    def gather(self, columns: Indices) -> Floats:
        return self.design.gather(columns).take(self.rows, axis=1)


def _part(piece: MatrixLike, rows: Indices | None, columns: Indices | None) -> MatrixLike:
    if is_frame(piece):
        return take(piece, rows, columns)
    if getattr(piece, "format", "csr") not in ("csr", "csc"):
        piece = piece.tocsc()
    piece = piece if columns is None else piece[:, columns]
    return piece if rows is None else piece[rows, :]


class SideBySide:
    """What `hstack` returns. Its frames are encoded only once the fitted levels are known."""

    def __init__(self, pieces: list[MatrixLike]) -> None:
        self.pieces = pieces
        self.shape = pieces[0].shape[0], sum(piece.shape[1] for piece in pieces)

    def _row_labels(self) -> Any:
        """The row labels of the genotypes, or else of the first piece that has any."""
        pieces = sorted(self.pieces, key=lambda piece: not isinstance(piece, Genotypes))
        return next((labels for labels in map(row_labels, pieces) if labels is not None), None)

    def __getitem__(self, key: Any) -> "SideBySide":
        """Some rows or columns, as cross-validation and feature selection take them."""
        rows, columns = split_key(key, self.shape)
        if columns is None:
            return SideBySide([_part(piece, rows, None) for piece in self.pieces])
        edges = np.cumsum([0, *(piece.shape[1] for piece in self.pieces)])
        shares = (columns[(a <= columns) & (columns < b)] - a for a, b in pairwise(edges))
        return SideBySide([_part(p, rows, c) for p, c in zip(self.pieces, shares, strict=True)])

    def __repr__(self) -> str:
        return f"<{len(self.pieces)} matrices side by side: {self.shape[0]} x {self.shape[1]}>"


def hstack(matrices: Iterable[MatrixLike]) -> MatrixLike:
    """Set matrices side by side, without a copy, for use as X or Z.

    Use it to join covariates with predictors that are stored in another way, as in
    ``hstack([covariates, open_plink(path)])``.

    Parameters
    ----------
    matrices : sequence of matrices
        Each is anything that `select` takes as X. Rows are matched by position, and genotype files
        must have the same samples in the same order. Names and categorical columns carry over, and
        a column without a name is called after its index in the whole.

    Returns
    -------
    matrix
        A view that every function of varsel takes. It has a ``shape``, and ``[rows]`` or
        ``[rows, columns]`` gives a part of it, so it works in cross-validation too.

    Raises
    ------
    InputError
        If a matrix does not have two dimensions, or if genotype files differ in their samples.

    Warns
    -----
    VarselWarning
        If the row labels of one matrix are those of another in a different order.

    See Also
    --------
    open_plink, open_vcf : Open genotype files.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import varsel
    >>> from scipy import sparse
    >>> rng = np.random.default_rng(0)
    >>> covariates = pd.DataFrame({"sex": rng.choice(["F", "M"], 500)})
    >>> counts = rng.binomial(2, 0.2, size=(500, 200))
    >>> y = 2 * counts[:, 9] + (covariates["sex"] == "M") + rng.normal(size=500)
    >>> X = varsel.hstack([covariates, sparse.csc_array(counts)])
    >>> X.shape
    (500, 201)
    >>> varsel.select(X, y, keep="sex").mean_names
    ['sex', 'x10']
    """
    if hasattr(matrices, "shape") or is_frame(matrices):
        raise InputError(
            "hstack takes a list of matrices.",
            "Write hstack([covariates, genotypes]).",
            argument="matrices",
        )
    pieces = []
    for piece in map(collected, matrices):
        if isinstance(piece, SideBySide):
            pieces += piece.pieces
        else:
            has_shape = hasattr(piece, "shape")
            pieces.append(piece if has_shape else as_matrix(piece, "Each matrix in hstack"))
    if not pieces or any(len(piece.shape) != 2 for piece in pieces):
        raise InputError(
            "hstack takes a list of matrices, each with two dimensions.",
            "For a single predictor use .reshape(-1, 1).",
            argument="matrices",
        )
    filesets = [piece for piece in pieces if isinstance(piece, Genotypes)]
    for other in filesets[1:]:
        files = str(filesets[0].path), str(other.path)
        row_labels(filesets[0]).check_same(row_labels(other), files, "matrices")
    result = SideBySide(pieces)
    warn_if_reordered(row_labels(result), **{f"matrices[{k}]": p for k, p in enumerate(pieces)})
    return result
