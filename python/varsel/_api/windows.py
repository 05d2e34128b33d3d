"""`cis_windows`: the variants near each of some positions."""

import numpy as np

from varsel._design.factory import as_design
from varsel._errors import InputError, bad_argument
from varsel._inputs.arrays import as_numbers
from varsel._inputs.chromosomes import columns_by_code, is_25_part_of_x
from varsel._inputs.labels import label_texts
from varsel._inputs.scalars import is_number, refuse
from varsel._inputs.variants import match_with_tips
from varsel._inputs.windows import CisWindows, compact
from varsel._messages import listing
from varsel._types import Floats, Indices, MatrixLike, VectorLike


def _positions(given: VectorLike, name: str, count: int) -> Floats:
    values = np.asarray(as_numbers(given, name), np.float64)
    if values.shape != (count,):
        raise bad_argument(
            name,
            f"has shape {values.shape}, but there are {count} chromosomes.",
            "Give one position for each response.",
        )
    return values


def cis_windows(
    X: MatrixLike,
    chromosomes: VectorLike,
    starts: VectorLike,
    ends: VectorLike | None = None,
    *,
    distance: float = 1_000_000,
) -> list[slice | Indices]:
    """Find the variants near each gene, as ``windows`` for `screen_many` and `select_many`.

    Parameters
    ----------
    X : PlinkFile, or an hstack with one
        The genotypes, as `open_plink` or `open_vcf` returns them. Pass the same X to the analysis.
    chromosomes : array-like of shape (n_responses,)
        The chromosome of each gene. "chr22" matches "22", and "23" matches "X". X includes its
        pseudoautosomal regions, which PLINK calls PAR1 and PAR2, XY or 25.
    starts : array-like of shape (n_responses,)
        The first position of each gene. Positions count from 1, so add 1 to the start in a BED
        file.
    ends : array-like of shape (n_responses,), optional
        The last position of each gene. By default a gene is the single point ``starts``, such as
        its transcription start site.
    distance : float, default=1_000_000
        How many base pairs the window reaches beyond each end of the gene. Both its limits are
        included.

    Returns
    -------
    list of slice or ndarray
        For each gene, a slice of the columns of X, or an array of them where they are not adjacent.
        It is empty if no variant is near, or if the gene's chromosome or position is missing. The
        list remembers the genes' positions, from which the results' tables get their ``distance``.

    Raises
    ------
    InputError
        If X has no variants, if no gene is on any of their chromosomes, or if a gene ends before it
        starts.

    See Also
    --------
    screen_many, select_many : Analyse each response in its window.

    Examples
    --------
    The package bed-reader writes this example's ten variants, which lie at 1,000, 2,000, and so on.

    >>> import numpy as np
    >>> import varsel
    >>> from bed_reader import to_bed
    >>> places = {"chromosome": ["22"] * 10, "bp_position": 1000 * np.arange(1, 11)}
    >>> to_bed("study.bed", np.ones((4, 10)), places)
    >>> genotypes = varsel.open_plink("study.bed")
    >>> varsel.cis_windows(genotypes, ["chr22", "chr22"], [2000, 8500], distance=1000)
    [slice(0, 3, None), slice(7, 9, None)]
    """
    if not is_number(distance) or not distance >= 0:
        raise refuse("distance", distance, "a number of base pairs, 0 or more")
    if isinstance(chromosomes, str) or np.ndim(np.asarray(chromosomes, dtype=object)) != 1:
        raise refuse("chromosomes", chromosomes, "a list of labels, one for each response")
    labels = label_texts(chromosomes)
    first = _positions(starts, "starts", len(labels))
    last = first if ends is None else _positions(ends, "ends", len(labels))
    for row in np.flatnonzero(last < first)[:1]:
        raise InputError(
            "{argument} lies before {arg:starts} at {row}.",
            "Give the lower position as the start, whatever the strand.",
            argument="ends",
            row=row,
        )
    schema = as_design(X, "X").schema
    if schema.variants is None:
        raise bad_argument(
            "X",
            "has no variants, and so no positions.",
            "Pass what open_plink or open_vcf returns. For other columns, write the windows as "
            "slices or lists.",
        )
    by_code, positions = columns_by_code(schema.variants), schema.variants.positions
    has_tips = is_25_part_of_x(by_code, positions)
    maps: dict[str | None, tuple[Indices, Floats]] = {}
    for wanted, codes in match_with_tips(by_code, filter(None, labels), has_tips).items():
        if codes:
            columns = np.concatenate([by_code[code] for code in codes])
            columns = columns[np.argsort(positions[columns], kind="stable")]
            maps[wanted] = columns, positions[columns]
    if not maps:
        raise InputError(
            "The responses lie on the chromosomes {wanted}, but the variants on {found}.",
            "Spell them alike, or give the genotypes of those chromosomes.",
            argument="chromosomes",
            wanted=listing(list(dict.fromkeys(filter(None, labels)))) or "none",
            found=listing(list(by_code)) or "none",
        )

    windows: list[slice | Indices] = []
    for label, low, high in zip(labels, first - distance, last + distance, strict=True):
        near: range | Indices = range(0)
        if label in maps and low <= high:
            columns, places = maps[label]
            near = compact(
                np.sort(columns[places.searchsorted(low) : places.searchsorted(high, "right")])
            )
        windows.append(slice(near.start, near.stop) if isinstance(near, range) else near)
    genes = zip(first.tolist(), last.tolist(), strict=True)
    return CisWindows(windows, zip(windows, genes, strict=True))
