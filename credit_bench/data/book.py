"""Reads the book: who each row is, when it stood, what happened, and how much it counts.

A benchmark reads its table here. The gate, the back-test and `calibrate` read later files here
too, with what the model has learnt.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.config.fields import as_flag
from credit_bench.config.settings import Data, Features
from credit_bench.data import maturity, panels, performance, tapes, windows, workouts
from credit_bench.data import roles as read
from credit_bench.data.borrowers import LARGEST, find_borrower
from credit_bench.data.economy import Economy, read_economy
from credit_bench.data.expressions import Expression
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar, Timeline, read_timeline
from credit_bench.data.schema import Variable
from credit_bench.data.special import codes_of
from credit_bench.data.targets import Labels, Learnt, Target, counted, read_exits
from credit_bench.data.unnamed_ends import ask_about_an_end
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import read_words
from credit_bench.files.frames import LONGEST_EXACT
from credit_bench.files.layout import matching
from credit_bench.files.table import Table
from credit_bench.metrics.survival import seen_for
from credit_bench.records import TermForm

_OF_THE_READING = [
    "exit",
    "is_blank",
    "end",
    "end_time",
    "room",
    "first_row",
]  # columns of the rows
_PLACEHOLDER = r"-\d+|0|9+|\D*"  # such as -1, 9999 and "new"


@dataclass
class Book:
    """The rows of one table that count.

    `rows` has row, y, is_known, is_closed, firm and amount, and any weight, segment and stratum.
    A time column adds those of `Timeline.columns`, and loans that are followed add their `life`.
    Its index is the position in `table` and in `x`.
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
    times: Timeline | None = None  # each start and end of the table, once
    panel: "Book | None" = None  # the book of the table's performance, with all of its rows
    workout_periods: int = 0  # that nearly all workouts take
    term_form: TermForm | None = None
    economy: Economy | None = None

    @property
    def horizon(self) -> int:
        return self.data.horizon or 1

    def column(self, role: str) -> pd.Series:
        """Returns the table's column that has this role."""
        return self.table.frame[self.roles[role]]

    def other_columns(self, besides: Iterable[str] = ()) -> pd.DataFrame:
        """Returns the table's columns that have no role, and are not among these names."""
        names = [*self.roles.values(), *besides]
        named = [found for name in names for found in matching(name, self.table.frame)]
        return self.table.frame.drop(columns=named)

    def period_named(self, setting: str) -> float:
        """Returns the number of the period that a setting such as `as_of` names."""
        assert self.times is not None
        return self.times.period_named(getattr(self.data, setting), as_flag(setting))


def read_book(
    table: Table,
    data: Data,
    features: Features,
    labels: Labels,
    findings: Findings,
    learnt: Learnt | None = None,
) -> Book:
    """Reads a table, settles what has one safe answer, and leaves its questions in `findings`.

    A borrower, exit or term that it finds goes to `data`, so that runs and models remember it.
    Without `learnt`, the table is a benchmark's, and only rows with a known outcome are kept.
    """
    is_later = learnt is not None
    if labels.is_flag and data.follows_loans and not data.kind.follows_loans:
        data.event = data.event or "within"
    book = _opened(table, data, read.find_roles(table, data), findings)
    rows, roles = book.rows, book.roles
    rules = _broken_rules(book, features, findings, is_later)
    for is_broken in rules.values():
        rows["is_used"] &= ~is_broken
    if table.performance:
        with performance.naming_it(findings):
            book.panel = read_panel(table.performance, data, labels, findings, learnt)
        performance.join(book, book.panel, findings)
    else:
        _read_events(book, labels, findings, learnt)
    if data.economy and not findings.has_doubts_of_windows:
        book.economy = read_economy(book, findings, is_later)
    if book.target:
        _settle_labels(book, labels, findings, learnt)
    is_dated = rows["time"].notna() if "time" in rows else True
    for rule, is_broken in rules.items():
        _note_rule(rule, rows[is_dated & is_broken], labels, findings)
    reach = rows.pop("reach") if "reach" in rows else None
    if reach is not None and not is_later and not findings.has_doubts_of_windows:
        windows.check_reach(reach, rows["firm"], book.horizon)
    used = rows.pop("is_used").to_numpy() & (rows["is_known"].to_numpy() | is_later)
    if "weight" in roles:
        used &= read.read_weights(book.column("weight"), used, table.places, findings) > 0
    book.rows = rows.drop(columns=_OF_THE_READING, errors="ignore")[used]
    _count_amounts(book.rows, roles, findings)
    return book


def _opened(table: Table, data: Data, roles: dict[str, str], findings: Findings) -> Book:
    """Starts a book with its borrowers, amounts and weights."""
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
    return book


def read_panel(
    table: Table, data: Data, labels: Labels, findings: Findings, learnt: Learnt | None = None
) -> Book:
    """Reads only the loans, periods and events of a panel, and keeps all of its rows."""
    panel = _opened(table, data, read.find_roles(table, data, ("group", *read.OF_EVENTS)), findings)
    _read_events(panel, labels, findings, learnt)
    return panel


def _read_events(book: Book, labels: Labels, findings: Findings, learnt: Learnt | None) -> None:
    """Reads when each row stood and what happened. A loan that is followed gets its `life`."""
    rows, data, roles = book.rows, book.data, book.roles
    is_later = learnt is not None
    if "target" in roles:
        _add_target(book, labels, findings, learnt)
    if "time" in roles:
        _add_periods(book, findings, learnt)
    else:
        _refuse_counting_periods(data, is_later)
    counts_once = book.target and labels.is_flag and data.event == "last_row"
    if counts_once:
        panels.count_events_once(rows, data, findings)
    if data.as_of:
        _forget_later_rows(book, findings)
    if book.target is None:
        return
    if not (data.end or data.performance):
        ask_about_an_end(book, labels.is_flag, findings, is_later)
    if book.calendar and (book.horizon > 1 or data.follows_loans):
        _check_time(book, findings, is_later)
    if labels.is_flag and (data.has_group or data.end) and not data.exit and not is_later:
        panels.settle_exits(book, findings)
    if book.calendar:
        windows.close_periods(book, findings)
    if labels.is_flag and data.has_group:
        panels.ask_about_repeats(book, findings)
    elif data.has_group and data.event is None:
        panels.ask_about_repeated_rates(rows, roles["target"], findings)
    _note_unlabelled(rows, book.column("target"), data, findings)
    if counts_once and not (data.outcomes_until or data.as_of or data.end):
        panels.ask_about_a_cut_end(rows, findings)
    if data.follows_loans:
        _add_lives(book, findings)


def _firm_names(column: pd.Series, findings: Findings) -> pd.Series:
    if column.dtype.kind == "f" and (column.abs() >= LONGEST_EXACT).any():
        findings.warn(
            "firm",
            f"The ids in '{column.name}' were stored as floating-point numbers, which lose the "
            "last digits of ids this long, so several borrowers may count as one. Export them as "
            "text, or give us the file and not pandas' table.",
            [str(column.name)],
        )
    names = _without_placeholders(read.firm_names(column), findings)
    if names.hasnans:
        findings.note(
            "firm",
            f"There is no id on {plural(int(names.isna().sum()), 'row')}. Each counts as its own "
            "borrower.",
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
        # Durations count periods too.
        "--horizon": (data.horizon or 1) > 1 and not is_later and not data.end,
        "--period": data.period and not is_later and not data.end,
        "--outcomes-until": data.outcomes_until,
        "--as-of": data.as_of,
        "--performance": data.performance,
    }
    for flag in filter(needs.get, needs):
        other = ""
        if flag == "--horizon" and data.follows_loans and not data.performance:
            other = " If each row is a whole loan, name its last period or its duration with --end."
        raise InputError(
            f"{flag} counts periods, so it needs the column of periods. Name it with --time.{other}"
        )


def _add_periods(book: Book, findings: Findings, learnt: Learnt | None) -> None:
    rows, data, name = book.rows, book.data, book.roles["time"]
    firm = rows["firm"].to_numpy() if "group" in book.roles else None
    known = learnt.calendar if learnt else None
    if (data.end or data.performance) and book.column("time").isna().all():
        raise InputError(f"The time column '{name}' is blank on every row. Name another.")
    if "end" in book.roles:
        timeline = tapes.read_starts_and_ends(book, known)
    else:
        timeline = read_timeline(book.column("time"), firm, book.table.places, data.period, known)
        book.times = timeline.distinct()
    for key, values in timeline.columns().items():
        rows[key] = values
    note = f"One period in '{name}' is a {timeline.calendar.period_name}{timeline.spelt_as}."
    if data.horizon:
        note += f" The label looks {plural(data.horizon, 'period')} ahead."
    findings.note("reading", note)
    if undated := int(rows["time"].isna().sum()):
        count = plural(undated, "row")
        findings.note("time", f"Set aside {count} with no time in '{name}'.", [name])
    rows["is_used"] &= rows["time"].notna()
    book.calendar = timeline.calendar


def _forget_later_rows(book: Book, findings: Findings) -> None:
    """Blanks the rows that did not exist yet in the period of --as-of."""
    rows = book.rows
    is_later = rows["period_number"] > book.period_named("as_of")
    rows.loc[is_later, ["time", "period_number"]] = np.nan
    rows.loc[is_later, ["is_used", "is_known"]] = False
    note = f"As of {book.data.as_of}, later events are unknown."
    if is_later.any():
        note += f" Set aside {plural(int(is_later.sum()), 'row')} that did not exist yet."
    findings.note("time", note)


def _check_time(book: Book, findings: Findings, is_later: bool) -> None:
    """Checks the periods' length and the table's end, which a label that counts periods needs."""
    rows, data = book.rows, book.data
    if not data.end:
        _set_aside_strays(book, findings)
    # A later file of one period is a snapshot, whose outcomes are all open.
    is_snapshot = is_later and rows["period_number"].nunique() == 1
    has_loans = data.has_group or data.end or not data.follows_loans
    if book.calendar and has_loans and not (is_snapshot or findings.has_doubts_of_windows):
        panels.check_periods(book, book.calendar, findings)


def _set_aside_strays(book: Book, findings: Findings) -> None:
    rows, data = book.rows, book.data
    is_stray = panels.strays(rows, book.horizon)
    if is_stray.any() and data.outcomes_until is None:
        panels.ask_about_strays(book, is_stray, findings)
    elif is_stray.any():
        is_stray &= rows["period_number"] > book.period_named("outcomes_until")
        findings.note("time", f"Set aside {plural(int(is_stray.sum()), 'row')} past the end.")
    rows.loc[is_stray, "period_number"] = np.nan
    rows["is_used"] &= ~is_stray


def _add_lives(book: Book, findings: Findings) -> None:
    rows, data = book.rows, book.data
    windows.require_roles_of_a_window(data)
    if data.end:
        spells = tapes.follow_spans(book, findings)
    else:
        spells = windows.follow_loans(rows, data, findings)
    rows["is_used"] &= spells.is_start
    rows["life"], rows["room"] = spells.life, spells.room
    if data.outcomes_until and data.kind.follows_loans:  # a curve counts for as long as it is seen
        seen = book.period_named("outcomes_until") - rows["period_number"] + 1
        rows["room"] = np.minimum(spells.room, seen.fillna(0).clip(lower=0)).astype(int)
        rows["life"] = seen_for(spells.life, rows["room"].to_numpy())


def _settle_labels(book: Book, labels: Labels, findings: Findings, learnt: Learnt | None) -> None:
    """Decides `y`, and on which rows it `is_known`."""
    rows, data = book.rows, book.data
    if data.follows_loans:
        maturity.settle_terms(book, findings, learnt)
    elif data.end:
        workouts.weigh_workouts(book, findings, learnt.workout_periods if learnt else 0)
    if data.follows_loans and data.horizon and findings.has_doubts_of_windows:
        # No window can be trusted yet, but the first step serves to look for further questions.
        data = data.model_copy(update={"horizon": 1})
    labels.follow_firms(rows, data, findings)
    rows["is_known"] &= rows["is_closed"]
    if labels.is_flag and learnt is None and not (data.outcomes_until or data.follows_loans):
        windows.settle_unripe_periods(book, findings)


def _note_unlabelled(rows: pd.DataFrame, column: pd.Series, data: Data, findings: Findings) -> None:
    name = str(column.name)
    unlabelled = rows["is_used"] & ~rows["is_known"]
    if "end" in rows:  # a loan that is still running may have no outcome yet
        unlabelled &= ~(rows["is_blank"] & rows["end"].isna())
    is_other = unlabelled & ~rows["is_blank"]
    if blank := int((unlabelled & rows["is_blank"]).sum()):
        note = f"Set aside {plural(blank, 'row')} with no label in '{name}'."
        if data.follows_loans:
            note = f"'{name}' is blank on {plural(blank, 'row')}, where the loan is not in view."
        if data.follows_loans and data.end:
            note = (
                f"'{name}' is blank on {plural(blank, 'row')}, which count as good while in view."
            )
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
