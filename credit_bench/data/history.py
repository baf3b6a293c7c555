"""Finds each firm's previous period, and adds its changes since then to a model's variables."""

import io
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd

from credit_bench.config.settings import Reading
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import STANDARD_ERRORS, Findings
from credit_bench.data.periods import periods_on, steps_of
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.data.schema import History, Schema, Variable
from credit_bench.data.snapshots import NO_TIME, TimeCells
from credit_bench.errors import InputError, listing
from credit_bench.files.chunk import Chunk, Places, as_floats
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table

if TYPE_CHECKING:
    from credit_bench.data.book import Book

NO_ROW = -1
FIRST_OBSERVATION = (
    "history: no row of the previous period, so it is scored as a first observation."
)
# A column is an amount if a tenth of its values are larger than this. Ratios and counts seldom are.
_AMOUNT_SIZE, _AMOUNT_SHARE = 10, 0.1
_TELLING_GAP = 0.2  # between the classes, in the share of rows that have a previous one

_MANY_GAPS = 0.25  # of the rows after a firm's first
_WORTH_A_HINT = 0.3  # of the rows have a previous one


def change_since(previous: np.ndarray, now: np.ndarray, variable: Variable) -> np.ndarray:
    """Returns the change of each value. A relative change from 0 counts as 100%."""
    with np.errstate(all="ignore"):
        change = now - previous
        if variable.is_relative:
            change = np.where(previous == 0, np.sign(change), change / np.abs(previous))
    return np.where(np.isfinite(change), change, np.nan)


class PreviousRows:
    """Finds each row's previous period: `add` every chunk, `link` once, and then `fill` any rows.

    It keeps a few numbers per row in memory. The values go to `store`, which may be a file.
    """

    def __init__(
        self, schema: Schema, history: History, reading: Reading, store: IO[bytes] | None = None
    ) -> None:
        self._schema = schema
        self._history = history
        date_order = reading.date_order or history.date_order
        own = Reading(date_order=date_order, missing=schema.missing)
        self._time_cells = TimeCells(history.time, own, history.calendar)
        self._store = store or io.BytesIO()
        changes = {j: each.change_of for j, each in enumerate(schema.variables) if each.change_of}
        self._changes = list(changes)
        self._sources = [schema.names.index(name) for name in changes.values()]
        self._firms: list[np.ndarray] = []
        self._times: list[np.ndarray] = []  # each row's place among `_time_cells`
        self._lines: list[np.ndarray] = []
        self._word = "row"
        self._values = np.empty((0, 0))
        self.previous = np.empty(0, int)  # for each row, the position of its previous one

    def add(self, chunk: Chunk, x: np.ndarray) -> None:
        self._firms.append(firm_hashes(firm_names(_column(chunk, self._history.group))))
        self._times.append(self._time_cells.add(chunk))
        self._lines.append(np.asarray(chunk.places.at(np.arange(len(x))).numbers))
        self._word = chunk.places.word
        self._store.write(self._measured(x).tobytes())

    def link(self) -> None:
        firm = np.concatenate(self._firms)
        places = Places(self._word, np.concatenate(self._lines))
        period = self._periods(np.concatenate(self._times))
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
        """Returns one column per change: the value in the previous period, or a blank."""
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
        """Warns if no row has a previous one. A whole file of new borrowers is likely a mistake."""
        if not len(self.previous) or (self.previous != NO_ROW).any():
            return []
        history = self._history
        return [
            f"No row has its previous {history.calendar.period_name} in the data, so each is "
            f"scored as a first observation. Add each borrower's previous row, with "
            f"'{history.group}' and '{history.time}'."
        ]

    def _measured(self, x: np.ndarray) -> np.ndarray:
        variables = self._schema.variables
        return np.column_stack([variables[j].measured(x[:, j]) for j in self._sources])

    def _stored(self) -> np.ndarray:
        if isinstance(self._store, io.BytesIO):
            return np.frombuffer(self._store.getbuffer())
        self._store.flush()
        return np.memmap(self._store, float, "r") if self._store.tell() else np.empty(0)

    def _periods(self, cells: np.ndarray) -> np.ndarray:
        if (cells == NO_TIME).all():
            return np.full(len(cells), np.nan)
        periods = periods_on(self._history.calendar, *self._time_cells.column())
        return np.append(periods, np.nan)[cells]

    def _refuse_repeats(self, order: np.ndarray, repeats: np.ndarray, places: Places) -> None:
        if not repeats.any():
            return
        later = order[1:][repeats]
        earlier = order[:-1][repeats][later.argmin()]
        history = self._history
        raise InputError(
            f"A history needs one row per borrower and {history.calendar.period_name}, but "
            f"{places.of(later.min())} has the '{history.group}' and the period of "
            f"{places.of(earlier)}. Remove one of them, or name the column that tells them apart "
            "as the group."
        )


def _column(chunk: Chunk, name: str) -> pd.Series:
    """Returns the column, or blanks if the file lacks it, so that no row has a previous one."""
    found = matching(name, chunk.frame)
    return chunk.frame[found[0]] if found else pd.Series(None, chunk.frame.index, dtype="str")


class RatioRebuilder:
    """Works out ratios anew in rows of the schema's variables, followed by their other `inputs`."""

    def __init__(self, schema: Schema, inputs: list[str]) -> None:
        self._names = [*schema.names, *inputs]
        self._width = len(schema.names)
        self._variables = {each.name: each for each in [*schema.inputs, *schema.variables]}
        self._ratios = {
            variable.name: Expression(variable.formula, self._names)
            for variable in schema.variables
            if variable.formula is not None
        }

    def following(self, x: np.ndarray, changed: int) -> np.ndarray:
        """Returns the variables, with all that depend on the changed one brought up to date."""
        x = np.array(x, order="F")
        columns = dict(zip(self._names, x.T, strict=True))

        def measured(name: str) -> np.ndarray:
            return self._variables[name].measured(columns[name])

        moved = {self._names[changed]}
        for name, ratio in self._ratios.items():
            if moved.intersection(ratio.columns):
                inputs = {each: measured(each) for each in ratio.columns}
                columns[name][:] = ratio.values(inputs, len(x))
                moved.add(name)
        for variable in self._variables.values():
            if variable.change_of and variable.change_of in moved:
                before, now = columns[previous_input(variable)], measured(variable.change_of)
                columns[variable.name][:] = change_since(before, now, variable)
        return x[:, : self._width]


def previous_input(variable: Variable) -> str:
    """Returns the name of the input that holds a change's previous value."""
    return f"{variable.name} (previous value)"


def add_changes(schema: Schema, book: "Book", asked: bool | list[str]) -> None:
    """Adds a variable for the change of each feature that is asked for, or of all numbers."""
    roles, calendar = book.roles, book.calendar
    if calendar is None or "group" not in roles:
        raise InputError(
            "--history compares each borrower with its previous period. Name both --group and "
            "--time."
        )
    if book.table.performance:
        raise InputError(
            "--history compares a row with its previous period, and an application has none. "
            "Remove it."
        )
    schema.history = History(
        group=roles["group"], time=roles["time"], calendar=calendar, date_order=book.data.date_order
    )
    for variable in _followed(schema, roles, asked):
        name = f"{variable.name}_change"
        while name in book.table.frame or name in schema.names:
            name += "_"
        is_amount = _is_amount(variable, book.table)
        schema.variables.append(
            Variable(
                name=name,
                label=f"Change in {variable.label}",
                unit="%" if is_amount else "",
                change_of=variable.name,
                is_relative=is_amount,
            )
        )


def _followed(schema: Schema, roles: dict[str, str], asked: bool | list[str]) -> list[Variable]:
    if isinstance(asked, list):
        names = [resolve(name, schema.names, "history, among the features") for name in asked]
        variables = [schema.named(name) for name in dict.fromkeys(names)]
        if categories := [each.name for each in variables if each.levels is not None]:
            raise InputError(
                f"features.history needs numbers, and lists the category {listing(categories)}. "
                "Remove it."
            )
        return variables
    keys = (roles["group"], roles["time"])
    variables = [each for each in schema.variables if each.levels is None and each.name not in keys]
    if not variables:
        raise InputError("--history follows numbers, and no feature is one. Remove it.")
    return variables


def _is_amount(variable: Variable, table: Table) -> bool:
    if variable.formula or variable.unit == "%":
        return False
    values = variable.measured(as_floats(table.frame[variable.name]))
    known = values[~np.isnan(values)]
    return bool(np.count_nonzero(np.abs(known) > _AMOUNT_SIZE) > _AMOUNT_SHARE * len(known))


def audit_history(
    schema: Schema,
    rows: pd.DataFrame,
    has_previous: np.ndarray,
    is_sample: bool,
    findings: Findings,
) -> None:
    """Says how many rows have a previous one, and asks if having one gives the label away."""
    changes = [variable for variable in schema.variables if variable.change_of]
    note = f"{has_previous.mean():.0%} of the rows have their previous period."
    for is_relative, how in ((True, "a share of the previous value"), (False, "the difference")):
        if names := [each.change_of for each in changes if each.is_relative == is_relative]:
            note += f" The change is {how} for {listing(names)}."
    findings.note("history", note)
    if not has_previous.any():
        raise InputError(
            "No row has its previous period, so --history has nothing to add. Check --group and "
            "--time, give the length of a period with --period, or remove --history."
        )
    advice = "Sample whole borrowers, or keep the other rows in the file with the weight 0."
    y = rows["y"].to_numpy()
    first = rows.groupby("firm")["period_number"].transform("min")
    is_later = (rows["period_number"] > first).to_numpy()
    has_gap = ~has_previous[is_later]
    if _tells_the_label(has_previous, y):
        found = (
            f"{has_previous[y == 1].mean():.0%} of the defaults have a previous row, and "
            f"{has_previous[y == 0].mean():.0%} of the others"
        )
        if is_sample or (pd.Series(has_gap).groupby(y[is_later]).mean() > _MANY_GAPS).any():
            findings.ask(
                "history",
                f"{found}, so the rows seem to be sampled by their outcome, and the history gives "
                f"the label away. {advice} Or remove --history.",
            )
        else:
            findings.remark("history", f"{found}, so the models learn from a borrower's being new.")
    elif is_sample and has_gap.mean() > _MANY_GAPS:
        findings.warn(
            "history",
            "Many rows lack their previous period. If rows were sampled one by one, their "
            f"history is unlike that of the borrowers whom you will score. {advice}",
        )


def _tells_the_label(has_previous: np.ndarray, y: np.ndarray) -> bool:
    labels, counts = np.unique(y, return_counts=True)
    if list(labels) != [0, 1]:
        return False
    gap = abs(has_previous[y == 1].mean() - has_previous[y == 0].mean())
    error = np.sqrt(has_previous.var() * (1 / counts).sum())
    return bool(gap > max(_TELLING_GAP, STANDARD_ERRORS * error))


def hint_at_history(rows: pd.DataFrame, findings: Findings) -> None:
    """Suggests --history to a run on a panel that does without it."""
    steps = steps_of(rows["firm"].to_numpy(), rows["period_number"].to_numpy())
    if steps.all() and np.count_nonzero(steps == 1) >= _WORTH_A_HINT * len(rows):
        findings.remark(
            "history_hint",
            "This is a panel. Add --history to give the models each borrower's change since its "
            "previous period.",
        )
