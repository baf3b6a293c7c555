"""Reads the book: who each row is, when it stood, what happened, and how much it counts.

A benchmark reads its table here. The gate, the back-test and `calibrate` read later files here
too, with what the model has learnt.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Features
from credit_bench.data import panels, windows
from credit_bench.data import roles as read
from credit_bench.data.borrowers import LARGEST, find_borrower
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar, read_timeline
from credit_bench.data.schema import Variable
from credit_bench.data.special import codes_of
from credit_bench.data.targets import Labels, Learnt, Target, counted, read_exits
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import read_words
from credit_bench.files.frames import LONGEST_EXACT
from credit_bench.files.layout import matching
from credit_bench.files.table import Table

_PLACEHOLDER = r"-\d+|0|9+|\D*"  # such as -1, 9999 and "new"


@dataclass
class Book:
    """The rows of one table that count.

    `rows` has row, y, is_known, is_closed, firm and amount, and any weight, segment and stratum.
    A time column adds those of `Timeline.columns`. Its index is the position in `table` and in `x`.
    """

    rows: pd.DataFrame
    table: Table
    data: Data
    roles: dict[str, str]
    calendar: Calendar | None = None
    target: Target | None = None
    firm_names: pd.Series | None = None  # of every row of the table
    variables: list[Variable] = field(default_factory=list)
    x: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def horizon(self) -> int:
        return self.data.horizon or 1

    def column(self, role: str) -> pd.Series:
        """Returns the table's column that has this role."""
        return self.table.frame[self.roles[role]]

    def other_columns(self, besides: Iterable[str] = ()) -> pd.DataFrame:
        """Returns the table's columns that have no role, and are not among these names."""
        named = [found for name in besides for found in matching(name, self.table.frame)]
        return self.table.frame.drop(columns=[*self.roles.values(), *named])


def read_book(
    table: Table,
    data: Data,
    features: Features,
    labels: Labels,
    findings: Findings,
    learnt: Learnt | None = None,
) -> Book:
    """Reads a table, settles what has one safe answer, and leaves its questions in `findings`.

    A borrower or an exit that it finds is written to `data`, so that runs and models remember it.
    Without `learnt`, the table is a benchmark's, and only rows with a known outcome are kept.
    """
    roles = read.find_roles(table, data)
    if table.frame.empty:
        raise InputError("The table has a header but no rows. Export it again.")
    for note in table.remarks.notes:
        findings.note("reading", note)
    rows = pd.DataFrame({"row": np.arange(len(table.frame)), "y": -1, "is_known": False})
    book = Book(rows, table, data, roles)
    if data.group is None:
        others = book.other_columns(data.protected)
        if borrower := find_borrower(others, data.keep, findings):
            data.group = roles["group"] = borrower
    if "group" in roles:
        book.firm_names = _firm_names(book.column("group"), findings)
    _add_roles(book)
    if "target" in roles:
        _add_target(book, labels, findings, learnt)
    if "time" in roles:
        _add_periods(book, findings, learnt)
    else:
        _refuse_counting_periods(data, is_later=learnt is not None)
    rules = _broken_rules(book, features, findings, is_later=learnt is not None)
    is_dated = rows["is_used"].copy()
    for is_broken in rules.values():
        rows["is_used"] &= ~is_broken
    if book.target:
        if book.calendar and (book.horizon > 1 or data.follows_loans):
            _check_time(book, findings, is_later=learnt is not None)
        if labels.is_flag and data.has_group and not data.exit and learnt is None:
            panels.settle_exits(book, findings)
        _settle_labels(book, labels, findings)
        if labels.is_flag and learnt is None and not (data.outcomes_until or data.follows_loans):
            windows.settle_unripe_periods(book, findings)
    for rule, is_broken in rules.items():
        _note_rule(rule, rows[is_dated & is_broken], labels, findings)
    reach = rows.pop("reach") if "reach" in rows else None
    if reach is not None and learnt is None and not findings.has_doubts_of_windows:
        windows.check_reach(reach, rows["firm"], book.horizon)
    used = rows.pop("is_used").to_numpy() & (rows["is_known"].to_numpy() | (learnt is not None))
    if "weight" in roles:
        used &= read.read_weights(book.column("weight"), used, table.places, findings) > 0
    book.rows = rows.drop(columns=["exit", "is_blank"], errors="ignore")[used]
    _count_amounts(book.rows, roles, findings)
    return book


def _firm_names(column: pd.Series, findings: Findings) -> pd.Series:
    if column.dtype.kind == "f" and (column.abs() >= LONGEST_EXACT).any():
        findings.warn(
            "firm",
            f"The ids in '{column.name}' were stored as floating-point numbers, which lose the "
            "last digits of ids this long, so several firms may count as one. Export them as "
            "text, or give us the file and not pandas' table.",
            [str(column.name)],
        )
    names = _without_placeholders(read.firm_names(column), findings)
    if names.hasnans:
        findings.note(
            "firm",
            f"There is no firm id on {plural(int(names.isna().sum()), 'row')}. Each counts as its "
            "own firm.",
            [str(column.name)],
        )
    return names


def _without_placeholders(names: pd.Series, findings: Findings) -> pd.Series:
    """Blanks an id such as 0 that all new customers have, or one borrower would fill a fold."""
    sizes = names.value_counts()
    giants = sizes.index[sizes > LARGEST * sizes.mean()]
    placeholders = giants[giants.str.fullmatch(_PLACEHOLDER)]
    if placeholders.empty or not sizes.index.str.contains(r"\d").mean() > 0.5:
        return names
    findings.note("firm", f"The id {listing(map(repr, placeholders))} is taken as a blank.")
    return names.mask(names.isin(placeholders))


def _add_roles(book: Book) -> None:
    """Adds the columns of all roles but the target and the time to the rows."""
    rows, roles, places = book.rows, book.roles, book.table.places
    rows["firm"] = rows["row"] if book.firm_names is None else read.firm_numbers(book.firm_names)
    rows["amount"] = _measured(book, roles["amount"], "amount") if "amount" in roles else 1.0
    if "weight" in roles:  # they are checked once it is known which rows count
        rows["weight"] = read.numbers_of(book.column("weight"), "weight", places)
    for role, name in (("segment", "segment"), ("stratify", "stratum")):
        if role in roles:
            rows[name] = read_words(book.column(role)).fillna("(missing)")
    if "exit" in roles and book.data.follows_loans:
        rows["exit"] = read_exits(book.column("exit"), places)
    rows["is_used"] = True
    rows["is_closed"] = "target" in roles


def _measured(book: Book, name: str, role: str) -> np.ndarray:
    """Returns a column's numbers, with blanks for its special codes."""
    values = read.numbers_of(book.table.frame[name], role, book.table.places)
    return np.where(np.isin(values, codes_of(name, book.data)), np.nan, values)


def _add_target(book: Book, labels: Labels, findings: Findings, learnt: Learnt | None) -> None:
    column, places = book.column("target"), book.table.places
    meaning = book.table.meaning(book.roles["target"])
    if learnt is None:
        target = labels.read_target(column, book.data, meaning, places)
    else:
        target = labels.read_later_target(column, book.data, learnt, meaning, places)
    for note in target.notes:
        findings.note("reading", note)
    findings.questions += target.questions
    book.target = target
    book.rows["y"] = target.y
    book.rows["is_known"] = target.is_known
    book.rows["is_blank"] = target.is_blank


def _refuse_counting_periods(data: Data, is_later: bool) -> None:
    needs = {
        "--horizon": (data.horizon or 1) > 1 and not is_later,
        "--period": data.period and not is_later,
        "--outcomes-until": data.outcomes_until,
    }
    for flag in filter(needs.get, needs):
        raise InputError(
            f"{flag} counts periods, so it needs the column of periods. Name it with --time."
        )


def _add_periods(book: Book, findings: Findings, learnt: Learnt | None) -> None:
    rows, data, name = book.rows, book.data, book.roles["time"]
    firm = rows["firm"].to_numpy() if "group" in book.roles else None
    known = learnt.calendar if learnt else None
    timeline = read_timeline(book.column("time"), firm, book.table.places, data.period, known)
    for key, values in timeline.columns().items():
        rows[key] = values
    note = f"One period in '{name}' is a {timeline.calendar.period_name}{timeline.spelt_as}."
    if data.horizon:
        note += f" The label looks {plural(data.horizon, 'period')} ahead."
    findings.note("reading", note)
    if undated := int(rows["time"].isna().sum()):
        count = plural(undated, "row")
        findings.note("time", f"Set aside {count} with no time in '{name}'.", [name])
    rows["is_used"] = rows["time"].notna()
    book.calendar = timeline.calendar


def _check_time(book: Book, findings: Findings, is_later: bool) -> None:
    """Checks the periods' length and the table's end, which a label that counts periods needs."""
    rows, data = book.rows, book.data
    is_stray = panels.strays(rows, book.horizon)
    if is_stray.any() and data.outcomes_until is None:
        panels.ask_about_strays(book, is_stray, findings)
    elif is_stray.any():
        is_stray &= rows["period_number"] > windows.period_named(str(data.outcomes_until), rows)
        findings.note("time", f"Set aside {plural(int(is_stray.sum()), 'row')} past the end.")
    rows.loc[is_stray, "period_number"] = np.nan
    rows["is_used"] &= ~is_stray
    # A later file of one period is a snapshot, whose outcomes are all open.
    is_snapshot = is_later and rows["period_number"].nunique() == 1
    if book.calendar and not is_snapshot and (data.has_group or not data.follows_loans):
        panels.check_periods(book, book.calendar, findings)


def _settle_labels(book: Book, labels: Labels, findings: Findings) -> None:
    """Decides `y`, and on which rows it `is_known`."""
    rows, data = book.rows, book.data
    if book.calendar:
        windows.close_periods(rows, data, findings)
    if labels.is_flag and data.has_group:
        panels.ask_about_repeats(book, findings)
    elif data.has_group and data.event is None:
        panels.ask_about_repeated_rates(rows, book.roles["target"], findings)
    _note_unlabelled(rows, book.column("target"), data, findings)
    if data.follows_loans and data.horizon and findings.has_doubts_of_windows:
        # No window can be trusted yet, but the first step serves to look for further questions.
        data = data.model_copy(update={"horizon": 1})
    labels.follow_firms(rows, data, findings)
    rows["is_known"] &= rows["is_closed"]


def _note_unlabelled(rows: pd.DataFrame, column: pd.Series, data: Data, findings: Findings) -> None:
    name = str(column.name)
    unlabelled = rows["is_used"] & ~rows["is_known"]
    is_other = unlabelled & ~rows["is_blank"]
    if blank := int((unlabelled & rows["is_blank"]).sum()):
        note = f"Set aside {plural(blank, 'row')} with no label in '{name}'."
        if data.follows_loans:
            note = f"'{name}' is blank on {plural(blank, 'row')}, where the loan is not in view."
        findings.note("unlabelled", note, [name])
    if is_other.any():
        count = plural(int(is_other.sum()), "row")
        others = counted(column[is_other])
        note = f"Set aside {count} with another label: {others}."
        if data.follows_loans:
            note = f"The loan counts as good on {count} with the labels {others}."
        findings.note("label", note, [name])


def _broken_rules(
    book: Book, features: Features, findings: Findings, is_later: bool
) -> dict[str, np.ndarray]:
    """Returns each rule, with a mask of the rows that break it."""
    table = book.table
    broken = {}
    for text in features.rules:
        try:
            rule = Expression(text, table.frame)
        except InputError:
            if not is_later:
                raise
            findings.warn(
                "rule",
                f"The model learnt from rows where '{text}', and this file lacks a column to show "
                "which those are. Make sure that it has no others, such as open workouts.",
            )
            continue
        table.require(rule.columns)
        # Like a blank, a special code breaks no rule.
        columns = {name: _measured(book, name, "rule's") for name in rule.columns}
        broken[text] = rule.values(columns, len(table.frame), features.tolerance) == 0
        if not rule.is_check:
            raise InputError(f"The rule '{text}' must be a comparison, such as 'debt <= assets'.")
    return broken


def _note_rule(rule: str, dropped: pd.DataFrame, labels: Labels, findings: Findings) -> None:
    y = dropped.loc[dropped["is_known"], "y"].to_numpy()
    among = f", with {labels.describe(y)}" if len(y) else ""
    tell = findings.note if len(y) else findings.remark
    tell("rule", f"The rule '{rule}' drops {plural(len(y), 'row')}{among}.")


def _count_amounts(rows: pd.DataFrame, roles: dict[str, str], findings: Findings) -> None:
    missing = int(rows["amount"].isna().sum())
    negative = int((rows["amount"] < 0).sum())
    if missing or negative:
        findings.note(
            "amount",
            f"'{roles['amount']}' has {missing:,} missing and {negative:,} negative amounts. They "
            "count as 0 in money.",
            [roles["amount"]],
        )
    rows["amount"] = rows["amount"].fillna(0).clip(lower=0)
