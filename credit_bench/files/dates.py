"""Reads dates in their usual spellings, and as the numbers that programs write for them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

LAST_SHORT_YEAR = 2039  # a two-digit year is read as 1940 to this
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = (
    r"(?:[ T:]+(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?)?"
    r"(?(hour) ?(?:Z|[A-Z]{3,4})? ?(?:[-+]\d\d(?::?\d\d)?)?(?: ?\[?[A-Z]+/[\w/]+\]?)?)"
)
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_LONG_YEAR = r"(?P<year>(?:1[789]|2[0129]|[3-9]9)\d\d|000[01]|4712|[3-9]000)"
_WEEKDAY = r"(?:[a-z]+, )?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_LONG_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<next>\d\d?)[-/.]{_YEAR}{_TIME}",
        rf"{_LONG_YEAR}[-/](?P<month>\d\d)",
        rf"(?P<month>0[1-9]|1[0-2])[-/]{_LONG_YEAR}",
        rf"(?P<month>[1-9])/{_LONG_YEAR}",
        rf"{_WEEKDAY}{_DAY}[-. /]*{_NAME}[- /]*{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[- /]*{_DAY},? {_YEAR}{_TIME}",
        rf"{_NAME}[- /]*{_YEAR}",
    )
]
# What databases and spreadsheets write for "no date", beside years outside these.
_STAND_INS = np.array(["1899-12-30", "1899-12-31", "1900-01-01", "2099-12-31"], "datetime64[D]")
FIRST_YEAR = 1800
LAST_YEAR = 2200
_NO_DATE = datetime(9999, 12, 31)
_MOST_STRAYS = 0.1  # of the cells; with more, the column is text
_GLANCE = 50  # the first cells, of which half must be dates
_FEWEST_DATES = 20
Parts = dict[str, str | None]
SECONDS_PER_DAY = 86_400


@dataclass
class Dates:
    """A column read as dates, with what is still open about it."""

    values: pd.Series
    strays: pd.Series  # cells that are no date
    # Cells whose day and month could be swapped, where nothing settles their order.
    swappable: pd.Series
    short_year: str | None  # a cell with a two-digit year


def _parts(cell: str) -> Parts | None:
    for form in _FORMS:
        if found := form.fullmatch(cell):
            return found.groupdict()
    return None


def is_date(cell: str) -> bool:
    return _parts(cell) is not None


def read_dates(text: pd.Series, order: str | None) -> Dates | None:
    """Reads text as dates, or returns None if it is none. Stand-ins for "no date" stay in it."""
    glance = text.dropna().iloc[:_GLANCE]
    if glance.empty or sum(map(is_date, glance)) < len(glance) / 2:
        return None
    codes, distinct = pd.factorize(text)
    parts = [_parts(cell) for cell in distinct]
    proven = {shown for each in parts if each and (shown := _order_shown(each))}
    if len(proven) == 1:
        order = proven.pop()
    moments = [each and _moment(each, order) for each in parts]
    values = pd.Series(pd.array([*moments, None], "datetime64[us]")[codes], text.index)
    strays = text[values.isna() & text.notna()]
    if len(strays) > _MOST_STRAYS * text.count():
        return None
    open_order = [not order and each is not None and _is_swappable(each) for each in parts]
    swappable = text[np.array([*open_order, False])[codes]]
    has_short_year = [each is not None and len(each["year"] or "") == 2 for each in parts]
    return Dates(values, strays, swappable, next(iter(distinct[has_short_year]), None))


def _number(parts: Parts, name: str, absent: int = 0) -> int:
    return int(parts.get(name) or absent)


def _order_shown(parts: Parts) -> str | None:
    """Returns the order of day and month that one date proves, if it does."""
    if "first" not in parts:
        return None
    if _number(parts, "next") > 12:
        return "mdy"
    return "dmy" if _number(parts, "first") > 12 or parts["mark"] == "." else None


def _is_swappable(parts: Parts) -> bool:
    return _number(parts, "first") != _number(parts, "next")


def _moment(parts: Parts, order: str | None) -> datetime | None:
    year = _number(parts, "year")
    month = _number(parts, "month")
    day = _number(parts, "day", 1)
    if name := parts.get("name"):
        month = _MONTHS.index(name.lower()) + 1
    if "first" in parts:
        month = _number(parts, "first")
        day = _number(parts, "next")
        if month > 12 or (order == "dmy" and day <= 12):
            month, day = day, month
    if year == month == 0 or year == _NO_DATE.year:
        return _NO_DATE
    if len(parts["year"] or "") == 2:
        year += 2000 if 2000 + year <= LAST_SHORT_YEAR else 1900
    hour = _number(parts, "hour")
    if half := parts.get("half"):
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    seconds = float((parts.get("second") or "0").replace(",", "."))
    try:
        return datetime(
            year, month, day, hour, _number(parts, "minute"), int(seconds), int(seconds % 1 * 1e6)
        )
    except ValueError:
        return None


def stand_ins(dates: pd.Series) -> np.ndarray:
    """Marks the dates that mean "no date"."""
    days = dates.to_numpy().astype("datetime64[D]")
    outside = (dates.dt.year < FIRST_YEAR) | (dates.dt.year > LAST_YEAR)
    return outside.to_numpy() | np.isin(days, _STAND_INS)


def from_digits(numbers: np.ndarray) -> np.ndarray:
    """Reads numbers such as 930705 or 19930705 as dates. Other numbers give blanks."""
    year, month_and_day = np.divmod(numbers, 10_000)
    century = np.where(2000 + year <= LAST_SHORT_YEAR, 2000, 1900)
    year = np.where(year < 100, year + century, year)
    is_possible = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (numbers % 1 == 0) & (numbers > 0)
    digits = np.where(is_possible, 10_000 * year + month_and_day, 0).astype(np.int64)
    return pd.to_datetime(digits.astype(str), format="%Y%m%d", errors="coerce").to_numpy()


def are_digits_of_dates(distinct: np.ndarray) -> bool:
    """Tells whether all numbers are dates. Few amounts are, and 201001 to 201012 are months."""
    if len(distinct) < _FEWEST_DATES or (distinct % 100 <= 12).all():
        return False
    is_glance_dated = not np.isnat(from_digits(distinct[:_GLANCE])).any()
    return is_glance_dated and not np.isnat(from_digits(distinct)).any()


def _counted(numbers: np.ndarray, start: str, seconds: float, first: int, last: int) -> np.ndarray:
    """Reads counts of this many `seconds` since `start`, in the years from `first` to `last`."""
    origin = np.datetime64(start, "s")
    low, high = ((np.datetime64(str(year), "s") - origin).astype(float) for year in (first, last))
    passed = np.round(numbers * seconds)
    is_date = (passed >= low) & (passed <= high)
    dates = origin + np.where(is_date, passed, 0).astype("timedelta64[s]")
    return np.where(is_date, dates, np.datetime64("NaT"))


def _unix(numbers: np.ndarray) -> np.ndarray:
    """Reads seconds, or thousandths, millionths or billionths of them, as their size shows."""
    thousands = np.floor((np.log10(max(numbers.max(), 1)) - 8) / 3)
    return _counted(numbers, "1970", 1000.0 ** -max(thousands, 0), 1974, 2100)


def _digits(numbers: np.ndarray) -> np.ndarray:
    """Reads days such as 930705 or 19930705."""
    is_long = numbers.max() > 60_000  # smaller ones are a spreadsheet's
    return from_digits(np.where(is_long & (numbers < 1e8), numbers, 0)).astype("datetime64[s]")


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """Reads months such as 202006 beside days such as 20200701."""
    is_month = numbers < 1e6
    days = np.where(is_month, 100 * numbers + 1, numbers)
    return _digits(np.where((days > 1e7) & ~is_month.all(), days, 0))


def _month_first(numbers: np.ndarray) -> np.ndarray:
    month, year = np.divmod(numbers, 10_000)
    return _digits(np.where((year > 1900) & (month <= 12), 10_000 * year + 100 * month + 1, 0))


def _short_months(numbers: np.ndarray) -> np.ndarray:
    days = np.where(numbers < 10_000, 100 * numbers + 1, 0)
    return from_digits(days).astype("datetime64[s]")


SPELLINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "spreadsheet": lambda numbers: _counted(numbers, "1899-12-30", SECONDS_PER_DAY, 1955, 2064),
    "mixed": _mixed,
    "digits": _digits,
    "unix": _unix,
    "mmyyyy": _month_first,
    "yymm": _short_months,
    "r": lambda numbers: _counted(numbers, "1970", SECONDS_PER_DAY, 1970, 2064),
    "sas": lambda numbers: _counted(numbers, "1960", SECONDS_PER_DAY, 1960, 2064),
}
