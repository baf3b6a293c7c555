"""What every file reader hands over."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pydantic import BaseModel

from credit_bench.errors import quoted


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


_NOTHING_KNOWN = Meaning()


@dataclass
class Places:
    """Where each row stands in its file, so that an error can point at a cell."""

    word: str = "row"
    numbers: Sequence[int] | np.ndarray | None = None  # from 1; None where they follow the position

    def of(self, position: int) -> str:
        return f"{self.word} {position + 1 if self.numbers is None else self.numbers[position]:,}"

    def cell(self, cells: pd.Series) -> str:
        """The first of some cells, whose index holds their positions."""
        value = "a blank" if pd.isna(cells.iloc[0]) else quoted(cells.iloc[0])
        return f"{value} on {self.of(cells.index[0])}"


@dataclass
class TextForm:
    """How a delimited file is written."""

    encoding: str
    separator: str
    lines_before_data: int


@dataclass
class Chunk:
    """Some rows as the file holds them, before their types are settled.

    They are numbered from 0.
    """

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
    form: TextForm | None = None

    @classmethod
    def at_places(cls, frame: pd.DataFrame, word: str) -> "Chunk":
        """From a frame whose index holds each row's line or row number."""
        return cls(frame.reset_index(drop=True), places=Places(word, frame.index))

    def meaning(self, name: str) -> Meaning:
        """Copy it before you change it."""
        return self.meanings.get(name) or _NOTHING_KNOWN
