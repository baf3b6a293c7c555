"""Finds the periods of a file that is scored piece by piece, as a model's own were read."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.periods import Calendar, Timeline, read_timeline
from credit_bench.errors import InputError
from credit_bench.files.chunk import Chunk, Places, as_text
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import typed_table

NO_TIME = -1


@dataclass
class TimeCells:
    """Numbers the different cells of a time column.

    They are read together at the end, since one can settle another's order of day and month.
    """

    name: str
    reading: Reading
    calendar: Calendar | None

    def __post_init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._lines: list[int] = []  # on which each stands first
        self._word = "row"

    def is_in(self, chunk: Chunk) -> bool:
        return bool(matching(self.name, chunk.frame))

    def add(self, chunk: Chunk) -> np.ndarray:
        """Returns the number of each row's cell. A file that lacks the column has no times."""
        if not self.is_in(chunk):
            return np.full(len(chunk.frame), NO_TIME, np.int32)
        column = chunk.frame[matching(self.name, chunk.frame)[0]]
        cell, distinct = pd.factorize(column)
        _, first_rows = np.unique(cell, return_index=True)
        firsts = chunk.places.at(first_rows[len(first_rows) - len(distinct) :])
        self._word = firsts.word
        numbers = []
        for text, line in zip(
            as_text(pd.Series(distinct)), np.asarray(firsts.numbers), strict=True
        ):
            if text not in self._numbers:
                self._numbers[text] = len(self._lines)
                self._lines.append(line)
            numbers.append(self._numbers[text])
        return np.array([*numbers, NO_TIME], np.int32)[cell]

    def column(self) -> tuple[pd.Series, Places]:
        """Returns the cells as a typed column, in the order of their numbers."""
        cells = pd.DataFrame({self.name: list(self._numbers)}, dtype="str")
        table = typed_table(Chunk(cells, places=Places(self._word, self._lines)), self.reading)
        table.require_for_role([self.name])
        return table.frame[self.name], table.places

    def timeline(self) -> Timeline:
        column, places = self.column()
        return read_timeline(column, places=places, learnt=self.calendar)


def rows_of_period(chunks: Iterable[Chunk], times: TimeCells | None, period: str) -> np.ndarray:
    """Marks the rows of the period that --as-of names."""
    if times is None:
        raise InputError(
            "--as-of needs the column of periods, and the model has none. Name it with --time."
        )
    cells = []
    for chunk in chunks:
        resolve(times.name, chunk.frame, "time")
        cells.append(times.add(chunk))
    timeline = times.timeline()
    wanted = timeline.distinct().period_named(period, "--as-of")
    return np.append(timeline.period_numbers == wanted, False)[np.concatenate(cells)]
