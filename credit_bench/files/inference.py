"""Decides what each column of a table holds: numbers, dates, true/false or text."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.config.settings import Reading
from credit_bench.errors import InputError, listing, plural, quoted
from credit_bench.files.chunk import (
    Chunk,
    Meaning,
    as_floats,
    as_text,
    finite_or_blank,
    read_words,
    with_lost_word,
)
from credit_bench.files.dates import (
    LAST_SHORT_YEAR,
    are_digits_of_dates,
    from_digits,
    read_dates,
    stand_ins,
)
from credit_bench.files.frames import LONGEST_EXACT
from credit_bench.files.identifiers import is_named_as_code
from credit_bench.files.numbers import BLANKS, GLANCE, Numbers, read_numbers, tidy, two_readings

_FEW_VALUES = 20  # up to here, numbers with a word among them (0, 1, 2, "3+") are categories

_MANY_STRAYS, _MOST_STRAY_WORDS = 0.05, 5  # past both, the words are no missing codes
_MOSTLY_NUMBERS = 0.8
_MOST_LOST_WORDS = 100

_EXACT_IN_A_FLOAT = 2**53
_PADDED_SHARE = 0.2  # of the cells; with more leading zeros than this, they are no accident
_FIXED_WIDTH_SHARE = 0.9
_SIX_DIGITS = 100_000  # the first number that has them


@dataclass
class Remarks:
    """What reading had to infer, lose or leave open. All but the first are by column."""

    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # an error as soon as the column is used
    # An error if the column has a role, such as the time.
    faults: dict[str, str] = field(default_factory=dict)


class ColumnReader:
    """Types one column, and fills in its meaning and the table's remarks."""

    def __init__(self, name: str, chunk: Chunk, reading: Reading, remarks: Remarks) -> None:
        self.meaning: Meaning = chunk.meaning(name).model_copy()
        self._name = name
        self._places = chunk.places
        self._reading = reading
        self._remarks = remarks

    def read(self, column: pd.Series, as_numbers: bool, as_category: bool) -> pd.Series | Numbers:
        """Returns the typed column, or `Numbers` that wait for the file's decimal mark."""
        if self.meaning.codes and not as_numbers:
            labelled = as_text(column).map(self.meaning.codes)
            # A few labelled values among amounts leave them amounts.
            if labelled.count() == column.count():
                self.meaning.is_category = True
                return read_words(labelled, self._reading.missing)
        was_category = self.meaning.is_category or isinstance(column.dtype, pd.CategoricalDtype)
        self.meaning.is_category = (as_category or was_category) and not as_numbers
        if self.meaning.is_category:
            column = with_lost_word(column, self.meaning)
            self.meaning.span = None
            self.meaning.lost_words = []
            return self._words(as_text(column))
        column = _with_own_type(column)
        if not as_numbers and (dates := self._short_dates(column)) is not None:
            return dates
        if types.is_numeric_dtype(column):
            return self._stored_numbers(column, as_numbers)
        if types.is_datetime64_any_dtype(column) and not as_numbers:
            return self._real_dates(column.dt.tz_localize(None))
        cells = as_text(column)
        numbers = self._forced_numbers(cells) if as_numbers else self._numbers(cells)
        return numbers or self._not_numbers(cells)

    def settled(self, numbers: Numbers, decimal: str | None) -> pd.Series:
        """Returns the numbers under their own decimal mark, or else under the file's."""
        if len(numbers.marks) == 1:
            (decimal,) = numbers.marks
        if numbers.if_comma is not None and not decimal:
            example = self._places.cell(numbers.ambiguous)
            self._remarks.doubts[self._name] = two_readings(self._name, example)
        values = finite_or_blank(numbers.with_mark(decimal or "."), self._reading.missing)
        if (self.meaning.unit or self.meaning.lost_words) and not np.isnan(values).all():
            self.meaning.span = float(np.nanmin(values)), float(np.nanmax(values))
        return _whole_if_possible(values)

    def _warn(self, message: str) -> None:
        self._remarks.warnings[self._name] = f"Column '{self._name}' {message}"

    def _short_dates(self, column: pd.Series) -> pd.Series | None:
        """Reads dates of six digits, such as 930705. Those of eight sort as they are."""
        if column.dtype.kind in "bM":
            return None
        glance = pd.to_numeric(column.iloc[:_FEW_VALUES].dropna(), errors="coerce")
        glance = pd.Series(as_floats(glance))
        if glance.empty or not glance.between(1, 10 * _SIX_DIGITS).all():
            return None
        is_padded = as_text(column.iloc[:_FEW_VALUES]).str.startswith("0").any()
        if glance.max() < _SIX_DIGITS and not is_padded:
            return None
        numbers = as_floats(pd.to_numeric(column, errors="coerce"))
        distinct = np.unique(numbers[column.notna()])
        if distinct[-1] >= 10 * _SIX_DIGITS or not are_digits_of_dates(distinct):
            return None
        self._remarks.notes.append(
            f"The numbers in '{self._name}', such as {distinct[-1]:06.0f}, are read as dates: "
            "year, month and day. If they are none, use --numeric."
        )
        return pd.Series(from_digits(numbers), column.index)

    def _stored_numbers(self, column: pd.Series, as_numbers: bool) -> pd.Series:
        if types.is_bool_dtype(column):
            return column
        values = as_floats(column)
        are_long_ids = types.is_integer_dtype(column) and (np.abs(values) >= LONGEST_EXACT).any()
        if are_long_ids and not as_numbers:
            return as_text(column)
        return _whole_if_possible(finite_or_blank(values, self._reading.missing))

    def _numbers(self, cells: pd.Series) -> Numbers | None:
        """Reads the cells as numbers, or returns None if they are text or codes."""
        sample = cells.dropna()
        glance = read_numbers(sample.iloc[:: max(len(sample) // GLANCE, 1)], self._reading.missing)
        if len(glance.strays) > np.isfinite(glance.values).sum():
            return None
        numbers = read_numbers(cells, self._reading.missing)
        known = numbers.values[np.isfinite(numbers.values)]
        if len(sample) and not len(known):
            return None  # only words such as None, which may be a category's level
        if (known[:1000] % 1 == 0).all() and self._is_code(cells):
            return None
        if len(numbers.units) > 1:
            self._warn(
                f"{self._mixed_units(numbers, cells)}, so it is read as text. To read it as "
                "numbers, use --numeric."
            )
            return None
        if len(numbers.strays) and self._strays_are_levels(numbers, known):
            return None
        return self._accepted(numbers, cells)

    def _forced_numbers(self, cells: pd.Series) -> Numbers:
        numbers = read_numbers(cells, self._reading.missing)
        if len(numbers.strays) and np.isnan(numbers.values).all():
            raise InputError(
                f"Column '{self._name}' is listed in --numeric, but holds no number: it has "
                f"{self._places.cell(numbers.strays)}. Take it off that list."
            )
        if len(numbers.units) > 1:
            self._warn(
                f"{self._mixed_units(numbers, cells)}. Its numbers are read without them, and not "
                "converted."
            )
        return self._accepted(numbers, cells)

    def _mixed_units(self, numbers: Numbers, cells: pd.Series) -> str:
        units = numbers.cell_units[numbers.cell_units != ""]
        other = cells[units.index[units != units.iloc[0]]]
        example = self._places.cell(other)
        return f"mixes the units {listing(sorted(numbers.units))} (it has {example})"

    def _is_code(self, cells: pd.Series) -> bool:
        """Tells a code by its length, or by zeros that pad it. A few stray zeros do not."""
        text = cells.str.strip()
        widths = text.str.len()
        if text[widths >= 16].str.fullmatch(r"-?\d{16,}").any():
            return True  # more digits than a float holds
        is_padded = text.str.startswith("0") & text.str.isdecimal() & (widths > 1)
        if not is_padded.any():
            return False
        widths = widths.dropna()
        is_usual = widths == widths.mode()[0]
        fixed_width = is_usual.mean() >= _FIXED_WIDTH_SHARE and is_usual[is_padded].all()
        example = self._places.cell(cells[is_padded])
        if is_named_as_code(self._name):
            return True
        if fixed_width or is_padded.sum() > _PADDED_SHARE * len(widths):
            self._warn(
                f"has leading zeros, such as {example}, so it is read as a code. If it is a "
                "measurement, use --numeric."
            )
            return True
        self._warn(
            f"has a few leading zeros, such as {example}, and is read as numbers. "
            "Confirm that with --numeric, or use --categorical if it is a code."
        )
        return False

    def _strays_are_levels(self, numbers: Numbers, known: np.ndarray) -> bool:
        share = len(numbers.strays) / (len(numbers.strays) + len(known))
        many_words = share > _MANY_STRAYS and numbers.strays.nunique() > _MOST_STRAY_WORDS
        if len(np.unique(known)) > _FEW_VALUES and not many_words:
            return False
        if 1 - share > _MOSTLY_NUMBERS:
            self._warn(
                f"holds numbers and also words, such as {self._places.cell(numbers.strays)}, so "
                "it is read as categories. List words that mean missing under --missing, or use "
                "--numeric."
            )
        return True

    def _accepted(self, numbers: Numbers, cells: pd.Series) -> Numbers:
        if len(numbers.strays):
            count = plural(len(numbers.strays), "cell")
            example = self._places.cell(numbers.strays)
            self._warn(f"holds numbers, but {count} counted as missing, such as {example}.")
        self._note_lost_words(cells, np.isnan(numbers.values))
        self.meaning.unit = next(iter(numbers.units)) if len(numbers.units) == 1 else ""
        if "%" in numbers.units:
            is_code = np.isin(numbers.values, self._reading.special_codes)
            bare = cells[(numbers.cell_units == "") & (np.abs(numbers.values) > 1) & ~is_code]
            if len(bare):
                self._remarks.doubts[self._name] = (
                    f"Column '{self._name}' has a percent sign in some cells only: it has "
                    f"{self._places.cell(bare)}. Add the sign to all cells, or to none."
                )
        return numbers

    def _note_lost_words(self, cells: pd.Series, is_blank: np.ndarray | pd.Series) -> None:
        if not is_blank.any():
            return
        lost = tidy(cells[is_blank].drop_duplicates()).fillna("")
        blanks = BLANKS | {word.lower() for word in self._reading.missing}
        plainly_blank = lost.str.lower().isin(blanks)
        if not plainly_blank.all():
            self.meaning.lost_words = lost[~plainly_blank].unique().tolist()[:_MOST_LOST_WORDS]
            self.meaning.had_blanks = bool(plainly_blank.any())

    def _words(self, cells: pd.Series) -> pd.Series:
        words = read_words(cells, self._reading.missing)
        if words.count() < cells.count():
            self._note_lost_words(cells, words.isna())
        return words

    def _not_numbers(self, cells: pd.Series) -> pd.Series:
        words = self._words(cells)
        if words.count() and words.dropna().str.lower().isin(["true", "false"]).all():
            flags = words.str.lower() == "true"
            return flags.astype("boolean").mask(words.isna()) if words.hasnans else flags
        dates = read_dates(words, self._reading.date_order)
        if dates is None:
            return words
        if len(dates.swappable):
            self._remarks.doubts[self._name] = (
                f"Column '{self._name}' holds dates such as {self._places.cell(dates.swappable)}, "
                "which could be day-first or month-first. Set --date-order (data.date_order) to "
                "dmy or mdy."
            )
        if len(dates.strays):
            count = plural(len(dates.strays), "cell")
            example = self._places.cell(dates.strays)
            self._warn(f"holds dates, but {count} counted as missing, such as {example}.")
            self._remarks.faults[self._name] = (
                f"Column '{self._name}' must hold dates, but has {example}. Correct that cell, or "
                "leave it blank."
            )
        if dates.short_year:
            self._remarks.notes.append(
                f"Two-digit years in '{self._name}', such as in {quoted(dates.short_year)}, are "
                f"read as {LAST_SHORT_YEAR - 99} to {LAST_SHORT_YEAR}."
            )
        return self._real_dates(dates.values)

    def _real_dates(self, dates: pd.Series) -> pd.Series:
        no_date = stand_ins(dates)
        if no_date.any():
            self._remarks.notes.append(
                f"In '{self._name}', stand-ins for no date, such as 9999-12-31, count as missing "
                f"({plural(int(no_date.sum()), 'cell')})."
            )
        return dates.mask(no_date)


def _with_own_type(column: pd.Series) -> pd.Series:
    """Gives Python objects the type that all have. Whole numbers do not pass through floats."""
    if column.dtype != object:
        return column
    if types.infer_dtype(column) in ("integer", "integer-na", "decimal"):
        return as_text(column)
    # The blanks of joined chunks of whole numbers would keep a column of floats as objects.
    return column.replace({pd.NA: None}).infer_objects()


def _whole_if_possible(values: np.ndarray) -> pd.Series:
    """Returns integers if no number has decimals, is blank, or is too long for a float."""
    is_whole = (values == np.floor(values)) & (np.abs(values) < _EXACT_IN_A_FLOAT)
    if len(values) and is_whole.all():
        values = values.astype(np.int64)
    return pd.Series(values, copy=False)
