"""The words that stand for numbers: amounts and dates.

People dress amounts with units, currencies, separators and accountants' signs. A date is read as a
number of days.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsel._formats.tables.cells import Decimal
from varsel._messages import Message, quoted
from varsel._types import Floats

_MAX_CHARACTERS = 64
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "−–’μ\u00a0\u202f\u2009\u3000", "--'µ    "
)
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|kr\.?|zł)"
_AMOUNT = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+])? ?(?P<currency>{_CURRENCY})? ?(?P<inner>[-(])?"
    r"(?P<digits>[.,]?\d(?:[\d.,']| (?=\d))*+)(?P<power>[eE][-+]?\d+)?(?P<close>[-)])?"
    r"(?P<gap> )?(?P<unit>[^\d\s()+\-<>.,:;/_#*?][^\s()+\-<>,:;]*)?(?P<last>[-)])?"
)
_UNIT = re.compile(
    rf"(?:{_CURRENCY}|%|‰|°[CF]?|℃|[kcdmµun]?(?:g|m|[lL]|s|mol)[23²³]?|[mµun]M|[kMGT]?(?:Hz|Wh?|Pa)"
    r"|[mk]?V|mA|k?J|[kKMGT]B|k?cal|I?U|pp[mb]|mmHg|bpm|rpm|mph|psi|bar|dB|lbs?|oz|ft|in|mi|ha|t"
    r"|h|d|y|(?:hr|min|sec|hour|day|week|wk|month|year|yr)s?)"
    r"(?:/\w+)*\.?"
)
_ORDINAL = re.compile(r"(?i)st|nd|rd|th|er|e|[ºª]|[ap]\.?m\.?")
_NUMBERS = {
    mark: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other}' ])(?:\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d*))?"
    )
    for mark, other in (".,", ",.")
}
_DOUBTFUL = re.compile(r"\d{1,3}[.,]\d{3}")
# That of spreadsheets, so that a date and its serial number are the same value.
DAY_ZERO = np.datetime64("1899-12-30")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = (
    r"(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:T|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|(?P<zone>[-+]\d\d)(?::?(?P<zone_minute>\d\d))?)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>[12]\d{3})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>[12]\d{3})-(?P<month>0\d|1[012])",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
        rf"(?P<first>\d\d?)/(?P<next>\d\d?)/{_YEAR}",
        r"(?P<first>\d\d?)-(?P<next>\d\d?)-(?P<year>\d{4})",
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]{{0,2}}{_YEAR}",
        rf"{_MONTH} {_DAY},? (?P<year>\d{{4}})",
        rf"{_MONTH}[- ](?P<year>\d{{4}})",
    )
]
_PIVOT_YEAR = 69  # as in POSIX: 69 is 1969, and 68 is 2068
_LONGEST_SPAN = 70 * 365
DATES_NOTE = "dates, in days since 1899-12-30"


class Reading(NamedTuple):
    """What the words of a column stand for.

    Attributes
    ----------
    values
        One for each word, and NaN for those that stay words.
    note
        How they were read, if the user should know.
    doubt
        Why some stay words and what to do, without the full stop.
    are_classes
        Whether the column is better taken as categorical, where there is the choice.
    """

    values: Floats
    note: str = ""
    doubt: Message | None = None
    are_classes: bool = False


class _Amount(NamedTuple):
    value: float
    unit: str
    is_unit: bool  # as opposed to the end of a label such as 2B
    is_grouped: bool
    is_doubtful: bool  # as 1,234 is


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text.translate(_PLAIN_FORMS)))


def _split(text: str) -> re.Match[str] | None:
    return _AMOUNT.fullmatch(text.translate(_PLAIN_FORMS)) if len(text) <= _MAX_CHARACTERS else None


def is_measurement(text: str) -> bool:
    """Whether a text is a number, with either decimal mark and at most a well-known unit."""
    parts = _split(text)
    if parts is None or (parts["unit"] and not is_unit(parts["unit"])):
        return False
    return any(number.fullmatch(parts["digits"]) for number in _NUMBERS.values())


def _parse(text: str, mark: str) -> _Amount | None:
    parts = _split(text)
    number = parts and _NUMBERS[mark].fullmatch(parts["digits"])
    if not parts or not number:
        return None
    signs = "".join(filter(None, parts.group("open", "sign", "inner", "close", "last")))
    suffix, currency = parts["unit"] or "", parts["currency"] or ""
    if signs not in ("", "+", "-", "()") or _ORDINAL.fullmatch(suffix):
        return None
    whole = number["whole"].replace(number["gap"] or " ", "")
    value = float(f"0{whole}.{number['fraction'] or 0}{parts['power'] or ''}")
    is_dollars = mark == "." and currency.endswith(("$", "£"))
    return _Amount(
        value=-value if signs in ("-", "()") else value,
        unit=currency + suffix,
        is_unit=not suffix or bool(parts["gap"] or number["fraction"]) or is_unit(suffix),
        is_grouped=bool(number["gap"]),
        is_doubtful=bool(number["gap"] and _DOUBTFUL.fullmatch(number[0])) and not is_dollars,
    )


def _kind(unit: str) -> str:
    """One spelling for 1 year and 2 years."""
    return unit.removesuffix("s") if len(unit) > 2 else unit


def _trusts_separators(amounts: list[_Amount], bare: Floats, decimal: Decimal) -> bool:
    """Whether 1,234 is over a thousand, and not a slip into the other decimal mark."""
    if decimal.is_stated or any(a.is_grouped and not a.is_doubtful for a in amounts):
        return True
    others = np.append(bare, [a.value for a in amounts if not a.is_grouped])
    return decimal.is_evident and bool(np.all((others == others.round()) & (abs(others) < 1000)))


def read_amounts(words: Sequence[str], bare: Floats, decimal: Decimal) -> Reading | None:
    """The distinct words of a column as numbers in one unit, or None if they are labels.

    `bare` holds the plain numbers of the same column.
    """
    parsed = [_parse(word, decimal.mark) for word in words]
    amounts = list(filter(None, parsed))
    if not amounts:
        return None
    units = Counter(_kind(a.unit) for a in amounts if a.unit)
    unit = units.most_common(1)[0][0] if units else ""
    example = next(a for a in amounts if _kind(a.unit) == unit)
    is_known = not unit or is_unit(example.unit)
    if not any(a.is_unit for a in amounts if _kind(a.unit) == unit):
        return None
    share = sum(_kind(a.unit) in ("", unit) for a in amounts) / len(words)
    if not is_known and share < 0.9:
        return None
    if share <= 0.5 and len(amounts) < len(words) and not len(bare) and len(words) > 2:
        return None  # such as "under 5 mg", "5 mg" and "over 5 mg"

    values = np.array([a.value if a and _kind(a.unit) in ("", unit) else np.nan for a in parsed])
    # 0.5 in a column with 50%, or 500 in one with 2 kg, may well be in another unit.
    has_bare = bare.any() or any(a.value and not a.unit for a in amounts)
    if unit and has_bare and not re.fullmatch(_CURRENCY, unit):
        advice = Message.of("Other numbers there have no unit. Give all the same")
        return Reading(values * np.nan, doubt=advice)
    doubt = None
    if len(units) > 1:
        doubt = Message.of(
            "Others there are in {unit}. Give all one unit", unit=quoted(example.unit)
        )
    is_doubtful = np.array([bool(a and a.is_doubtful) for a in parsed])
    if is_doubtful.any() and not _trusts_separators(amounts, bare, decimal):
        values[is_doubtful] = np.nan
    return Reading(values, f"numbers in {quoted(example.unit)}" * bool(unit), doubt)


def _fields(text: str) -> dict[str, str] | None:
    return next((m.groupdict() for form in _FORMS if (m := form.fullmatch(text))), None)


def is_date(text: str) -> bool:
    return _fields(text) is not None


def _days(fields: pd.DataFrame, is_day_first: bool) -> Floats:
    """NaN for a date that does not exist."""

    def number(name: str, default: object = 0) -> Floats:
        values = fields.get(name, pd.Series(index=fields.index)).to_numpy(
            np.float64, na_value=np.nan
        )
        return np.where(np.isnan(values), np.asarray(default), values)

    first, second = number("first", 1), number("next", 1)
    day = number("day", first if is_day_first else second)
    month, year = number("month", second if is_day_first else first), number("year")
    year = np.where(year >= 100, year, year + np.where(year < _PIVOT_YEAR, 2000, 1900))
    start = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = (start.astype("datetime64[D]") - DAY_ZERO).astype(np.float64) + day - 1
    length = ((start + np.timedelta64(1, "M")).astype("datetime64[D]") - start).astype(np.float64)

    half, hour = fields["half"].fillna("").str.lower().to_numpy(), number("hour")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    zone = number("zone") + np.copysign(number("zone_minute"), number("zone")) / 60
    days += (hour - zone + number("minute") / 60 + number("second") / 3600) / 24
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= length) & (hour <= 24)
    return np.where(exists, days, np.nan)


def read_dates(words: Sequence[str], order: str | None) -> Reading | None:
    """The distinct words of a column as days, or None unless most of them are dates.

    `order` is "day-first" or "month-first", for dates such as 01/02/2024.
    """
    found = {at: fields for at, word in enumerate(words) if (fields := _fields(word))}
    if 2 * len(found) < len(words):
        return None
    fields = pd.DataFrame(list(found.values()), dtype=object)
    if "month" in fields:
        named = {name: str(number) for number, name in enumerate(_MONTHS, 1)}
        fields["month"] = [named.get(str(month)[:3].lower(), month) for month in fields["month"]]
    orders = [order == "day-first"] if order else [True, False]
    readings = sorted((_days(fields, first) for first in orders), key=lambda d: np.isnan(d).sum())
    days, rival, values = readings[0], readings[-1], np.full(len(words), np.nan)
    if 2 * np.isnan(days).sum() > len(days):
        return None
    if np.isnan(days).sum() == np.isnan(rival).sum() and not np.array_equal(days, rival, True):
        doubt = Message.of(
            'The day or the month may come first. Give {arg:dates="day-first"} or '
            '{arg:dates="month-first"}'
        )
        return Reading(values, doubt=doubt)
    if (fields["year"].str.len() == 2).any() and np.nanmax(days) - np.nanmin(days) > _LONGEST_SPAN:
        doubt = Message.of("Its century is in doubt. Write the years with four digits")
        return Reading(values, doubt=doubt)
    values[list(found)] = days
    return Reading(values, DATES_NOTE)
