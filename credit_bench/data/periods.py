"""Reads the time column as a calendar: what one period is, and which period each row is in."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api import types
from pydantic import BaseModel

from credit_bench.config.settings import PERIODS, Data, Period
from credit_bench.errors import InputError, listing
from credit_bench.files.chunk import Places, as_floats, by_value, read_words
from credit_bench.files.dates import FIRST_YEAR, LAST_YEAR, SECONDS_PER_DAY, SPELLINGS, read_dates

# How the numbers in `Timeline.time` stand for a month.
_Coded = Literal["yyyymmdd", "yyyymm", "yyyyq", "year.q", "year.hh", "year.qq", "year.mm"]
Form = Literal["days", "year", _Coded, "counter"]

_STEP_NAMES = {12: "year", 6: "half year", 3: "quarter", 1: "month"}


# Dates within fewer months could not be split in time, so there each day is a period.
_FEWEST_MONTHS = 4
_MOST_CHART_PERIODS = 36

# Among years, months or days written as numbers.
_NO_DATE = (0, 9999, 999912, 999999, 99991231, 99999999)
_MONTHS = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_WEEK = 7
_DAYS = {"day": 1, "week": _WEEK}
PERIODS_A_YEAR = {"day": 365.25, "week": 365.25 / _WEEK} | {k: 12 / n for k, n in _MONTHS.items()}
NEARLY_ALL = 0.9
_FIRST_DAY_NUMBER = 3650  # smaller numbers count periods, and not the days since 1960 or 1970
_UNMISTAKABLE = ("spreadsheet", "mixed", "digits", "unix")  # by their size alone
_RECENT_TIMES = 20
_YEAR = r"(?:19|20)\d\d"


class Calendar(BaseModel):
    """What one period is. `step` counts months, or the column's units where it is no calendar."""

    form: Form
    step: float
    in_months: bool = True
    spelling: str = ""  # how the column's numbers stand for dates, as a key of `SPELLINGS`
    days_moved: int = 0  # brings dates that lie on both sides of a month's end into one month

    @property
    def period_name(self) -> str:
        if self.in_months:
            return _STEP_NAMES[int(self.step)]
        if self.form == "days":
            return "day" if self.step == 1 else "week"
        return f"step of {self.step:g}"

    @property
    def periods_a_year(self) -> float | None:
        """Counts the periods of one year, which a counter does not tell."""
        if self.in_months:
            return 12 / self.step
        return PERIODS_A_YEAR["day"] / self.step if self.form == "days" else None

    def period_numbers(self, time: np.ndarray, form: Form | None = None) -> np.ndarray:
        """Numbers the periods, so that neighbours differ by 1. `form` is that of another file."""
        form = form or self.form
        if self.in_months and form != "counter":
            return np.floor(_months(time, form) / self.step)
        if form != self.form:
            return np.full(len(time), np.nan)  # a counter and a calendar cannot be compared
        return np.floor(np.round(time / self.step, 6))

    def label(self, number: float) -> str:
        """Returns the name of a period, such as 2020-Q3."""
        if not self.in_months:
            if self.form == "days":
                return f"{pd.Timestamp(number * self.step, unit='D'):%Y-%m-%d}"
            return f"{number * self.step:g}"
        year, month = divmod(int(number * self.step), 12)
        parts = {12: "", 6: f"-H{month // 6 + 1}", 3: f"-Q{month // 3 + 1}", 1: f"-{month + 1:02}"}
        return f"{year}{parts[int(self.step)]}"


def periods_a_year(calendar: Calendar | None, data: Data, by_name: bool = True) -> float | None:
    """Counts a year's periods. Of a counter or a duration, only --period or its name can tell."""
    if calendar and calendar.periods_a_year:
        return calendar.periods_a_year
    column = (data.time or data.end or "").casefold() if by_name else ""
    unit = data.period or next((each for each in PERIODS if each in column), None)
    return PERIODS_A_YEAR[unit] if unit else None


def horizon_unit(calendar: Calendar | None, data: Data) -> str:
    """Names what a horizon counts. Only --period can give a counter's step a length."""
    if data.period:
        return _STEP_NAMES[_MONTHS[data.period]] if data.period in _MONTHS else data.period
    return calendar.period_name if calendar and calendar.periods_a_year else "period"


@dataclass
class Timeline:
    """A time column as it was read. `time` orders the rows, and is blank where the column is."""

    time: np.ndarray
    calendar: Calendar
    words: pd.Series | None  # the cells as they were typed, unless they are dates

    @property
    def period_numbers(self) -> np.ndarray:
        return self.calendar.period_numbers(self.time)

    @property
    def spelt_as(self) -> str:
        """Returns the end of a sentence on its periods, if numbers were read as dates."""
        if not self.calendar.spelling:
            return ""
        first = pd.Timestamp(np.nanmin(self.time) - self.calendar.days_moved, unit="D")
        return f", and its numbers are read as dates from {first:%Y-%m-%d} on"

    def columns(self) -> dict[str, np.ndarray | pd.Series]:
        """Returns each row's time, its period's number and label, and its label in charts."""
        number = self.period_numbers
        labels = self._labels(number)
        charted = labels
        if self.calendar.in_months and labels.nunique() > _MOST_CHART_PERIODS:
            charted = pd.Series(number * self.calendar.step // 12).astype("Int64").astype("str")
        return {
            "time": self.time,
            "period": labels,
            "period_number": number,
            "chart_period": charted,
        }

    def part(self, at: slice | np.ndarray) -> "Timeline":
        """Returns the timeline of some of its rows."""
        words = None if self.words is None else self.words.iloc[at]
        return Timeline(self.time[at], self.calendar, words)

    def distinct(self) -> "Timeline":
        """Returns each of its times once, in order."""
        first = pd.Series(self.time).dropna().drop_duplicates().sort_values()
        return self.part(first.index.to_numpy())

    def label(self, number: float) -> str:
        """Returns the name of a period, as its rows have it."""
        numbers = self.period_numbers
        return next(iter(self._labels(numbers)[numbers == number]), self.calendar.label(number))

    def period_named(self, name: str, flag: str) -> float:
        """Returns the number of the period that the user has named with `flag`, also by a date."""
        numbers = self.period_numbers
        labels = self._labels(numbers)
        usual = {self.calendar.label(number): number for number in np.unique(numbers)}
        known = usual | dict(zip(labels, numbers, strict=True))
        if name in known:
            return float(known[name])
        day = read_dates(pd.Series([name], dtype="str"), None)
        if day and day.swappable.empty and self.calendar.form == "days":
            time = _days_of(day.values.to_numpy("datetime64[s]")) + self.calendar.days_moved
            (number,) = self.calendar.period_numbers(time)
            # A day stands for its period only if nothing else of that period comes after it.
            if number in numbers and self.time[numbers == number].max() < time[0] + 1:
                return float(number)
            if number in numbers:
                raise InputError(
                    f"{flag} names a day in the middle of {self.label(number)}. Name that period, "
                    "or the one before."
                )
        raise InputError(
            f"{flag} names the period '{name}', which the file lacks. Choose from: "
            f"{listing(labels.unique()[::-1], 20)}."
        )

    def last_whole_period(self) -> float:
        """Returns the last period, or the one before if the dates stop in the middle of it."""
        calendar = self.calendar
        times = np.unique(self.time[~np.isnan(self.time)])
        last = calendar.period_numbers(times[-1:])[0]
        if calendar.form == "counter" or len(times) < 2:
            return float(last)
        # The next time would have come after a wait such as the longest of late.
        if calendar.form == "days":
            wait = np.diff(times[-_RECENT_TIMES:]).max()
            following = calendar.period_numbers(times[-1:] + wait)[0]
        else:
            months = _months(times[-_RECENT_TIMES:], calendar.form)
            following = (months[-1] + max(np.diff(months).max(), 1)) // calendar.step
        return float(last if following > last else last - 1)

    def _labels(self, number: np.ndarray) -> pd.Series:
        codes, distinct = pd.factorize(number)
        if self.words is not None and self.words.nunique() == len(distinct):
            return self.words.reset_index(drop=True)
        labels = pd.array([self.calendar.label(each) for each in distinct], "str")
        return pd.Series(labels.take(codes, allow_fill=True))


def read_timeline(
    column: pd.Series,
    firm: np.ndarray | None = None,
    places: Places | None = None,
    period: Period | None = None,
    learnt: Calendar | None = None,
) -> Timeline:
    """Reads a time column. `period` is what the user has said, and `learnt` is a model's calendar.

    With `firm`, yearly accounts are seen as yearly although firms close their books in different
    months.
    """
    if types.is_datetime64_any_dtype(column):
        timeline = _of_dates(column.to_numpy("datetime64[s]"), firm, learnt)
    else:
        timeline = _of_numbers(column, firm, places or Places(), period, learnt)
    calendar = timeline.calendar
    is_dated = calendar.form not in ("counter", "year")
    if period and calendar.form != "counter":
        _set_period(calendar, period, str(column.name))
    # A model's horizon counts its own periods, and a short file cannot show their length.
    elif learnt and is_dated and (learnt.in_months or learnt.form == calendar.form):
        calendar.step, calendar.in_months = learnt.step, learnt.in_months
    return timeline


def periods_on(calendar: Calendar, column: pd.Series, places: Places | None = None) -> np.ndarray:
    """Numbers the periods of another column, or of a later file's, as this calendar does."""
    timeline = read_timeline(column, places=places, learnt=calendar)
    return calendar.period_numbers(timeline.time, _form_beside(calendar, timeline, column))


def _form_beside(calendar: Calendar, timeline: Timeline, column: pd.Series) -> Form:
    """A few numbers, such as 2020.1 alone, can look like another form than the calendar's."""
    if types.is_numeric_dtype(column) and calendar.form in ("counter", "year.q", "year.mm"):
        return calendar.form
    return timeline.calendar.form


def _set_period(calendar: Calendar, period: Period, name: str) -> None:
    calendar.in_months = period in _MONTHS
    if not calendar.in_months and calendar.form != "days":
        raise InputError(f"--period {period} needs dates, and '{name}' holds none. Remove it.")
    calendar.step = (_MONTHS | _DAYS)[period]


def _days_of(dates: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(dates), np.nan, dates.astype(float) / SECONDS_PER_DAY)


def _of_dates(dates: np.ndarray, firm: np.ndarray | None, learnt: Calendar | None) -> Timeline:
    days = _days_of(dates)
    moved = _days_to_move(np.unique(days[~np.isnan(days)]), learnt)
    calendar = _calendar(days + moved, "days", firm)
    calendar.days_moved = moved
    return Timeline(days + moved, calendar, None)


def _days_to_move(days: np.ndarray, learnt: Calendar | None) -> int:
    """Returns the shift that brings the dates of a monthly series into their right months.

    A month's last day may be rolled to a business day, and its first midnight written in UTC.
    """
    turns = _months(days + _WEEK, "days")
    is_near_turn = turns != _months(days - _WEEK, "days")
    if not len(days) or is_near_turn.mean() < NEARLY_ALL:
        return 0
    if learnt and learnt.days_moved:
        return learnt.days_moved
    is_before = is_near_turn & (turns != _months(days, "days"))
    is_series = len(np.unique(turns)) > 2 and len(days) < _WEEK * len(np.unique(turns))
    if not (is_series and is_before.any() and (is_near_turn & ~is_before).any()):
        return 0
    is_eve = _months(days + 0.5, "days") == turns
    return 1 if is_eve[is_before].all() else -_WEEK


def _of_numbers(
    column: pd.Series,
    firm: np.ndarray | None,
    places: Places,
    period: Period | None,
    learnt: Calendar | None,
) -> Timeline:
    words = by_value(column, read_words)
    if types.is_numeric_dtype(column):
        time = as_floats(column)
        dated = np.where(np.isin(time, _NO_DATE), np.nan, time)
        form = _form_of_numbers(np.unique(dated[~np.isnan(dated)]))
    else:
        time, form = _read_labels(words, str(column.name), places)
        dated = time
    codes, numbers = pd.factorize(dated)
    if spelling := _spelling_of(numbers, form, period, learnt):
        dates = np.append(SPELLINGS[spelling](numbers), np.datetime64("NaT", "s"))
        timeline = _of_dates(dates[codes], firm, learnt)
        timeline.calendar.spelling = spelling
        return timeline
    if form != "counter":
        time = dated
        words = words.mask(np.isnan(dated))
    return Timeline(time, _calendar(time, form, firm), words)


def _spelling_of(
    numbers: np.ndarray, form: Form, period: Period | None, learnt: Calendar | None
) -> str:
    """Returns the way of writing dates under which these numbers follow each other best, if any."""
    if not len(numbers) or (learnt and learnt.form == form and not learnt.spelling):
        return ""
    if form == "yyyymmdd" and period in _DAYS:
        return "digits"
    if form not in ("counter", "year") or (learnt and learnt.form == "counter"):
        return ""
    readings = {name: read(numbers) for name, read in SPELLINGS.items()}
    readings = {name: dates for name, dates in readings.items() if not np.isnat(dates).any()}
    if learnt and learnt.spelling in readings:
        return learnt.spelling
    if form == "year":  # as months, the years of one century would be one year
        is_months = "yymm" in readings and (period or np.ptp(numbers // 100) > 0)
        readings = {"yymm": readings["yymm"]} if is_months else {}
    elif numbers.min() < _FIRST_DAY_NUMBER and not period:
        readings = {name: dates for name, dates in readings.items() if name not in ("r", "sas")}
    usual = [name for name in readings if name in _UNMISTAKABLE or (period and name == "r")]
    fits = {name: _fit_of(_of_dates(dates, None, None)) for name, dates in readings.items()}
    if usual and numbers.min() >= _FIRST_DAY_NUMBER:
        choices = {usual[0]: fits[usual[0]]}
    else:
        plain = Timeline(numbers, _calendar(numbers, form, None), None)
        choices = {"": (_fit_of(plain)[0], 1.0)}
    choices |= {name: fit for name, fit in fits.items() if fit[0] > 0.5}
    return max(choices, key=choices.__getitem__)


def _fit_of(timeline: Timeline) -> tuple[float, float]:
    """Returns the shares of times that are adjacent periods, and that start or end a month."""
    steps = np.diff(np.sort(timeline.period_numbers))
    days = timeline.time - timeline.calendar.days_moved
    is_edge = _months(days - 1, "days") != _months(days + 1, "days")
    return float(np.mean(steps == 1)) if len(steps) else 0.0, float(is_edge.mean())


def _read_labels(words: pd.Series, name: str, places: Places) -> tuple[np.ndarray, Form]:
    """Reads labels such as 2020Q1, H2 2020, FY2020, 2020M03 and P7."""
    year = words.str.extract(f"({_YEAR})", expand=False).astype(float)
    rest = words.str.replace(_YEAR, "", n=1, regex=True)
    part = rest.str.extract(
        r"(?i)^[-/ ]*(?:FY)?[-/ ]*(?:[QHM]?(\d\d?)[QH]?)?[-/ ]*$", expand=False
    ).astype(float)
    unreadable = part.isna() & ~rest.str.fullmatch(r"(?i)(FY)? ?")
    dated = (year + part.fillna(0) / 100).mask(unreadable)
    time = dated.fillna(words.str.extract(r"^[A-Za-z]? ?(\d+)$", expand=False).astype(float))
    unread = words[time.isna() & words.notna()]
    if unread.size:
        raise InputError(
            f"The time column '{name}' must hold years, dates, quarters or numbers, but has "
            f"{places.cell(unread)}. Correct that cell, or leave it blank."
        )
    if dated.count() < time.count() or part.max() > 12:
        return time.to_numpy(), "counter"
    if rest.str.contains("[Qq]").any():
        return time.to_numpy(), "year.qq"
    if rest.str.contains("[Hh]").any():
        return time.to_numpy(), "year.hh"
    return time.to_numpy(), "year.mm" if part.count() else "year"


def _form_of_numbers(values: np.ndarray) -> Form:
    def holds_years(scale: int) -> bool:
        return bool(((values // scale >= FIRST_YEAR) & (values // scale <= LAST_YEAR)).all())

    def ends_within(digits: np.ndarray, last: int) -> bool:
        return bool(np.isin(np.round(digits, 6), np.arange(1, last + 1)).all())

    if not len(values):
        return "counter"
    if holds_years(1) and ends_within(values % 1 * 10, 4):
        return "year.q"
    if holds_years(1) and ends_within(values % 1 * 100, 12):
        return "year.mm"
    if holds_years(1):
        return "year"
    if holds_years(10) and ends_within(values % 10, 4):
        return "yyyyq"
    if holds_years(100) and ends_within(values % 100, 12):
        return "yyyymm"
    if holds_years(10_000) and ends_within(values // 100 % 100, 12):
        return "yyyymmdd"
    return "counter"


def _months(time: np.ndarray, form: Form) -> np.ndarray:
    """Counts months since the start of the year 0. A longer period stands at its first month."""
    if form == "days":
        dates = np.floor(np.nan_to_num(time)).astype("datetime64[D]")
        months = dates.astype("datetime64[M]").astype(float) + 12 * 1970
        return np.where(np.isnan(time), np.nan, months)
    if form == "year":
        return np.round(12 * time)  # 2020.25 is April
    # What makes the code a whole number, the base of its last part, and that part's length in
    # months.
    factor, base, length = {
        "yyyymmdd": (0.01, 100, 1),
        "yyyymm": (1, 100, 1),
        "yyyyq": (1, 10, 3),
        "year.q": (10, 10, 3),
        "year.hh": (100, 100, 6),
        "year.qq": (100, 100, 3),
        "year.mm": (100, 100, 1),
    }[form]
    year, part = np.divmod(np.round(time * factor), base)
    return 12 * year + length * np.maximum(part - 1, 0)


def _calendar(time: np.ndarray, form: Form, firm: np.ndarray | None) -> Calendar:
    known = ~np.isnan(time)
    if form == "counter":
        return Calendar(form=form, step=_own_step(np.unique(time[known])), in_months=False)
    months = _months(time[known], form).astype(int)
    distinct = np.unique(months)
    if form == "days" and len(distinct) < _FEWEST_MONTHS <= len(np.unique(np.floor(time[known]))):
        return Calendar(form=form, step=1, in_months=False)
    for step in (12, 6, 3):
        on_one_grid = not (np.diff(distinct) % step).any()
        if on_one_grid or (firm is not None and _firms_report_every(step, months, firm[known])):
            return Calendar(form=form, step=step)
    return Calendar(form=form, step=1)


def _own_step(distinct: np.ndarray) -> float:
    gaps = np.diff(distinct)
    if not len(gaps):
        return 1.0
    if (distinct % 1 == 0).all():
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    return float(f"{gaps.min():.6g}")


def _firms_report_every(step: int, months: np.ndarray, firm: np.ndarray) -> bool:
    """Tells whether most of a firm's rows follow each other at this step, and hardly any sooner."""
    gaps = steps_of(firm, months)
    gaps = gaps[gaps > 0]
    if len(gaps) < len(months) / 10:
        return False
    return bool(np.mean(gaps == step) > 0.5 and np.mean(gaps < step - 1) < 0.05)


def steps_of(firm: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Returns the number of periods from each row of a firm to its next."""
    order = np.lexsort((period, firm))
    steps = np.diff(period[order])[np.diff(firm[order]) == 0]
    return steps[~np.isnan(steps)]
