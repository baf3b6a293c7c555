"""Finds each row's previous period among the rows of one file, in whatever order they come."""

import io
from typing import IO

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.periods import read_timeline
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.data.schema import History, Schema, Variable
from credit_bench.errors import InputError
from credit_bench.files.chunk import Chunk, Places
from credit_bench.files.columns import as_text
from credit_bench.files.layout import matching
from credit_bench.files.table import typed_table

NO_ROW = -1
FIRST_OBSERVATION = (
    "history: no row of the previous period, so it is scored as a first observation."
)


def change_since(previous: np.ndarray, now: np.ndarray, variable: Variable) -> np.ndarray:
    """A relative change from 0 counts as 100%."""
    with np.errstate(all="ignore"):
        change = now - previous
        if variable.is_relative:
            change = np.where(previous == 0, np.sign(change), change / np.abs(previous))
    return np.where(np.isfinite(change), change, np.nan)


class PreviousRows:
    """`add` every chunk, then `link` once, and then `fill` any rows.

    It keeps a few numbers per row in memory. The values go to `store`, which may be a file.
    """

    def __init__(
        self, schema: Schema, history: History, reading: Reading, store: IO[bytes] | None = None
    ) -> None:
        self._schema = schema
        self._history = history
        self._date_order = reading.date_order or history.date_order
        self._store = store or io.BytesIO()
        self._changes = [j for j, each in enumerate(schema.variables) if each.change_of]
        self._sources = [
            schema.names.index(schema.variables[j].change_of or "") for j in self._changes
        ]
        self._firms: list[np.ndarray] = []
        self._times: list[np.ndarray] = []  # each row's place among `_time_cells`
        self._time_cells: dict[str, int] = {}
        self._lines: list[np.ndarray] = []
        self._word = "row"
        self._values = np.empty((0, 0))
        self.previous = np.empty(0, int)  # for each row, the position of its previous one

    def add(self, chunk: Chunk, x: np.ndarray) -> None:
        self._firms.append(firm_hashes(firm_names(_column(chunk, self._history.group))))
        cell, distinct = pd.factorize(_column(chunk, self._history.time))
        known = self._time_cells
        places = [known.setdefault(text, len(known)) for text in as_text(pd.Series(distinct))]
        self._times.append(np.array([*places, NO_ROW], np.int32)[cell])
        numbers = chunk.places.numbers
        self._lines.append(np.arange(1, len(x) + 1) if numbers is None else np.asarray(numbers))
        self._word = chunk.places.word
        self._store.write(self._measured(x).tobytes())

    def link(self) -> None:
        firm = np.concatenate(self._firms)
        places = Places(self._word, np.concatenate(self._lines))
        period = self._periods(np.concatenate(self._times), places)
        self._firms, self._times, self._lines = [], [], []
        keyed = np.flatnonzero((firm != 0) & ~np.isnan(period))
        order = keyed[np.lexsort((period[keyed], firm[keyed]))]
        same_firm = firm[order[1:]] == firm[order[:-1]]
        step = np.diff(period[order])
        self._refuse_repeats(order, same_firm & (step == 0), places)
        follows = same_firm & (step == 1)
        self.previous = np.full(len(firm), NO_ROW)
        self.previous[order[1:][follows]] = order[:-1][follows]
        self._values = self._stored().reshape(len(firm), len(self._changes))

    def values_before(self, rows: slice) -> np.ndarray:
        """One column per change: the value in the previous period, or a blank."""
        previous = self.previous[rows]
        return np.where((previous == NO_ROW)[:, None], np.nan, self._values[previous])

    def fill(self, x: np.ndarray, notes: pd.Series, start: int = 0) -> pd.Series:
        """Writes the changes into the rows from `start` on, and gives their notes with its own."""
        rows = slice(start, start + len(x))
        before = self.values_before(rows)
        for j, previous, now in zip(self._changes, before.T, self._measured(x).T, strict=True):
            x[:, j] = change_since(previous, now, self._schema.variables[j])
        is_first = self.previous[rows] == NO_ROW
        return notes.mask(is_first, (notes + " " + FIRST_OBSERVATION).str.lstrip())

    @property
    def warnings(self) -> list[str]:
        """A new borrower is ordinary, but a whole file of them is probably a mistake."""
        if not len(self.previous) or (self.previous != NO_ROW).any():
            return []
        history = self._history
        return [
            f"No row has its previous {history.calendar.period_name} in the data, so each is "
            f"scored as a first observation. Add each firm's previous row, with '{history.group}' "
            f"and '{history.time}'."
        ]

    def _measured(self, x: np.ndarray) -> np.ndarray:
        variables = self._schema.variables
        return np.column_stack([variables[j].measured(x[:, j]) for j in self._sources])

    def _stored(self) -> np.ndarray:
        if isinstance(self._store, io.BytesIO):
            return np.frombuffer(self._store.getbuffer())
        self._store.flush()
        return np.memmap(self._store, float, "r") if self._store.tell() else np.empty(0)

    def _periods(self, time: np.ndarray, places: Places) -> np.ndarray:
        """The distinct cells are read together, since one date can settle the order of another."""
        if not self._time_cells:
            return np.full(len(time), np.nan)
        name = self._history.time
        cells, first_rows = np.unique(time, return_index=True)
        firsts = Places(places.word, np.asarray(places.numbers)[first_rows[cells != NO_ROW]])
        chunk = Chunk(pd.DataFrame({name: list(self._time_cells)}, dtype="str"), places=firsts)
        table = typed_table(
            chunk, Reading(date_order=self._date_order, missing=self._schema.missing)
        )
        table.require([name])
        if name in table.remarks.faults:
            raise InputError(table.remarks.faults[name])
        calendar = self._history.calendar
        timeline = read_timeline(table.frame[name], places=firsts, learnt=calendar)
        form = timeline.calendar.form
        # A few numbers, such as 2020.1 alone, can look like another form than training's.
        is_number = pd.api.types.is_numeric_dtype(table.frame[name])
        if is_number and calendar.form in ("counter", "year.q", "year.mm"):
            form = calendar.form
        return np.append(calendar.period_numbers(timeline.time, form), np.nan)[time]

    def _refuse_repeats(self, order: np.ndarray, repeats: np.ndarray, places: Places) -> None:
        if not repeats.any():
            return
        later = order[1:][repeats]
        earlier = order[:-1][repeats][later.argmin()]
        history = self._history
        raise InputError(
            f"A history needs one row per firm and {history.calendar.period_name}, but "
            f"{places.of(later.min())} has the '{history.group}' and the period of "
            f"{places.of(earlier)}. Remove one of them, or name the column that tells them apart "
            "as the group."
        )


def _column(chunk: Chunk, name: str) -> pd.Series:
    """Without the column, no row has a previous one."""
    found = matching(name, chunk.frame)
    return chunk.frame[found[0]] if found else pd.Series(None, chunk.frame.index, dtype="str")
