"""Kinship matrices as PLINK, GCTA, GEMMA, R and pandas write them."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from varsel._errors import InputError, bad_file
from varsel._formats.decoding import as_utf8
from varsel._formats.unpacking import open_seekable, unpack
from varsel._inputs.blocks import Sparse
from varsel._inputs.covariance import submatrix
from varsel._inputs.labels import ABSENT, SampleIds
from varsel._inputs.sample_ids import find_ids, ids_from, repeated_id
from varsel._messages import counted, quoted
from varsel._types import Floats

_WRAPPERS = (".gz", ".bz2", ".xz", ".zip", ".zst", ".bin", ".sp")
# What may follow a name that is given without its ending, as GCTA takes it.
_ENDINGS = (".grm.bin", ".grm.gz", ".grm", ".grm.sp", ".rel", ".rel.bin", ".npy")

_WRITE_AGAIN = "Write it and its .id file again."
_NPY, _ZSTANDARD = b"\x93NUMPY", b"\x28\xb5\x2f\xfd"


class KinshipFile(NamedTuple):
    path: Path
    values: Floats | Sparse
    ids: SampleIds | None
    is_numbered: bool
    """Whether it has no IDs, but the numbers from 0 that pandas gives by default."""


def kinship_files(path: Path) -> list[Path]:
    """The file of the matrix, and then its .id file if it has one."""
    if not path.is_file() and path.name:
        endings = (
            ending + packing for packing in ("", ".gz") for ending in (*_ENDINGS, *_WRAPPERS)
        )
        named = (path.with_name(path.name + ending) for ending in endings)
        path = next((file for file in named if file.is_file()), path)
    stems = [path]
    while stems[-1].suffix in _WRAPPERS:
        stems.append(stems[-1].with_suffix(""))
    names = (stem.with_name(stem.name + ".id") for stem in stems[::-1] if stem.name)
    return [path, *[name for name in names if name.is_file()][:1]]


def _content(path: Path) -> bytes:
    with open_seekable(path, str(path)) as file:
        return unpack(file, str(path))


def _lines(data: bytes, path: Path) -> list[str]:
    text = as_utf8(data, str(path), None).decode().removeprefix("\ufeff")
    return [line for line in text.splitlines() if line.strip(" \t,;\x1a")]


def _read_ids(path: Path) -> SampleIds:
    """A FID and an IID on each line, or the IID alone. PLINK 2 starts with a header."""
    rows = [line.split() for line in _lines(_content(path), path)]
    has_families = all(len(row) > 1 for row in rows)
    if rows and rows[0][0].upper() in ("#FID", "#IID", "FID", "IID"):
        has_families = rows.pop(0)[0].upper().endswith("FID") and has_families
    individuals = [row[has_families] for row in rows]
    return ids_from(individuals, [row[0] for row in rows] if has_families else None)


def _from_triangle(lower: Floats, size: int) -> Floats:
    values, is_lower = np.zeros((size, size)), np.tri(size, dtype=np.bool_)
    values[is_lower] = values.T[is_lower] = lower
    return values


def _read_binary(path: Path, ids: SampleIds | None) -> Floats:
    """A square or a lower triangle, in single or double precision. The size tells which."""
    if ids is None:
        raise bad_file(f"{path} has no .id file beside it.", "Keep the two files together.")
    size, n_bytes = len(ids.individuals), path.stat().st_size
    for kind in ("<f4", "<f8"):
        count = n_bytes / np.dtype(kind).itemsize
        if count == size * (size + 1) // 2:
            return _from_triangle(np.fromfile(path, kind).astype(np.float64), size)
        if count == size**2:
            return np.fromfile(path, kind).astype(np.float64).reshape(size, size)
    raise bad_file(
        f"{path} has {n_bytes} bytes, which fits no matrix of the {size} samples in its .id file.",
        _WRITE_AGAIN,
    )


def _not_square(path: Path, fault: str) -> InputError:
    return bad_file(
        f"{path} is not a square matrix or its lower triangle ({fault}).",
        "Write it as plink2 --make-rel does, or as text with the IDs in a header or first column, "
        "and with no title, totals or remarks.",
    )


def _fields(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in line.rstrip(" " + delimiter).split(delimiter)]


def _numbers(cells: Sequence[str], path: Path, row: int, n_rows: int) -> Floats:
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        try:  # where the delimiter is no comma, the decimal mark may be
            return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
        except ValueError as error:
            raise _not_square(path, f"in row {row + 1} of {n_rows}, {error}") from None


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _read_pairs(lines: list[str], path: Path, ids: SampleIds | None) -> Floats | Sparse:
    """GCTA's list: two positions, and last their covariance. Its sparse form counts from 0, and has
    only the pairs of relatives and each sample with itself."""
    if ids is None:
        raise bad_file(f"{path} has no .id file beside it.", "Keep the two files together.")
    size, is_sparse = len(ids.individuals), ".sp" in path.suffixes[-2:]
    try:
        table = np.loadtxt(lines, ndmin=2)
    except ValueError as error:
        raise bad_file(f"{path} is no list of pairs ({error}).", _WRITE_AGAIN) from None
    places = table[:, :2] - (not is_sparse)
    if (
        table.shape[1] < 3
        or not ((places >= 0) & (places < size) & (places == places.round())).all()
    ):
        problem = f"The pairs in {path} do not fit the {size} samples in its .id file."
        raise bad_file(problem, _WRITE_AGAIN)
    columns, rows = np.sort(places.astype(np.intp), axis=1).T
    _, firsts, owners = np.unique(rows * size + columns, return_index=True, return_inverse=True)
    if not np.allclose(table[:, -1], table[firsts[owners], -1], 1e-3, equal_nan=True):
        raise bad_file(f"{path} gives one pair two different values.", _WRITE_AGAIN)
    rows, columns, values = rows[firsts], columns[firsts], table[firsts, -1]
    found = np.count_nonzero(rows == columns) if is_sparse else len(values)
    if found < (needed := size if is_sparse else size * (size + 1) // 2):
        kind = "samples with themselves" if is_sparse else "pairs of samples"
        raise bad_file(f"{path} stops early: it has {found} of the {needed} {kind}.", _WRITE_AGAIN)
    if not is_sparse:
        return _from_triangle(values, size)
    lower = scipy.sparse.csr_array((values, (rows, columns)), (size, size))
    return lower + scipy.sparse.tril(lower, -1).T


def _labelled(
    values: Floats, header: list[str], rows: list[list[str]]
) -> tuple[Floats, SampleIds | None]:
    """The matrix and its IDs, given its header and the fields that start each row."""
    size = len(values)
    names, header = [row[-1] for row in rows if row], header[-size:]
    has_own_header = header != [f"V{number + 1}" for number in range(size)]
    if not has_own_header and names == [str(number + 1) for number in range(size)]:
        return values, None  # the names that R gives by default
    if not names:
        return values, ids_from(header) if header and has_own_header else None
    order = find_ids(ids_from(names), ids_from(header))
    if ABSENT not in order and len(set(names)) == size:
        values = values[:, order]
    return values, ids_from(names, [row[0] for row in rows] if len(rows[0]) == 2 else None)


def _read_grid(lines: list[str], path: Path) -> tuple[Floats, SampleIds | None]:
    """A square, which may have a header and start each row with its ID, or a bare triangle."""
    delimiter = next((mark for mark in "\t;," if mark in lines[-1]), " ")
    first, last = _fields(lines[0], delimiter), _fields(lines[-1], delimiter)
    # IDs may be numbers, so a header also shows in the shape.
    has_header = (
        not _is_number(first[-1]) or len(last) < len(lines) or len(first) == len(last) - 1 > 1
    )
    has_header |= len(last) == len(lines) and not _is_number(first[0]) and len(first) > 1
    size = len(lines) - has_header
    n_labels, is_triangle = len(last) - size, len(first) == 1 and not has_header
    if not size or not 0 <= n_labels <= 2:
        raise _not_square(path, f"it has {counted(size, 'row')}, the last of {len(last)} fields")
    values, starts = np.zeros((size, size)), []
    for row, line in enumerate(lines[has_header:]):
        cells, width = _fields(line, delimiter), row + 1 if is_triangle else size
        if len(cells) != n_labels + width:
            raise _not_square(path, f"row {row + 1} has {counted(len(cells), 'field')}")
        values[row, :width] = _numbers(cells[n_labels:], path, row, size)
        starts.append(cells[:n_labels])
    return _labelled(values, first if has_header else [], starts)


def _read_values(path: Path, ids: SampleIds | None) -> tuple[Floats | Sparse, SampleIds | None]:
    if path.suffix == ".bin":
        return _read_binary(path, ids), None
    data = _content(path) if path.suffix.lower() != ".npy" else b""
    if path.suffix.lower() == ".npy" or data.startswith(_NPY):
        try:
            values = np.load(io.BytesIO(data) if data else path, allow_pickle=False)
            values = np.array(values, dtype=np.float64)
        except (ValueError, EOFError, TypeError) as error:
            raise _not_square(path, str(error)) from None
        if values.ndim != 2 or len(values) != values.shape[1]:
            raise _not_square(path, f"it has the shape {values.shape}")
        return values, None
    if data.startswith(_ZSTANDARD):
        raise bad_file(
            f"{path} is compressed with Zstandard.", "Run plink2 --zst-decompress on it."
        )
    if not (lines := _lines(data, path)):
        raise bad_file(f"{path} is empty.")
    is_listed = ".grm" in path.suffixes[-3:] and len(lines[0].split()) in (3, 4)
    if ".sp" in path.suffixes[-2:] or (is_listed and ids is not None):
        return _read_pairs(lines, path, ids), None
    return _read_grid(lines, path)


def read_kinship(given: Path) -> KinshipFile:
    path, *others = kinship_files(given)
    listed = _read_ids(others[0]) if others else None
    values, inline_ids = _read_values(path, listed)
    size = values.shape[0]
    if isinstance(values, np.ndarray) and not np.triu(values, 1).any():
        values = values + np.tril(values, -1).T
    if is_numbered := inline_ids == ids_from(range(size)):
        inline_ids = None
    if listed and inline_ids and len(listed.individuals) == size:
        order = find_ids(listed, inline_ids)
        if len(set(order.tolist()) - {ABSENT}) == size:
            values = submatrix(values, order, order)
        elif (order != ABSENT).any():
            raise bad_file(
                f"{path} and {others[0]} do not name the same samples.",
                "Correct one of them, or move the .id file away.",
            )
    if (ids := listed or inline_ids) is not None:
        source = others[0] if listed else path
        if len(ids.individuals) != size:
            raise bad_file(
                f"{source} lists {counted(len(ids.individuals), 'sample')}, but {path} has {size}.",
                _WRITE_AGAIN,
            )
        if (name := repeated_id(ids)) is not None:
            raise bad_file(
                f"{source} has the sample ID {quoted(name)} twice.",
                "Make FID and IID unique. If the samples differ only in their SID, give the matrix "
                "without IDs, in the order of the samples.",
            )
    return KinshipFile(path, values, ids, is_numbered and not ids)
