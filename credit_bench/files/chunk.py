"""A table as a reader hands it over, and its cells as text, whatever type they were stored in."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types
from pydantic import BaseModel

from credit_bench.errors import quoted
from credit_bench.files.numbers import BLANKS, is_among, tidy_text

TEXT = types.pandas_dtype("str")

_CODED_SHARE = 0.6  # of the other words are codes such as DE or XNAS, where NA is one too


class Meaning(BaseModel):
    """What is known of a column beside its values, from its file and from its typing."""

    label: str = ""
    codes: dict[str, str] = {}  # each stored code's label
    is_category: bool = False
    is_index: bool = False
    missing_ranges: list[tuple[float, float]] = []  # declared, from low to high
    missing_words: list[str] = []  # declared
    unit: str = ""
    lost_words: list[str] = []  # cells such as None or 3+ that became blanks
    had_blanks: bool = False  # beside those words
    # Of the numbers, to tell whether they have been changed since.
    span: tuple[float, float] | None = None


_NO_MEANING = Meaning()


@dataclass
class Places:
    """Where each row stands in its file, so that an error can point at a cell."""

    word: str = "row"
    numbers: Sequence[int] | np.ndarray | None = None  # from 1; None where they follow the position

    def at(self, positions: np.ndarray) -> "Places":
        """Returns the places of the rows at these positions."""
        if self.numbers is None:
            return Places(self.word, positions + 1)
        return Places(self.word, np.asarray(self.numbers)[positions])

    def of(self, position: int) -> str:
        """Returns a row's place in words, such as "line 12"."""
        return f"{self.word} {position + 1 if self.numbers is None else self.numbers[position]:,}"

    def cell(self, cells: pd.Series) -> str:
        """Describes the first of some cells, whose index holds their positions."""
        value = "a blank" if pd.isna(cells.iloc[0]) else quoted(cells.iloc[0])
        return f"{value} on {self.of(cells.index[0])}"


@dataclass
class Chunk:
    """Some rows as the file holds them, numbered from 0, before their types are settled."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    # By column: an error if it has a role, such as the time.
    faults: dict[str, str] = field(default_factory=dict)
    # The mark that the format implies, used only where no cell shows one.
    decimal: str | None = None
    meanings: dict[str, Meaning] = field(default_factory=dict)
    places: Places = field(default_factory=Places)
    # The `missing` setting under which it was read before.
    missing: list[str] = field(default_factory=list)
    parsed_elsewhere: bool = False  # by pandas or MLflow, which take words such as None for blanks

    def meaning(self, name: str) -> Meaning:
        """Returns what is known of a column. Copy it before you change it."""
        return self.meanings.get(name, _NO_MEANING)

    def at(self, positions: np.ndarray) -> "Chunk":
        """Returns some of its rows, in order."""
        if len(positions) == len(self.frame):
            return self
        frame = self.frame.iloc[positions].reset_index(drop=True)
        return replace(self, frame=frame, places=self.places.at(positions))


def _cell_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return _decoded(cell)
    if isinstance(cell, Decimal) and cell.is_finite() and cell == cell.to_integral_value():
        return str(int(cell))
    if isinstance(cell, np.float32):
        cell = float(str(cell))  # the decimal that it stands for
    if isinstance(cell, float | np.floating | Decimal):
        text = str(int(cell)) if float(cell).is_integer() else repr(float(cell))
        # A stored 1.234 is beyond doubt, and the extra zero keeps it so beside cells that are text.
        return text + "0" if text[-4:-3] == "." else text
    return str(cell)


def as_floats(column: pd.Series) -> np.ndarray:
    """Returns a column of numbers as floats, with NaN for blanks."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy(float)  # with no search for blanks, and no copy of floats
    return column.to_numpy(float, na_value=np.nan)


def _decoded(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", "replace")


def as_text(column: pd.Series) -> pd.Series:
    """Returns the cells as text. A whole number has no decimals, whatever its type."""
    if column.dtype == TEXT:
        return column
    if isinstance(column.dtype, pd.StringDtype) or types.is_integer_dtype(column):
        return column.astype("str")
    cells = column.to_numpy(object)
    known = ~pd.isna(cells)
    text = np.full(len(cells), None, object)
    text[known] = [_cell_text(cell) for cell in cells[known]]
    return pd.Series(text, column.index, name=column.name, dtype="str")


def read_words(
    column: pd.Series, missing: Collection[str] = (), keep_na: bool | None = None
) -> pd.Series:
    """Returns tidy text, with blanks for the words that mean missing.

    Unless `keep_na` decides it, NA stays only among short codes, where it is Namibia.
    """
    # In Arrow, since each step of pandas costs more than a served row's whole work.
    cells = pa.array(as_text(column).array, pa.large_string())
    distinct = pc.unique(cells).drop_null()
    words = tidy_text(distinct)
    if pc.any(pc.starts_with(words, '"')).as_py():  # a pattern is slow to compile
        words = pc.replace_substring_regex(words, r'^"([^"]*)"$', r"\1")
    is_blank = is_among(pc.utf8_lower(words), BLANKS | {word.lower() for word in missing})
    is_na = is_among(words, ["NA"])
    if keep_na is None and is_na.any():
        is_code = np.asarray(pc.match_substring_regex(words, "^([A-Z]{2}|[A-Z]{4})$"))
        others = is_code[~is_na & ~is_blank]
        keep_na = len(others) > 0 and others.mean() > _CODED_SHARE
    if not keep_na:
        is_blank = is_blank | is_na
    words = pc.if_else(is_blank, None, words)
    # Always a copy, since the reader's cells would hold on to the memory of all columns.
    return pd.Series(words.take(pc.index_in(cells, distinct)), column.index, dtype=TEXT)


def by_value(column: pd.Series, change: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Changes each different cell once, since a long panel repeats its ids and labels."""
    place, distinct = pd.factorize(column)
    changed = change(pd.Series(distinct, name=column.name))
    return pd.Series(changed.array.take(place, allow_fill=True), column.index, name=changed.name)


def with_lost_word(column: pd.Series, meaning: Meaning) -> pd.Series:
    """Puts back a word such as None that `read_table` took for a blank, if all blanks were it."""
    if len(meaning.lost_words) != 1 or meaning.had_blanks:
        return column
    return as_text(column).fillna(meaning.lost_words[0])


def finite_or_blank(
    values: np.ndarray, missing: Collection[str], ranges: Collection[tuple[float, float]] = ()
) -> np.ndarray:
    """Returns the values with blanks for infinities and for missing codes, such as -999."""
    lost = np.isinf(values)
    if missing:
        codes = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce")
        lost |= np.isin(values, codes.dropna().to_numpy(float))
    for low, high in ranges:
        lost |= (values >= low) & (values <= high)
    return np.where(lost, np.nan, values) if lost.any() else values
