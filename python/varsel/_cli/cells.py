"""What the text in a cell means: a number, a missing value or a word."""

import re
import unicodedata
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varsel._types import Flags, Floats

_MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", ".", "?"}
# Among words, these can be levels.
_MISSING_NUMBERS = {"-", "--", "–", "—", "na", "n.a.", "none", "missing", "\\n"}
_NOT_WORDS = pa.array(sorted(_MISSING_NUMBERS | {text.lower() for text in _MISSING}))
_TRUTH_VALUES = {"false": 0.0, "true": 1.0}

_MARKS = {"point": ".", "comma": ","}
_GROUP_MARKS = {"point": "[,' \u00a0\u202f]", "comma": "[.' \u00a0\u202f]"}
_PADDING = " \t\n\0\u00a0\u200b\u202f\u3000\ufeff"


def clean(text: str) -> str:
    """A name or a level without padding, and with one spelling of each accent."""
    return unicodedata.normalize("NFC", text.strip(_PADDING))


@lru_cache(maxsize=4096)
def as_label(text: str | None) -> str | None:
    """A level or an ID, the same whether it was saved as 1 or as 1.0. None is missing."""
    label = clean(text or "")
    return None if label in _MISSING else re.sub(r"^(-?\d+)\.0$", r"\1", label)


def _matches(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(texts, f"^[-+]?(?:{pattern})$", ignore_case=True)


def detect_decimal(cells: pa.Array, delimiter: str, path: Path) -> str:
    """The decimal mark that most cells show. Those like 1.234 or 1,234 show neither."""
    texts = pc.utf8_trim(pc.unique(cells), _PADDING)
    clear, doubtful = {}, {}
    for name, mark in _MARKS.items():
        marked = texts.filter(_matches(texts, rf"\d*[{mark}]\d+(e[-+]?\d+)?"))
        doubtful[name] = marked.filter(_matches(marked, r"[1-9]\d{0,2}.\d{3}"))
        clear[name] = len(marked) - len(doubtful[name])
    if clear["comma"] > clear["point"]:
        return "comma"
    if delimiter == ";" and not clear["point"] and len(doubtful["point"]):
        raise ValueError(
            f"In {path}, the point in {doubtful['point'][0].as_py()!r} may mark decimals or "
            "thousands. Give the decimal mark with --decimal point or --decimal comma."
        )
    return "point"


def parse_numbers(cells: pa.Array, decimal: str, grouped: bool) -> tuple[Floats, Flags]:
    """The value of each cell, or NaN, and which of the cells are words.

    With `grouped`, numbers may have thousands separators.
    """
    encoded = pc.dictionary_encode(cells.fill_null(""))
    texts = pc.replace_substring(pc.utf8_trim(encoded.dictionary, _PADDING), "−", "-")
    mark, gap = _MARKS[decimal], _GROUP_MARKS[decimal]
    if grouped:
        is_grouped = _matches(texts, rf"[1-9]\d{{0,2}}({gap}\d{{3}})+([{mark}]\d*)?")
        texts = pc.if_else(is_grouped, pc.replace_substring_regex(texts, gap, ""), texts)
    is_number = _matches(texts, rf"(\d+[{mark}]?\d*|[{mark}]\d+)(e[-+]?\d+)?|inf(inity)?")
    digits = pc.replace_substring(pc.if_else(is_number, texts, "nan"), mark, ".")
    values = np.array(digits.cast(pa.float64()))

    others = np.flatnonzero(np.isnan(values))
    lowered = pc.utf8_lower(texts.take(others))
    is_word = np.zeros(len(values), dtype=np.bool_)
    is_word[others] = ~np.array(pc.is_in(lowered, _NOT_WORDS))
    for text, value in _TRUTH_VALUES.items():
        found = others[np.array(pc.equal(lowered, text))]
        values[found], is_word[found] = value, False
    codes = np.asarray(encoded.indices)
    return values[codes], is_word[codes]
