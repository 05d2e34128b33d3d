"""From text in any encoding to UTF-8."""

from contextlib import suppress

from varsel._errors import bad_file, require
from varsel._messages import Message, quoted
from varsel._notes import note_reading

# What spreadsheets write. A few accents cannot tell one Latin code page from another, so only the
# commonest is offered.
_DETECTED = [
    *("utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251", "cp1253", "cp1255"),
    *("cp1256", "cp932", "cp949", "gb18030", "cp950"),
]
_NAME_IT = Message.of("Save it as UTF-8. If it has another encoding, give {try:encoding}.")


def _detected(data: bytes, name: str) -> str:
    """The text, with a note that shows how a word was read."""
    match = require("charset_normalizer", "cli").from_bytes(data, cp_isolation=_DETECTED).best()
    if match is None or "\0" in (text := str(match))[:100]:
        raise bad_file(f"{name} is not text, or not in an encoding that can be detected.", _NAME_IT)
    if not match.encoding.startswith("utf"):
        words = (
            word for line in text.splitlines() if not line.isascii() for word in line.split(",")
        )
        example = next((word for word in words if not word.isascii()), "")
        note_reading(
            f"Read {name} as {match.encoding}, as in {quoted(example)}.",
            Message.of("If not, give {arg:encoding}."),
        )
    return text


def _may_be_utf16(data: bytes) -> bool:
    return b"\0" in data[:4]


def _text(data: bytes, name: str, encoding: str | None) -> str:
    if encoding is None:
        with suppress(UnicodeDecodeError):
            if not _may_be_utf16(data):
                return data.decode()
        return _detected(data, name)
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        raise bad_file(f"{name} is not {encoding} text ({error}).", _NAME_IT) from error


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """The text without a byte-order mark, and with one kind of line end."""
    if encoding or not data.isascii() or _may_be_utf16(data):  # else it is spared two copies
        data = _text(data, name, encoding).removeprefix("\ufeff").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
