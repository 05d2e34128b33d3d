"""What the user has said about how to read a table."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How to read one table. Whatever is None is detected from the file.

    Attributes
    ----------
    codes
        Texts and numbers that stand for a missing value.
    sheet_option
        The name by which messages refer to `sheet`, which differs among the tables of a dataset.
    prefix
        What the columns of a file without names are called, before their number.
    samples
        The sample IDs of the PLINK fileset that the table comes with. PLINK's rules then hold.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    codes: tuple[str, ...] = ()
    header: bool | None = None
    transpose: bool = False
    sheet: str | None = None
    sheet_option: str = "sheet"
    prefix: str = "x"
    samples: frozenset[str] = frozenset()
    n_threads: int | None = None
