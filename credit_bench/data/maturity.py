"""Tells loans that mature from those that are prepaid or lost to view.

A lifetime curve is that of a loan which does not mature, since a loan's own term is applied to it
afterwards. So there a matured loan goes out of view. For a default within a horizon, it is good.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.periods import (
    NEARLY_ALL,
    PERIODS_A_YEAR,
    Calendar,
    periods_a_year,
    periods_on,
)
from credit_bench.data.roles import numbers_of
from credit_bench.data.tapes import is_count
from credit_bench.data.targets import Learnt
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Places, as_floats
from credit_bench.files.layout import matching, resolve
from credit_bench.metrics.survival import DEFAULTS, LEAVES, STAYS, label_of, steps_and_state
from credit_bench.records import TermForm

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_FEWEST_LOANS = 20  # that end at a column's value, before that is more than chance
_PROBED_LOANS = 20_000
_CLEARLY_MORE = 1.2  # times as many
_FEW_RUNNING = 0.05  # of the loans


class _Fit(NamedTuple):
    """Counts how loans end against a term. A payment may be booked one period late."""

    matured: int
    outlived: int  # without a default, which may be declared some time after maturity
    is_known_ahead: bool  # as a term is, at which few defaults and few running loans stand
    tells_the_end: bool  # as a loan's age or last payment does, of either of those

    @classmethod
    def of(cls, terms: np.ndarray, loans: pd.DataFrame) -> "_Fit":
        terms = _without_codes(terms)
        steps, state = steps_and_state(loans["life"].to_numpy())
        room = loans["room"].to_numpy()
        is_on_time = (steps >= terms) & (steps <= terms + 1)
        is_good = state != DEFAULTS
        is_running = (state == STAYS) & (steps == room)
        # In a book that has run off, the last few loans are those that mature as the file ends.
        kinds = [~is_good, is_running] if is_running.mean() >= _FEW_RUNNING else [~is_good]
        kinds = [each & ~np.isnan(terms) for each in kinds]
        return cls(
            int((is_good & is_on_time & (room > terms + 1)).sum()),
            int((is_good & (steps > terms + 1)).sum()),
            kinds[0].any() and all((steps < terms)[each].sum() >= each.sum() / 2 for each in kinds),
            any(is_on_time[each].sum() > NEARLY_ALL * each.sum() for each in kinds),
        )

    @property
    def ends_loans(self) -> bool:
        is_kept = self.matured >= NEARLY_ALL * (self.matured + self.outlived)
        return is_kept and self.matured >= _FEWEST_LOANS

    @property
    def merit(self) -> int:
        return self.matured - self.outlived


def _without_codes(terms: np.ndarray) -> np.ndarray:
    """Blanks the terms of 0 or less, which lenders give to loans that have none."""
    return np.where(terms > 0, terms, np.nan)


def settle_terms(book: "Book", findings: Findings, learnt: Learnt | None) -> None:
    """Changes the `life` of the loans that mature. Without --term, a benchmark looks for one."""
    rows, data = book.rows, book.data
    steps, state = steps_and_state(rows["life"].to_numpy())
    starts = rows[["firm", "period_number", "life", "room"]][rows["is_used"] & (steps > 0)]
    # A column may hold the term at origination, so it is read on each loan's first row.
    first = first_rows(starts, data)
    loans = starts[first == starts.index]
    is_sought = data.term is None and learnt is None
    if is_sought:
        _find_term(book, loans.iloc[:: len(loans) // _PROBED_LOANS + 1], findings)
    if not data.has_term:
        return
    terms = _terms_of(book, loans, learnt)
    left = terms[first].to_numpy()
    left = left - (starts["period_number"].to_numpy() - loans["period_number"][first].to_numpy())
    term = pd.Series(left, starts.index).reindex(rows.index).to_numpy()
    matures = (steps >= term) & (state != DEFAULTS) & (steps < rows["room"].to_numpy())
    is_curve = data.kind.follows_loans
    if is_curve:
        # A last payment that is missed is declared a default within half a year, and counts at the
        # term. A later default is that of a loan which was extended.
        year = periods_a_year(book.calendar, data) or PERIODS_A_YEAR["month"]
        counts = (state == DEFAULTS) & (steps <= term + np.ceil(year / 2))
        state = np.where((steps >= term) & ~counts, STAYS, state)
        rows["life"] = label_of(np.fmin(steps, term).clip(min=0), state)
        rows["term"] = term
    else:
        rows["life"] = label_of(steps, np.where(matures, LEAVES, state))
    count = plural(int(matures[loans.index].sum()), "loan")
    meaning = "They do not count as prepaid" if is_curve else "They count as good"
    change = " (name another column with --term, or none)" if is_sought else ""
    note = f"By '{data.term}', {count} mature. {meaning}{change}."
    if without_term := int(terms.isna().sum()):
        note += f" A blank or a 0 means no term, as on {plural(without_term, 'loan')}."
    findings.note("panel", note)


def first_rows(starts: pd.DataFrame, data: Data) -> pd.Series:
    """Gives for each start the first row of its loan. The starts of one loan end together."""
    if data.performance or not data.time or (data.end and data.event == "row"):
        return starts.index.to_series()
    steps, _ = steps_and_state(starts["life"].to_numpy())
    loan = [starts["firm"], starts["period_number"] + steps]
    return starts["period_number"].groupby(loan).transform("idxmin")


def _find_term(book: "Book", loans: pd.DataFrame, findings: Findings) -> None:
    """Finds the column at which loans end. It leaves out one that is known only at the end."""
    data = book.data
    most_matured = 0
    for name, column in _columns(book, loans).items():
        with suppress(InputError):
            for form in _forms_of(column, book.calendar):
                terms = periods_left(column, form, loans["period_number"].to_numpy(), book.calendar)
                fit = _Fit.of(terms, loans)
                if fit.ends_loans and fit.tells_the_end:
                    _leave_out(book, str(name), findings)
                elif fit.ends_loans and fit.is_known_ahead and fit.matured > most_matured:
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


def _terms_of(book: "Book", loans: pd.DataFrame, learnt: Learnt | None) -> pd.Series:
    """Returns the periods from each loan's start to its maturity, as --term gives them."""
    columns = _columns(book, loans)
    column = columns[resolve(str(book.data.term), columns, "term")]
    starts = loans["period_number"].to_numpy()

    def terms_in(form: TermForm) -> np.ndarray:
        age = as_floats(columns[resolve(form.age, columns, "loans' age")]) if form.age else 0
        return periods_left(column, form, starts, book.calendar) - age

    def fit_of(form: TermForm) -> _Fit:
        return _Fit.of(terms_in(form), loans)

    if learnt and learnt.term_form and learnt.data.term == book.data.term:
        form = learnt.term_form
    elif forms := _forms_of(column, book.calendar):
        form = max(forms, key=lambda each: fit_of(each).merit)
        if not form.is_date:
            form = _less_the_age(form, columns, fit_of)
    else:
        raise InputError(
            f"The term column '{column.name}' must hold the periods that are left, or the date of "
            "maturity as --time is written. Name another column."
        )
    if fit_of(form).outlived > len(loans) / 2:
        raise InputError(
            f"Most loans run for longer than '{column.name}' says. Give the term in the periods "
            "of --time, or name another column with --term."
        )
    book.term_form = form
    return pd.Series(_without_codes(terms_in(form)), loans.index)


def _less_the_age(
    form: TermForm, columns: pd.DataFrame, fit_of: Callable[[TermForm], _Fit]
) -> TermForm:
    """Takes a loan's age off its term at origination, if far more loans then end on time."""
    least = _CLEARLY_MORE * max(fit_of(form).merit, _FEWEST_LOANS)
    for name, column in columns.items():
        if is_count(column) and column.min() >= 0 and not (column % 1 > 0).any():
            fit = fit_of(TermForm(age=str(name)))
            if fit.ends_loans and fit.is_known_ahead and fit.merit > least:
                form, least = TermForm(age=str(name)), fit.merit
    return form


def _columns(book: "Book", loans: pd.DataFrame) -> pd.DataFrame:
    """Returns the columns with no role on these rows, and on their first rows of performance."""
    columns = book.other_columns().iloc[loans.index]
    if book.panel is None:
        return columns
    further = book.panel.other_columns(columns).iloc[book.rows["first_row"][loans.index]]
    return columns.join(further.set_axis(loans.index))


def _forms_of(column: pd.Series, calendar: Calendar | None) -> list[TermForm]:
    """Lists how the column may tell a term. Where periods are counted, a number may be either."""
    forms = [TermForm()] if is_count(column) else []
    if calendar is None or column.dtype.kind == "b" or (forms and calendar.form != "counter"):
        return forms
    has_fractions = column.dtype.kind == "f" and (column % 1 > 0).any()
    if not has_fractions or calendar.form.startswith("year."):
        forms.append(TermForm(is_date=True))
    return forms


def periods_left(
    column: pd.Series, form: TermForm, starts: np.ndarray, calendar: Calendar | None
) -> np.ndarray:
    """Reads a column of terms, before any age is taken off. `starts` are the rows' periods."""
    if form.is_date and calendar:
        return periods_on(calendar, column) - starts + 1
    return np.ceil(numbers_of(column, "term", Places()))
