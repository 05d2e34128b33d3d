"""Dates as numbers of days."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from varsel._formats.tables.amounts import Reading
from varsel._messages import Message
from varsel._types import Floats

# That of spreadsheets, so that a date and its serial number are the same value.
_DAY_ZERO = np.datetime64("1899-12-30")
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
_NOTE = "dates, in days since 1899-12-30"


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
    days = (start.astype("datetime64[D]") - _DAY_ZERO).astype(np.float64) + day - 1
    length = ((start + 1).astype("datetime64[D]") - start).astype(np.float64)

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
    return Reading(values, _NOTE)
