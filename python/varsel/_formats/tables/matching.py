"""The rows of several tables, matched by sample ID and put side by side."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from varsel._errors import bad_file
from varsel._formats.missing import MISSING
from varsel._formats.tables.cells import as_labels
from varsel._formats.tables.columns import identifiers
from varsel._formats.tables.table import Table
from varsel._inputs.labels import ABSENT
from varsel._messages import Message, counted, listing, quoted
from varsel._notes import note_reading
from varsel._types import Indices

_ID_REMEDY = Message.of("Name it with {try:id}. It should have the same name in every table.")
_Key = tuple[str | None, str | None, str | None]
"""A sample's FID, IID and SID, of which the first and the last may be unused."""


class Samples(NamedTuple):
    """The IDs that a file gives its samples. Without families and `sources` (PLINK's SIDs), they
    are matched by ID alone.

    `is_whole` is False after a filter. A table's other samples are then expected, and get no note.
    A sample that is measured several times stands once for each, numbered by `visits`.
    """

    path: str
    ids: Sequence[str | None]
    families: Sequence[str | None] | None = None
    is_whole: bool = True
    visits: Sequence[int] | None = None
    sources: Sequence[str | None] | None = None


class MatchedTable(NamedTuple):
    """A table, its row for each sample or `ABSENT`, and the columns that were matched on."""

    table: Table
    rows: Indices
    keys: tuple[int, ...] = ()


def samples_of(table: Table, id_name: str | None, other: Table) -> tuple[Samples, int]:
    """The samples of a table to which `other` is to be matched, and the column of their IDs."""
    found = (table.candidates(id_name) if id_name else []) or table.candidates("IID")
    if not found:
        labelling = identifiers(table)
        shared = [j for j in labelling if table.names[j] and other.candidates(table.names[j])]
        worded = [j for j in labelling if table.names[j] or table.is_word[:, j].any()]
        found = shared or worded or labelling
    if not found:
        raise bad_file(
            f"Cannot tell which column of {table.path} holds the sample IDs, by which "
            f"{other.path} is matched to it.",
            _ID_REMEDY,
        )
    families = [table.labels(j) for j in table.candidates("FID")]
    return Samples(table.path, table.labels(found[0]), next(iter(families), None)), found[0]


def _find_ids(table: Table, samples: Samples, id_name: str | None) -> int:
    if found := (table.candidates(id_name) if id_name else []) or table.candidates("IID"):
        return found[0]
    known = set(samples.ids) - {None}
    shared = [j for j in identifiers(table) if not known.isdisjoint(table.labels(j))]
    # Unnamed row numbers could match numeric IDs by accident.
    found = [j for j in shared if table.names[j] or table.is_word[:, j].any()]
    found = found or [j for j in shared if set(table.labels(j)) == known]
    if not found and table.is_word[:, 0].any() and not known.isdisjoint(table.labels(0)):
        found = [0]
    if len(found) != 1:
        raise bad_file(
            f"Cannot tell which column of {table.path} holds the sample IDs of {samples.path} "
            f"({_examples(samples)}).",
            _ID_REMEDY,
        )
    return found[0]


def _examples(samples: Samples) -> str:
    return listing([label or "" for label in samples.ids[:2]]) + ", ..."


def _keys(samples: Samples, other: Samples) -> list[_Key]:
    """The samples' keys, with the families and the sources only if both sides have them."""
    unused = [None] * len(samples.ids)
    families = samples.families if _has_families(samples) and _has_families(other) else None
    sources = samples.sources if other.sources else None
    return list(zip(families or unused, samples.ids, sources or unused, strict=True))


def _shown(key: _Key) -> str:
    return quoted(" ".join(filter(None, key)))


def _has_families(samples: Samples) -> bool:
    """PLINK writes 0 where there are none."""
    return not {"0", None}.issuperset(samples.families or ())


def _refuse_repeats(samples: Samples, other: Samples) -> None:
    """Refuse samples that the `other` file could not tell apart."""

    def repeated(side: Samples) -> list[tuple[_Key, int]]:
        keys = zip(_keys(samples, side), samples.visits or repeat(0), strict=False)
        counts = Counter(key for key, visit in keys if key[1] is not None and not visit)
        return [(key, count) for key, count in counts.most_common(1) if count > 1]

    for key, count in repeated(other):
        needed = "SID" if repeated(other._replace(families=samples.families)) else "FID"
        raise bad_file(
            f"{samples.path} has the sample ID {_shown(key)} {count} times.",
            "Make IDs unique." if repeated(samples) else f"Give {other.path} the column {needed}.",
        )


class _Keyed(NamedTuple):
    """A table's rows for each key, the keys of some samples, and the columns that hold them."""

    rows: dict[_Key, list[int]]
    wanted: list[_Key]
    columns: tuple[int, ...]


def _keyed(table: Table, samples: Samples, id_name: str | None) -> _Keyed:
    """By the ID, and by FID and SID where both files have them."""
    column = _find_ids(table, samples, id_name)
    family, source = ([j for j in table.candidates(n)[:1] if j != column] for n in ("FID", "SID"))
    families, sources = (table.labels(found[0]) if found else None for found in (family, source))
    labels = as_labels(table.texts(column), MISSING.difference(samples.ids)).to_pylist()
    offered = Samples(table.path, labels, families, sources=sources)
    _refuse_repeats(samples, offered)
    rows = defaultdict(list)
    for row, key in enumerate(_keys(offered, samples)):
        if key[1] is not None:
            rows[key].append(row)
    used = source if samples.sources else []
    return _Keyed(dict(rows), _keys(samples, offered), (column, *family, *used))


def count_visits(table: Table, samples: Samples, id_name: str | None) -> list[int]:
    """How many rows the table has for each sample."""
    rows, wanted, _ = _keyed(table, samples, id_name)
    return [len(rows.get(key, ())) for key in wanted]


def _check_visits(table: Table, samples: Samples, keyed: _Keyed, remedy: str | Message) -> None:
    """A sample may have one row for all its visits, or one for each."""
    counts = Counter(keyed.wanted)
    for key, rows in keyed.rows.items():
        if len(rows) > 1 and (samples.visits is None or counts[key] not in (0, len(rows))):
            raise bad_file(
                f"{table.cell(rows[1], keyed.columns[0])}, repeats the sample ID {_shown(key)} of "
                f"{table.place(rows[0])}.",
                "Give each sample one row, or as many as it has phenotypes."
                if samples.visits
                else remedy,
            )


def match_rows(
    table: Table,
    samples: Samples,
    id_name: str | None,
    remedy: str | Message = "Give each sample one row.",
) -> MatchedTable:
    """Find the table's row for each sample. `remedy` is the advice if the table repeats a
    sample."""
    row_of, wanted, (column, *family) = keyed = _keyed(table, samples, id_name)
    _check_visits(table, samples, keyed, remedy)
    found = zip(
        (row_of.get(key, [ABSENT]) for key in wanted), samples.visits or repeat(0), strict=False
    )
    rows = np.array([options[visit % len(options)] for options, visit in found], dtype=np.intp)
    ids = {key[1] for key in row_of}
    strays = [key for key in wanted if key not in row_of and key[1] in ids]
    matched = int(np.count_nonzero(rows != ABSENT))
    path, other = table.path, samples.path
    further = "FID or SID" if strays and strays[0][2] else "FID"
    if strays and not matched:
        raise bad_file(
            f"{path} has the IIDs of {other}, but another {further}, as for {_shown(strays[0])}.",
            "Correct that column, or remove it.",
        )
    if not matched:
        raise bad_file(
            f"No ID in column {table.names[column]!r} of {path} is in {other}, which has "
            f"{_examples(samples)}",
            Message.of(
                "Spell the IDs alike. If they are in another column, name it with {try:id}."
            ),
        )
    if spare := len(rows) - matched:
        note_reading(
            f"Left out {counted(spare, 'sample')} of {other} not in {path}.",
            f"For {len(strays)}, the IID is there with another {further}." if strays else "",
        )
    if samples.is_whole and (spare := len(table) - len(set(rows.tolist()) - {ABSENT})):
        note_reading(f"Left out {counted(spare, 'row')} of {path} not in {other}.")
    return MatchedTable(table, rows, (column, *family))


class _Origin(NamedTuple):
    """Where a column of a joined table comes from."""

    table: Table
    rows: Indices
    column: int

    def texts(self) -> pa.ChunkedArray:
        return self.table.texts(self.column).take(self.rows)

    def repeats(self, other: "_Origin") -> bool:
        return other.table is not self.table and bool(self.texts().equals(other.texts()))


@dataclass(frozen=True, eq=False)
class _JoinedTable(Table):
    """Several tables side by side. A message refers to a cell by the file that the cell came
    from."""

    origins: Sequence[_Origin] = ()

    def cell(self, row: int, column: int) -> str:
        origin = self.origins[column]
        return origin.table.cell(int(origin.rows[row]), origin.column)


def join(matches: Sequence[MatchedTable]) -> MatchedTable:
    """One table of the samples that all have. The first keeps its columns, in their places."""
    first = matches[0]
    if len(matches) == 1:
        return first
    is_matched = np.all([match.rows != ABSENT for match in matches], axis=0)
    paths = " with ".join(dict.fromkeys(match.table.path for match in matches))
    if not is_matched.any():
        raise bad_file(f"No sample is left after matching {paths}.", "Check their IDs.")
    origins: list[_Origin] = []
    by_name: dict[str, _Origin] = {}
    blocks = []
    for match in matches:
        table, rows, columns = match.table, match.rows[is_matched], []
        for column, name in enumerate(table.names):
            origin = _Origin(table, rows, column)
            earlier = by_name.setdefault(name, origin)
            if match is first or not (column in match.keys or origin.repeats(earlier)):
                origins.append(origin)
                columns.append(column)
        block = np.ix_(rows, np.array(columns, dtype=np.intp))
        hidden = np.broadcast_to(table.is_hidden, table.numbers.shape)
        blocks.append((table.numbers[block], table.is_word[block], hidden[block]))
    numbers, is_word, is_hidden = (np.hstack(parts) for parts in zip(*blocks, strict=True))
    placed = list(enumerate(origins))
    joined = _JoinedTable(
        paths,
        [table.names[column] for table, _, column in origins],
        numbers,
        is_word,
        texts=lambda column: origins[column].texts(),
        place=lambda row: first.table.place(int(origins[0].rows[row])),
        categorical=frozenset(j for j, (t, _, column) in placed if column in t.categorical),
        readings={j: t.readings[column] for j, (t, _, column) in placed if column in t.readings},
        is_hidden=is_hidden,
        origins=origins,
    )
    return MatchedTable(joined, np.where(is_matched, np.cumsum(is_matched) - 1, ABSENT), first.keys)
