"""Recognises a tape for which no --end was given, since its label would be wrong."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.panels import is_panel, may_be_time
from credit_bench.data.tapes import is_count, on_one_calendar
from credit_bench.data.windows import OPEN_SHARE
from credit_bench.errors import InputError
from credit_bench.questions import Answer, Settings

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_FEW = 0.01  # of the rows
_PROBED_ROWS = 5000
_MOST_PROBED_COLUMNS = 8
# Small numbers may be anything, so they are taken for periods only under such names.
_CALLED_START = re.compile(r"(?i)(?<![a-z])(start|begin|(month|quarter|year|period|time)(?![a-z]))")
_CALLED_END = re.compile(
    r"(?i)(?<![a-z])(end(ed)?|stop|closed|until|resolved|last.(seen|month|period))(?![a-z])"
)


def ask_about_an_end(book: "Book", is_flag: bool, findings: Findings, is_later: bool) -> None:
    """Asks about the first pair of columns that look like each row's start and end."""
    rows, data = book.rows, book.data
    is_answered = not data.follows_loans and (is_later or data.outcomes_until)
    if is_answered or not (is_flag or data.kind.key == "loss_rate"):
        return
    if "time" in rows and is_flag and is_panel(rows["firm"].to_numpy(), rows["period_number"]):
        return
    probed = rows[rows["is_used"] & (rows["is_known"] | (not is_flag))]
    probed = probed.iloc[:: len(probed) // _PROBED_ROWS + 1]
    is_default = (probed["y"] == 1).to_numpy() if is_flag else None
    for start, end in _pairs_of_times(book, probed.index):
        with suppress(InputError):
            if _is_an_end(start, end, is_default, data):
                _ask_about(book, str(start.name), end, findings)
                return


def _pairs_of_times(book: "Book", at: pd.Index) -> Iterator[tuple[pd.Series, pd.Series]]:
    data = book.data
    others = book.other_columns([*data.drop, *data.keep])
    if data.only:  # the user has said which columns are known in time
        others = others.select_dtypes("datetime")

    def named(pattern: re.Pattern[str]) -> list[pd.Series]:
        names = [name for name in others if pattern.search(name) or _is_dated(others[name])]
        return [others[name][at] for name in names[:_MOST_PROBED_COLUMNS]]

    starts = [book.column("time")[at]] if "time" in book.roles else named(_CALLED_START)
    for end in named(_CALLED_END):
        yield from ((start, end) for start in starts if start.name != end.name)


def _is_dated(column: pd.Series) -> bool:
    return may_be_time(column) and not is_count(column)


def _is_an_end(start: pd.Series, end: pd.Series, is_default: np.ndarray | None, data: Data) -> bool:
    """Tells whether loans end at this time, while others still run. Workouts have no defaults."""
    first, last = np.split(on_one_calendar(start, end).period_numbers, 2)
    lengths = last - first
    known = lengths[~np.isnan(lengths)]
    if len(np.unique(known)) < 3 or np.mean(known < 0) > _FEW:
        return False
    is_running = ~(last < np.nanmax(last))
    if is_running.mean() < _FEW:
        return False
    if is_default is not None:
        if is_running[is_default].sum() >= is_default.sum() * is_running.mean() / 2:
            return False
        if data.follows_loans or is_count(end):
            return True  # no label can be built without it, or it would be a feature
        if data.horizon:  # the open windows are set aside, but the label may look further
            return bool(np.mean(lengths[is_default] > data.horizon) > OPEN_SHARE)
    early, late = np.nanquantile(first, [1 / 3, 2 / 3])
    return bool(is_running[first >= late].mean() > is_running[first <= early].mean() + OPEN_SHARE)


def _ask_about(book: "Book", start: str, column: pd.Series, findings: Findings) -> None:
    data, end = book.data, str(column.name)
    settings: Settings = {"end": end} if "time" in book.roles else {"time": start, "end": end}
    message = f"Each row seems to be a loan from '{start}' to '{end}', and some are still running."
    meaning = "If that is its last period in view"
    if data.kind.key == "loss_rate":
        message = f"'{end}' seems to be when a workout ended, and some are still open. Is it?"
        message += " Slow workouts lose more, so the ended ones alone give too low a rate."
        meaning = "If it is"
    elif not data.follows_loans:
        message += " Loans are then seen for unequal times, so the label must come from the ends."
        meaning += "" if data.horizon else " (add --horizon too)"
    answers = [Answer(meaning, settings)]
    if not data.follows_loans:
        answers.append(Answer("If each outcome is complete", {"drop": [*data.drop, end]}))
    if is_count(column):
        answers.append(Answer("If it is known at the start", {"keep": [*data.keep, end]}))
    findings.ask("end", message, *answers)
