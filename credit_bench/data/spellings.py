"""The ways in which programs write dates as numbers. Each gives no date for other numbers."""

from collections.abc import Callable

import numpy as np

from credit_bench.files.dates import from_digits

_DAY = 86_400  # seconds


def _counted(numbers: np.ndarray, start: str, seconds: float, first: int, last: int) -> np.ndarray:
    """Each number counts units of this many `seconds`, and its year lies from `first` to `last`."""
    origin = np.datetime64(start, "s")
    low, high = ((np.datetime64(str(year), "s") - origin).astype(float) for year in (first, last))
    passed = np.round(numbers * seconds)
    is_date = (passed >= low) & (passed <= high)
    dates = origin + np.where(is_date, passed, 0).astype("timedelta64[s]")
    return np.where(is_date, dates, np.datetime64("NaT"))


def _unix(numbers: np.ndarray) -> np.ndarray:
    """Seconds, or thousandths, millionths or billionths of them, as their size shows."""
    thousands = np.floor((np.log10(max(numbers.max(), 1)) - 8) / 3)
    return _counted(numbers, "1970", 1000.0 ** -max(thousands, 0), 1974, 2100)


def _digits(numbers: np.ndarray) -> np.ndarray:
    """Such as 930705 or 19930705."""
    is_long = numbers.max() > 60_000  # smaller ones are a spreadsheet's
    return from_digits(np.where(is_long & (numbers < 1e8), numbers, 0)).astype("datetime64[s]")


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """Months such as 202006 beside days such as 20200701."""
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
    "spreadsheet": lambda numbers: _counted(numbers, "1899-12-30", _DAY, 1955, 2064),
    "mixed": _mixed,
    "digits": _digits,
    "unix": _unix,
    "mmyyyy": _month_first,
    "yymm": _short_months,
    "r": lambda numbers: _counted(numbers, "1970", _DAY, 1970, 2064),
    "sas": lambda numbers: _counted(numbers, "1960", _DAY, 1960, 2064),
}
