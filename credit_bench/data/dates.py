"""Dates in their usual spellings."""

import re

import pandas as pd

_TIME = r"(?:[ T]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY_OR_MONTH_FIRST = rf"(\d\d?)([-/.])(\d\d?)[-/.](?:\d{{4}}|\d\d){_TIME}"
_YEAR_FIRST = rf"(?:1[89]|2[01])\d\d(?:[-/.]\d\d?[-/.]\d\d?{_TIME}|[-/]\d\d)"
_NAMED = (
    rf"(?:[a-z]+, )?(?:\d\d?(?:st|nd|rd|th)?[-. /]*)?{_MONTH}[- /]*(?:\d\d?(?:st|nd|rd|th)?,? )?\d\d(?:\d\d)?{_TIME}"
)
_DATE = re.compile(f"{_DAY_OR_MONTH_FIRST}|{_YEAR_FIRST}|{_NAMED}", re.IGNORECASE)


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def read_dates(text: pd.Series, order: str | None) -> tuple[pd.Series, str | None] | None:
    """The dates, and a cell whose day and month could be swapped if nothing settles them. None for other text."""
    if text.dropna().empty or not all(map(is_date, text.dropna().iloc[:20])):
        return None
    codes, distinct = pd.factorize(text)
    if not all(map(is_date, distinct)):
        return None
    swappable = [match for cell in distinct if (match := re.fullmatch(_DAY_OR_MONTH_FIRST, cell, re.IGNORECASE))]
    proven = {"dmy" for match in swappable if int(match[1]) > 12 or match[2] == "."}
    proven |= {"mdy" for match in swappable if int(match[3]) > 12}
    unsure = [match[0] for match in swappable if int(match[1]) != int(match[3])]
    order = next(iter(proven)) if len(proven) == 1 else order
    cells = pd.Series(distinct).str.replace(rf"(?i)^({_MONTH})[- /](\d\d)$", r"1 \1 \2", regex=True)
    day_first = cells.isin([match[0] for match in swappable]) & (order == "dmy")
    parts = [
        pd.to_datetime(cells[day_first == first], format="mixed", dayfirst=first, errors="coerce", utc=True)
        for first in (True, False)
    ]
    dates = pd.concat(parts).sort_index().dt.tz_localize(None)
    if dates.isna().any():
        return None
    return dates.reindex(codes).set_axis(text.index), (unsure[0] if unsure and not order else None)
