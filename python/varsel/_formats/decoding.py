"""From text in any encoding to UTF-8."""

import codecs
import re
from collections import Counter
from itertools import islice

from varsel._errors import bad_file, require
from varsel._formats.unpacking import PEEK_CELLS
from varsel._messages import Message, quoted
from varsel._notes import note_reading

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_WESTERN = "cp1252"
# What Windows and its spreadsheets write, with the commoner first.
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp932", "cp949", "gb18030", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
)
_FOREIGN_CELL = re.compile(rb'(?<![^\t\r\n,;"])[^\t\r\n,;"\x80-\xff]*+[\x80-\xff][^\t\r\n,;"]*')
# Accents are scattered among plain letters, and a symbol does not stand inside a word.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[À-ÿ]{2}(?<![A-Za-z]..)(?![A-Za-z])|[¡-¿][a-zà-ÿ]{3}")
_SAMPLE_BYTES = 2**22
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every other byte of digits and delimiters is zero."""
    even, odd = data[:1000:2].count(0), data[1:1000:2].count(0)
    if max(even, odd) <= len(data[:1000]) / 4 or min(even, odd) > max(even, odd) / 10:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _read_as(cell: bytes, encoding: str) -> str | None:
    try:
        return cell.decode(encoding)
    except UnicodeDecodeError:
        return None


def _code_pages(cells: list[bytes]) -> list[str]:
    """The likeliest code pages of the cells that are not ASCII. The numbers would drown them."""
    sample = b" ".join(cells)
    western = _read_as(sample, _WESTERN)
    detect = require("charset_normalizer", "cli").from_bytes
    matches = list(detect(sample, cp_isolation=list(_CODE_PAGES), enable_fallback=False))
    if western is not None and not _NOT_WESTERN.search(western):
        # A few accents tell the detector little, so another Latin code page needs a clear lead.
        plain = [m for m in matches if _WESTERN in m.could_be_from_charset]
        if plain or not matches or len(sample) < 100:
            return [_WESTERN]
    ranks = {
        min(set(m.could_be_from_charset) & set(_CODE_PAGES), key=_CODE_PAGES.index): m
        for m in matches
        if set(m.could_be_from_charset) & set(_CODE_PAGES)
    }
    likely = [page for page, m in ranks.items() if m.chaos <= matches[0].chaos + 0.01]
    if len(likely) > 1 and ranks[likely[0]].coherence > ranks[likely[1]].coherence + 0.1:
        return likely[:1]
    return likely


def _not_text(error: UnicodeDecodeError, name: str, encoding: str) -> str:
    """The sentence that says where decoding failed."""
    before = error.object[: error.start].decode(encoding, "replace")
    line = before.count("\n") + before.count("\r") - before.count("\r\n") + 1
    kind, byte = encoding.removesuffix("-sig").upper(), error.object[error.start]
    return f"{name} is not {kind} text: line {line} has the byte 0x{byte:02x}."


def _guess(data: bytes, error: UnicodeDecodeError, name: str) -> str:
    """The text of a file that is not UTF-8, with a note on how it was read."""
    fault = _not_text(error, name, "utf-8")
    start = max(error.start - _SAMPLE_BYTES, 0)
    found = _FOREIGN_CELL.finditer(data, start, error.start + _SAMPLE_BYTES)
    cells = Counter(match[0] for match in islice(found, PEEK_CELLS))
    foreign = [cell for cell in cells if _read_as(cell, "utf-8") is None]
    if 2 * sum(cells[cell] for cell in foreign) < cells.total():
        note_reading(fault, f"Read such bytes as {_WESTERN}, and the rest as UTF-8.")
        return _ESCAPED_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode(_WESTERN, "replace"),
            data.decode("utf-8", "surrogateescape"),
        )
    pages = _code_pages(list(cells)) if foreign else []
    if len(pages) == 1 and (text := _read_as(data, pages[0])) is not None:
        example = quoted(foreign[0].decode(pages[0], "replace"))
        note_reading(
            f"Read {name} as {pages[0]}, as in {example}.",
            Message.of("If not, give {arg:encoding}."),
        )
        return text
    examples = [quoted(foreign[0].decode(page, "replace")) for page in pages[:4]]
    # Only our own names of code pages enter the template. The file's text stays among the values.
    options = [
        f'{{arg:encoding="{page}"}} (for {{examples[{k}]}})' for k, page in enumerate(pages[:4])
    ]
    advice = " or ".join(options) or '{arg:encoding="cp1252"}'
    remedy = "Save it as UTF-8, or name its encoding, as in " + advice + "."
    raise bad_file(fault, Message.of(remedy, examples=examples)) from error


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """The text without a byte-order mark, and with one kind of line end."""
    marked = (name for name, marks in _MARKS.items() if data.startswith(marks))
    encoding = next(marked, encoding or _unmarked_utf16(data))
    if encoding is None and data[:1000].count(0) > len(data[:1000]) / 4:
        raise bad_file(
            f"{name} is not text.",
            Message.of("Save the table as CSV. If it is text, give {try:encoding}."),
        )
    if encoding == "utf-8-sig":
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                remedy = Message.of(
                    "Save it as UTF-8. If it has another encoding, give {try:encoding}."
                )
                raise bad_file(_not_text(error, name, encoding), remedy) from error
            text = _guess(data, error, name)
        data = text.encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
