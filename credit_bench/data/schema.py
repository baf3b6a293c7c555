"""The columns that a model reads. Training, `score` and the served model all turn them into numbers here."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pydantic import BaseModel

from credit_bench.data.chunk import Chunk
from credit_bench.data.columns import as_text, finite_or_blank, read_words
from credit_bench.data.expressions import Expression
from credit_bench.data.layout import matching, resolve
from credit_bench.data.numbers import Numbers, read_numbers, two_readings
from credit_bench.errors import InputError, listing

UNSEEN = -1.0


def _spelling(level: str) -> str:
    """What is left of a category when case, leading zeros and a trailing stop or .0 are ignored."""
    return re.sub(r"^0*(\d+?)(?:[.,]0+)?$", r"\1", level).casefold().rstrip(".")


class Variable(BaseModel):
    """A number, or with `levels` a category, held as the position of its level."""

    name: str
    label: str
    levels: list[str] | None = None
    codes: dict[str, str] = {}  # from SPSS or Stata: the stored code of each level
    blanks: list[str] = []  # words that counted as missing in training
    unit: str = ""
    typical: float = 0.0  # the median size, to tell 83.7 from 0.837 where only one file has percent signs
    formula: str | None = None

    def level_numbers(self, column: pd.Series, missing: list[str]) -> np.ndarray:
        levels = self.levels or []
        exact = {level: position for position, level in enumerate(levels)}
        loose = {_spelling(level): position for level, position in exact.items()}
        loose |= {code: exact[level] for code, level in self.codes.items() if level in exact and code not in loose}
        rows, words = pd.factorize(read_words(column, missing, keep_na="NA" in exact))
        return np.array([*(exact.get(word, loose.get(_spelling(word), UNSEEN)) for word in words), np.nan])[rows]

    def show(self, value: float) -> str:
        if np.isnan(value):
            return "missing"
        if self.levels is not None:
            return "a category not seen in training" if value == UNSEEN else self.levels[int(value)]
        if self.unit == "%":
            return f"{value * 100:.4g}%"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def find_levels(column: pd.Series) -> list[str]:
    """Words that differ in case alone are one category. Short codes, such as Aa and AA, stay apart."""
    spellings: dict[str, str] = {}
    for word in column.value_counts().sort_index().sort_values(ascending=False, kind="stable").index:
        spellings.setdefault(word.casefold().rstrip(".") if len(word) > 2 else word, word)
    return sorted(spellings.values())


class Schema(BaseModel):
    inputs: list[Variable]  # read from the file; some may only feed a ratio
    variables: list[Variable]  # what models see
    ids: list[str] = []
    missing: list[str] = []

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]


class Conformer:
    """Reads chunks of one file against a schema, remembering its decimal mark and what was unfamiliar."""

    def __init__(self, schema: Schema, decimal: str | None = None) -> None:
        self.schema, self.rows = schema, 0
        self.unseen: Counter[str] = Counter()
        self.notes: dict[str, str] = {}
        self._decimal = decimal
        self._marks: set[str] = set()

    def matrix(self, chunk: Chunk) -> np.ndarray:
        """One row per borrower and one column per variable."""
        columns = self._find(chunk.frame)
        read = {variable.name: self._read(variable, columns[variable.name], chunk) for variable in self.schema.inputs}
        self._marks |= {mark for column in read.values() if isinstance(column, Numbers) for mark in column.marks}
        shown = next(iter(self._marks)) if len(self._marks) == 1 else None if self._marks else chunk.decimal
        values = {v.name: self._settle(v, read.pop(v.name), self._decimal or shown) for v in self.schema.inputs}
        x = np.empty((len(chunk.frame), len(self.schema.variables)), order="F")
        for position, variable in enumerate(self.schema.variables):
            if variable.formula is not None:
                values[variable.name] = Expression(variable.formula, values).values(values, len(x))
            x[:, position] = values[variable.name]
        self.rows += len(x)
        return x

    def _find(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        names = [variable.name for variable in self.schema.inputs]
        spare = [column for column in frame if column not in names]
        absent = [name for name in names if name not in frame and not matching(name, spare)]
        if absent:
            raise InputError(
                f"The model needs {'a column that is' if len(absent) == 1 else 'columns that are'} not in the data: "
                f"{listing(absent, 20)}. Add or rename; unknown values may be blank."
                + (f" Columns it does not use: {listing(spare)}." if spare else "")
            )
        return {name: frame[name if name in frame else resolve(name, spare, "model's input")] for name in names}

    def _read(self, variable: Variable, column: pd.Series, chunk: Chunk) -> Any:
        if variable.levels is not None:
            if (codes := chunk.codes.get(str(column.name))) and set(codes.values()) & set(variable.levels):
                column = as_text(column).replace(codes)
            levels = variable.level_numbers(column, self.schema.missing)
            self.unseen[variable.name] += int((levels == UNSEEN).sum())
            return levels
        if types.is_numeric_dtype(column):
            return Numbers(column.to_numpy(float, na_value=np.nan))
        numbers = read_numbers(as_text(column).reset_index(drop=True), self.schema.missing + variable.blanks)
        flags = numbers.strays.str.lower().map({"true": 1.0, "false": 0.0})
        if flags.hasnans:
            row = flags.index[flags.isna()][0]
            raise InputError(
                f"Column '{variable.name}' must hold numbers, but row {self.rows + row + 1:,} has "
                f"{numbers.strays[row][:60]!r}. Correct that cell, or leave it blank."
            )
        if len(flags):
            numbers.values[flags.index] = flags
        return numbers

    def _settle(self, variable: Variable, column: Any, decimal: str | None) -> np.ndarray:
        if not isinstance(column, Numbers):
            return column
        values = column.settled(decimal)
        if values is None:
            raise InputError(two_readings(variable.name, column.example))
        return self._in_training_units(variable, column, finite_or_blank(values, self.schema.missing))

    def _in_training_units(self, variable: Variable, column: Numbers, values: np.ndarray) -> np.ndarray:
        if variable.unit and (others := {unit for unit in column.units if unit != variable.unit}):
            raise InputError(
                f"Column '{variable.name}' is in {listing(sorted(others))}, but the model was trained on "
                f"{variable.unit}. Convert it, and write that unit or none."
            )
        if column.percent is not None and column.percent.any() and not variable.unit and variable.typical > 1:
            self.notes[variable.name] = f"'{variable.name}' had no percent signs in training: 5% is read as 5."
            return np.where(column.percent, values * 100, values)
        if variable.unit == "%":
            bare = np.abs(values if column.percent is None else values[~column.percent])
            bare = bare[bare > 0]
            if len(bare) and np.median(bare) > max(1, 15 * variable.typical):
                raise InputError(
                    f"Column '{variable.name}' held percentages in training, and here holds bare numbers such as "
                    f"{np.median(bare):g}. Add the percent sign, or divide by 100."
                )
        return values
