"""PLINK 1 genotype files, scored straight from their two-bit calls."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varcore._dense import DenseMatrix
from varsel._design.base import Block, LocalDesign
from varsel._inputs.schema import Schema
from varsel._types import ColumnsLike, Flags, Floats

_MAGIC = b"\x6c\x1b"
_VARIANT_MAJOR = b"\x01"
_HEADER_BYTES = 3


def _records(path: Path) -> Iterator[list[str]]:
    """The six fields of each line of a .fam or .bim file."""
    with path.open(encoding="utf-8-sig", errors="backslashreplace") as lines:
        for number, line in enumerate(lines, 1):
            fields = line.split()
            if len(fields) == 6:
                yield fields
            elif fields:
                raise ValueError(
                    f"{path}, line {number}, has {len(fields)} fields where PLINK writes 6. "
                    "Write the fileset again with plink --make-bed."
                )


def _map_calls(path: Path, n_samples: int, n_variants: int) -> NDArray[np.uint8]:
    """The checked .bed file, with one column of bytes per variant."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if header != _MAGIC + _VARIANT_MAJOR:
        cause = "in the old sample-major order" if header == _MAGIC + b"\0" else "not a PLINK file"
        raise ValueError(
            f"{path} is {cause}: its magic bytes are [{header.hex(' ')}], not [6c 1b 01]. Write "
            "it again with plink --make-bed."
        )
    stride, size = (n_samples + 3) // 4, path.stat().st_size
    expected = _HEADER_BYTES + stride * n_variants
    if size != expected or size == _HEADER_BYTES:
        raise ValueError(
            f"{path} has {size} bytes, but the {n_samples} samples in the .fam and the "
            f"{n_variants} variants in the .bim need {expected}. The .bed is truncated, or the "
            "three files do not belong together. Copy or write the fileset again."
        )
    calls = np.asarray(np.memmap(path, np.uint8, "r", _HEADER_BYTES, (n_variants, stride)))
    # A .fam that lost a line or two can still fit the size. The calls past its end give it away.
    spare = calls[:: max(n_variants // 1000, 1), -1] >> 2 * (n_samples % 4)
    if n_samples % 4 and spare.any():
        raise ValueError(
            f"{path} holds calls for more than the {n_samples} samples in the .fam. Use the .fam "
            "that was written with it."
        )
    return calls.T


class PlinkDesign(LocalDesign):
    def __init__(self, path: Path, n_rows: int, schema: Schema) -> None:
        self.path, self.n_rows, self.schema = path, n_rows, schema
        self._calls = _map_calls(path, n_rows, schema.n_columns)

    @property
    def imputed_by_default(self) -> Flags:
        return np.ones(self.schema.n_columns, dtype=np.bool_)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self._calls[:, start:stop], n_samples=self.n_rows)

    def block_width(self) -> int:
        return 4 * super().block_width()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process maps the file itself."""
        return PlinkDesign, (self.path, self.n_rows, self.schema)


class PlinkFile:
    """The genotypes of a PLINK 1 fileset, as `open_plink` returns them. Pass it as X or Z.

    A value is the number of copies of allele 1, the fifth field of the .bim.

    Attributes
    ----------
    path : Path
        The .bed file.
    shape : tuple of int
        Samples by variants.
    family_ids, sample_ids : tuple of str
        The first two fields of the .fam, one per row.
    variant_ids, chromosomes, alleles : tuple of str
        The name, the chromosome and the counted allele of each column.
    positions : ndarray
        The base-pair position of each column.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        stem = os.path.abspath(path)
        if stem.endswith((".bed", ".bim", ".fam")):
            stem = stem[:-4]
        self.path, bim, fam = (Path(stem + suffix) for suffix in (".bed", ".bim", ".fam"))
        for file in (self.path, bim, fam):
            if not file.is_file():
                raise FileNotFoundError(
                    f"{file} does not exist. A PLINK fileset needs a .bed, a .bim and a .fam of "
                    "the same name."
                )
        samples = list(_records(fam))
        self.family_ids = tuple(fields[0] for fields in samples)
        self.sample_ids = tuple(fields[1] for fields in samples)
        self._read_variants(bim)
        self.shape = len(samples), len(self.variant_ids)
        schema = Schema(self.shape[1], self.variant_ids, alleles=self.alleles)
        self._design = PlinkDesign(self.path, len(samples), schema)

    def _read_variants(self, path: Path) -> None:
        chromosomes, names, positions, alleles = [], [], [], []
        shared: dict[str, str] = {}  # one string per chromosome, not per variant
        for chromosome, name, _, position, allele, _ in _records(path):
            chromosomes.append(shared.setdefault(chromosome, chromosome))
            names.append(name)
            alleles.append(allele)
            try:
                positions.append(int(float(position)))
            except (ValueError, OverflowError):
                raise ValueError(
                    f"In {path}, variant {name} has the position {position!r}. It must be a number."
                ) from None
        self.chromosomes, self.variant_ids = tuple(chromosomes), tuple(names)
        self.alleles, self.positions = tuple(alleles), np.array(positions)

    def read(self, variants: ColumnsLike) -> Floats:
        """Some variants, by name or index, as samples by variants with NaN for a missing call."""
        columns = self._design.schema.locate(variants, "variants")
        return self._design.gather(np.array(columns, dtype=np.intp)).T

    def __repr__(self) -> str:
        return f"PlinkFile({str(self.path)!r}: {self.shape[0]} samples, {self.shape[1]} variants)"


def open_plink(path: str | os.PathLike[str]) -> PlinkFile:
    """Map a PLINK 1 fileset for use as X or Z, without reading its genotypes into memory.

    Parameters
    ----------
    path : path
        The .bed file, or the name that it shares with its .bim and .fam.

    Returns
    -------
    PlinkFile
        Samples in the order of the .fam, by variants in the order of the .bim. Values count
        allele 1, and missing calls take the variant's mean unless ``missing="error"``.
    """
    return PlinkFile(path)
