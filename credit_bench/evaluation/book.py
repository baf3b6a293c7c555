"""A labelled file's rows: each borrower's period, weight and outcome, if that is known."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data import roles as read
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar, read_timeline
from credit_bench.data.rows import check_ids_are_whole
from credit_bench.data.schema import Variable
from credit_bench.data.targets import read_exits
from credit_bench.data.weights import read_weights
from credit_bench.errors import InputError, plural
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table, load_table
from credit_bench.validation.outcome import Outcome

WHOLE_FILE = "all"  # the one period of a file with no time column
_WITHOUT = {
    "target": "only stability is tested",
    "group": "each row counts as one borrower",
    "time": "the whole file is one period",
    "weight": "each row counts as one borrower",
    "exit": "any loan whose rows end early counts as having left",
}


@dataclass
class Book:
    """The borrowers of one file.

    `rows` has row, y, is_known, firm, amount, time, period, period_number and any weight. Its index
    is the position in `table` and in `x`.
    """

    rows: pd.DataFrame
    table: Table
    data: Data
    roles: dict[str, str]
    calendar: Calendar | None
    variables: list[Variable] = field(default_factory=list)
    x: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def horizon(self) -> int:
        return self.data.horizon or 1


def open_book_table(source: Any, data: Data, findings: Findings) -> Table:
    table = load_table(source, data)
    for note in table.remarks.notes:
        findings.note("reading", note)
    for warning in table.remarks.file_warnings:
        findings.warn("encoding", warning)
    return table


def with_learnt_roles(told: Data, learnt: Data, table: Table, findings: Findings) -> Data:
    """The user's settings, and for the rest the model's, as far as the file has their columns."""
    taken = learnt.model_dump(include={"event", "horizon", "special"})
    if learnt.amount and matching(learnt.amount, table.frame):
        taken["amount"] = learnt.amount
    for role, consequence in _WITHOUT.items():
        name = getattr(learnt, role)
        if name is None or getattr(told, role):
            continue
        if matching(name, table.frame):
            taken[role] = name
        else:
            findings.warn(
                role,
                f"The file lacks the model's {role} column '{name}', so {consequence}. If it has "
                f"another name, give that with --{role}.",
            )
    taken["protected"] = [name for name in learnt.protected if matching(name, table.frame)]
    protected = told.protected or taken["protected"]
    taken["bands"] = {
        name: each for name, each in learnt.bands.items() if matching(name, protected)
    }
    return told.model_copy(update=taken | told.model_dump(exclude_unset=True))


def read_book(
    table: Table,
    data: Data,
    learnt: Data,
    outcome: Outcome,
    calendar: Calendar | None,
    findings: Findings,
) -> Book:
    """`learnt` and `calendar` are those of the model's training, if there is a model."""
    frame = table.frame
    if frame.empty:
        raise InputError("The table has a header but no rows. Export it again.")
    roles = {
        role: resolve(name, frame, role)
        for role in (*_WITHOUT, "amount")
        if (name := getattr(data, role))
    }
    table.require(roles.values())
    check_ids_are_whole(table, roles, findings)
    rows = pd.DataFrame({"row": np.arange(len(frame)), "y": -1, "is_known": False, "amount": 1.0})
    if "amount" in roles:
        amounts = pd.Series(read.numbers_of(frame[roles["amount"]], "amount", table.places))
        is_code = amounts.isin(data.special_codes)
        rows["amount"] = amounts.mask(is_code).fillna(0).clip(lower=0)
    rows["firm"] = rows["row"]
    rows["seen"] = 0  # no model has seen them, as far as is known
    if "group" in roles:
        rows["firm"] = read.firm_numbers(read.firm_names(frame[roles["group"]]))
    calendar = _add_periods(rows, table, roles, calendar, findings)
    rows["is_start"] = True
    if "exit" in roles:
        rows["exit"] = read_exits(frame[roles["exit"]], table.places)
    if "target" in roles:
        _add_outcomes(rows, table, roles["target"], data, learnt, outcome, findings)
    used = rows["time"].notna().to_numpy()
    if not used.all():
        findings.warn("time", f"Set aside {plural(int((~used).sum()), 'row')} with no time.")
    used = used & rows.pop("is_start").to_numpy()
    if "weight" in roles:
        rows["weight"] = read_weights(frame[roles["weight"]], used, table.places, findings)
        used = used & (rows["weight"] > 0).to_numpy()
    return Book(rows[used], table, data, roles, calendar)


def _add_periods(
    rows: pd.DataFrame,
    table: Table,
    roles: dict[str, str],
    learnt: Calendar | None,
    findings: Findings,
) -> Calendar | None:
    if "time" not in roles:
        rows[["time", "period_number", "period"]] = 0.0, 0.0, WHOLE_FILE
        return None
    firm = rows["firm"].to_numpy() if "group" in roles else None
    timeline = read_timeline(table.frame[roles["time"]], firm, table.places)
    # A model's horizon counts its own periods, and a short file cannot show their length.
    if learnt and learnt.in_months and timeline.calendar.form not in ("counter", "year"):
        timeline.calendar = learnt.model_copy(update={"form": timeline.calendar.form})
    columns = timeline.columns()
    for name in ("time", "period", "period_number"):
        rows[name] = columns[name]
    findings.note("time", f"One period in '{roles['time']}' is a {timeline.calendar.period_name}.")
    return timeline.calendar


def _add_outcomes(
    rows: pd.DataFrame,
    table: Table,
    name: str,
    data: Data,
    learnt: Data,
    outcome: Outcome,
    findings: Findings,
) -> None:
    if name in table.remarks.faults:
        raise InputError(table.remarks.faults[name])
    codes = table.meaning(name).codes
    target = outcome.read_later_target(table.frame[name], data, learnt, codes, table.places)
    for note in target.notes:
        findings.note("label", note)
    # Rows with no label are not set aside here: they count in the tests of stability.
    for warning in target.warnings:
        if "no label" not in warning:
            findings.warn("label", warning)
    rows["y"] = target.y
    rows["is_known"] = target.is_known
    outcome.follow_firms(rows, data, findings)
