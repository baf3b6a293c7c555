"""Tells loans that mature from those that are prepaid or lost to view.

A lifetime curve is that of a loan which does not mature, since a loan's own term is applied to it
afterwards. So there a matured loan goes out of view. For a default within a horizon, it is good.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from credit_bench.data.findings import Findings
from credit_bench.data.periods import NEARLY_ALL, Calendar, periods_on
from credit_bench.data.tapes import LONGEST_COUNT
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import as_floats
from credit_bench.files.layout import matching, resolve
from credit_bench.metrics.survival import DEFAULTS, LEAVES, STAYS, label_of, steps_and_state

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_FEWEST_LOANS = 20  # that end at a column's value, before that is more than chance
_PROBED_LOANS = 20_000


class _Fit(NamedTuple):
    """Counts how loans end against a term. A payment may be booked one period late."""

    matured: int
    outlived: int
    defaults_on_time: float  # the share of the defaults

    @classmethod
    def of(cls, terms: np.ndarray, loans: pd.DataFrame) -> "_Fit":
        steps, state = steps_and_state(loans["life"].to_numpy())
        is_on_time = (steps >= terms) & (steps <= terms + 1)
        could_outlive = loans["room"].to_numpy() > terms + 1
        of_defaults = (state == DEFAULTS) & ~np.isnan(terms)
        return cls(
            int((is_on_time & could_outlive & (state != DEFAULTS)).sum()),
            int((steps > terms + 1).sum()),
            is_on_time[of_defaults].mean() if of_defaults.any() else 1.0,
        )

    @property
    def ends_loans(self) -> bool:
        is_kept = self.matured >= NEARLY_ALL * (self.matured + self.outlived)
        return is_kept and self.matured >= _FEWEST_LOANS


def settle_terms(book: "Book", findings: Findings, is_later: bool) -> None:
    """Changes the `life` of the loans that mature. Without --term, a benchmark looks for one."""
    rows, data = book.rows, book.data
    steps, state = steps_and_state(rows["life"].to_numpy())
    starts = rows[["firm", "period_number", "life", "room"]][rows["is_used"] & (steps > 0)]
    # A column may hold the term at origination, so it is read on each loan's first row.
    loan = starts["firm"], starts["period_number"] + steps[starts.index]
    first = starts.index.to_series()
    if not (data.performance or data.event == "row" or "time" not in rows):
        first = starts["period_number"].groupby(list(loan)).transform("idxmin")
    loans = starts[first == starts.index]
    if data.term is None and not is_later:
        _find_term(book, loans.iloc[:: len(loans) // _PROBED_LOANS + 1], findings)
    if data.term is None:
        return
    left = _terms_of(book, loans)[first].to_numpy()
    left = left - (starts["period_number"].to_numpy() - loans["period_number"][first].to_numpy())
    term = pd.Series(left, starts.index).reindex(rows.index).to_numpy()
    matures = (steps >= term) & (state != DEFAULTS) & (steps < rows["room"].to_numpy())
    is_curve = data.kind.follows_loans
    rows["life"] = label_of(steps, np.where(matures, STAYS if is_curve else LEAVES, state))
    if is_curve:
        rows["term"] = term
    count = plural(int(matures[loans.index].sum()), "loan")
    meaning = "They do not count as prepaid" if is_curve else "They count as good"
    findings.note(
        "panel", f"By '{data.term}', {count} mature. {meaning} (name the column with --term)."
    )


def _find_term(book: "Book", loans: pd.DataFrame, findings: Findings) -> None:
    """Finds the column at which loans end. One at which defaults end too is known only then."""
    data = book.data
    most_matured = 0
    for name, column in _columns(book, loans).items():
        with suppress(InputError):
            for terms in _readings(column, loans, book.calendar):
                fit = _Fit.of(terms, loans)
                if fit.ends_loans and fit.defaults_on_time > NEARLY_ALL:
                    _leave_out(book, str(name), findings)
                elif fit.ends_loans and fit.defaults_on_time < 0.5 and fit.matured > most_matured:
                    data.term, most_matured = str(name), fit.matured


def _leave_out(book: "Book", name: str, findings: Findings) -> None:
    data = book.data
    if name in book.table.frame and not matching(name, data.drop + data.keep):
        data.drop = [*data.drop, name]
        findings.note(
            "exit",
            f"'{name}' tells when each loan ends, so it is left out (to use it, list it in "
            "--keep).",
        )


def _terms_of(book: "Book", loans: pd.DataFrame) -> pd.Series:
    """Returns the periods from each loan's start to its maturity, as --term gives them."""
    columns = _columns(book, loans)
    column = columns[resolve(str(book.data.term), columns, "term")]
    readings = list(_readings(column, loans, book.calendar))
    if not readings:
        raise InputError(
            f"The term column '{column.name}' must hold the periods that are left, or the date of "
            "maturity as --time is written. Name another column."
        )
    fits = [_Fit.of(terms, loans) for terms in readings]
    best = np.argmax([fit.matured - fit.outlived for fit in fits])
    if fits[best].outlived > len(loans) / 2:
        raise InputError(
            f"Most loans run for longer than '{column.name}' says. Give the term in the periods "
            "of --time, or name another column with --term."
        )
    return pd.Series(readings[best], loans.index)


def _columns(book: "Book", loans: pd.DataFrame) -> pd.DataFrame:
    """Returns the columns with no role on these rows, and on their first rows of performance."""
    columns = book.other_columns().iloc[loans.index]
    if book.panel is None:
        return columns
    further = book.panel.other_columns(columns).iloc[book.rows["first_row"][loans.index]]
    return columns.join(further.set_axis(loans.index))


def _readings(
    column: pd.Series, loans: pd.DataFrame, calendar: Calendar | None
) -> Iterator[np.ndarray]:
    """Yields the terms if the column counts the periods left, and if it dates the maturity."""
    is_count = column.dtype.kind in "if" and not column.max() > LONGEST_COUNT
    if is_count:
        yield np.ceil(as_floats(column))
    is_whole = column.dtype.kind in "if" and not (column % 1 > 0).any()
    if calendar is None or column.dtype.kind == "b" or (is_count and calendar.form != "counter"):
        return
    if is_whole or column.dtype.kind not in "if" or calendar.form.startswith("year."):
        yield periods_on(calendar, column) - loans["period_number"].to_numpy() + 1
