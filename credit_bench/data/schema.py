"""Describes the columns that a model reads, with what they meant in training."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from credit_bench.data.periods import Calendar
from credit_bench.errors import in_digits

UNSEEN = -1.0
FAR_FACTOR = 3  # a number this many times past the end of training is far outside


class Variable(BaseModel):
    """A number, or with `levels` a category, held as the position of its level."""

    name: str
    label: str
    levels: list[str] | None = None
    codes: dict[str, str] = {}  # from SPSS or Stata: the stored code of each level
    blanks: list[str] = []  # words that counted as missing in training
    unit: str = ""
    # The median size, to tell 83.7 from 0.837 where only one file has percent signs.
    typical: float = 0.0
    formula: str | None = None
    # Codes that the training file declared as missing.
    missing_ranges: list[tuple[float, float]] = []
    # The next three are None where they are not known.
    had_blanks: bool | None = None
    # Size other than 0, rounded down to one digit so that it is no borrower's.
    smallest: float | None = None
    largest: float | None = None  # size, rounded up
    special: list[float] = []  # codes with a meaning, which are no amounts
    change_of: str | None = None  # the variable whose change since the previous period this is
    is_relative: bool = False  # whether that change is a share of the previous value
    # The range in training, rounded outwards so that its ends are no borrower's values.
    span: tuple[float, float] | None = None

    def show(self, value: float) -> str:
        """Returns one value in words, for a message or a page."""
        if np.isnan(value):
            return "missing"
        if self.levels is not None:
            return "a category not seen in training" if value == UNSEEN else self.levels[int(value)]
        if value in self.special:
            return f"the code {value:.15g}"
        if self.unit == "%":
            return f"{in_digits(value * 100)}%"
        return in_digits(value)

    def is_usual_size(self, values: np.ndarray) -> np.ndarray:
        """Marks the numbers of a size that training had. Without that knowledge, none is marked."""
        if self.smallest is None or self.largest is None:
            return np.zeros(len(values), bool)
        return (np.abs(values) >= self.smallest) & (np.abs(values) <= self.largest)

    def is_far_outside(self, values: np.ndarray) -> np.ndarray:
        """Marks values past the span by half its width, and by a factor, as long tails need."""
        if self.span is None:
            return np.zeros(len(values), bool)
        low, high = self.span
        margin = high / 2 - low / 2
        least = min(low - margin, low / FAR_FACTOR, low * FAR_FACTOR)
        most = max(high + margin, high / FAR_FACTOR, high * FAR_FACTOR)
        return ((values < least) | (values > most)) & ~self.is_code(values)

    def is_code(self, values: np.ndarray) -> np.ndarray:
        return np.isin(values, self.special)

    def measured(self, values: np.ndarray) -> np.ndarray:
        """Returns the values, with blanks in place of the special codes."""
        return np.where(self.is_code(values), np.nan, values) if self.special else values

    @property
    def is_own_number(self) -> bool:
        """Tells whether it is a column of numbers, and no category or worked out from others."""
        return self.levels is None and self.formula is None and self.change_of is None


class History(BaseModel):
    """How a row's previous period is found."""

    group: str
    time: str
    calendar: Calendar
    date_order: Literal["dmy", "mdy"] | None = None


class Schema(BaseModel):
    """All that a model knows about its columns."""

    inputs: list[Variable]  # read from the file; some may only feed a ratio
    variables: list[Variable]  # what models see
    ids: list[str] = []
    missing: list[str] = []
    decimal: str | None = None  # the training file's mark
    history: History | None = None

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def columns_read(self) -> list[str]:
        names = [variable.name for variable in self.inputs]
        if self.history:
            names += [self.history.group, self.history.time]
        return list(dict.fromkeys(names))

    def named(self, name: str | None) -> Variable:
        return self.variables[self.names.index(name or "")]
