"""A file's rows for a back-test: each borrower's period, weight and outcome, if that is known."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data import roles as read
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar, read_timeline
from credit_bench.data.rows import check_ids_are_whole, event_on_last_row
from credit_bench.data.schema import Variable
from credit_bench.data.targets import read_later_defaults
from credit_bench.data.weights import read_weights
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.layout import matching, resolve
from credit_bench.files.table import Table

UNKNOWN = -1  # an outcome
WHOLE_FILE = "all"  # the one period of a file with no time column
_WITHOUT = {
    "target": "only stability is tested",
    "group": "each row counts as one borrower",
    "time": "the whole file is one period",
    "weight": "each row counts as one borrower",
}


@dataclass
class Book:
    """The borrowers of one file.

    `rows` has row, y, firm, time, period, period_number and any weight. Its index is the
    position in `x`.
    """

    rows: pd.DataFrame
    roles: dict[str, str]
    calendar: Calendar | None
    horizon: int
    variables: list[Variable] = field(default_factory=list)
    x: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    trained_rows: int = 0  # that were set aside


def with_learnt_roles(told: Data, learnt: Data, table: Table, findings: Findings) -> Data:
    """The user's settings, and for the rest the model's, as far as the file has their columns."""
    taken = learnt.model_dump(include={"event", "horizon"})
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
    table: Table, data: Data, learnt: Data, calendar: Calendar | None, findings: Findings
) -> Book:
    """`learnt` and `calendar` are those of the model's training, if there is a model."""
    frame = table.frame
    if frame.empty:
        raise InputError("The table has a header but no rows. Export it again.")
    roles = {role: resolve(name, frame, role) for role in _WITHOUT if (name := getattr(data, role))}
    table.require(roles.values())
    check_ids_are_whole(table, roles, findings)
    rows = pd.DataFrame({"row": np.arange(len(frame)), "y": UNKNOWN})
    rows["firm"] = rows["row"]
    if "group" in roles:
        rows["firm"] = read.firm_numbers(read.firm_names(frame[roles["group"]]))
    calendar = _add_periods(rows, table, roles, calendar, findings)
    if "target" in roles:
        _add_outcomes(rows, table, roles["target"], data, learnt, findings)
    used = rows["time"].notna().to_numpy()
    if not used.all():
        findings.warn("time", f"Set aside {plural(int((~used).sum()), 'row')} with no time.")
    if "weight" in roles:
        rows["weight"] = read_weights(frame[roles["weight"]], used, table.places, findings)
        used = used & (rows["weight"] > 0).to_numpy()
    return Book(rows[used], roles, calendar, data.horizon or 1)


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
    rows: pd.DataFrame, table: Table, name: str, data: Data, learnt: Data, findings: Findings
) -> None:
    if name in table.remarks.faults:
        raise InputError(table.remarks.faults[name])
    codes = table.meaning(name).codes
    target = read_later_defaults(table.frame[name], data, learnt, codes, table.places)
    for note in target.notes:
        findings.note("label", note)
    # Rows with no label are not set aside here: they count in the tests of stability.
    for warning in target.warnings:
        if "no label" not in warning:
            findings.warn("label", warning)
    rows["y"] = target.y
    if data.event == "last_row":
        rows["y"] = event_on_last_row(rows, data, findings)


def forget_open_outcomes(book: Book, until: str | None, findings: Findings) -> None:
    """Early defaults are known before the good outcomes are, so an open window would mislead."""
    rows = book.rows
    if "target" not in book.roles:
        return
    number = rows["period_number"]
    is_known = rows["y"] != UNKNOWN
    is_open = is_known.groupby(number).transform("mean") < 0.5
    if until is not None:
        is_open |= number > _period_named(until, rows)
    elif book.calendar and book.horizon > 1:
        reaches_past_the_end = number + book.horizon - 1 > number.max()
        if (reaches_past_the_end & ~is_open).any():
            findings.warn(
                "open",
                f"The label looks {book.horizon} periods ahead, so the outcomes of the last "
                f"{plural(book.horizon - 1, 'period')} are taken as not yet complete. If they "
                "are, name the last complete period with --outcomes-until.",
            )
        is_open |= reaches_past_the_end
    if is_open.any():
        periods = rows[is_open].sort_values("period_number")["period"].unique()
        findings.note(
            "open", f"Only stability is tested where outcomes are open: {listing(periods, 24)}."
        )
    if missing := int((~is_known & ~is_open).sum()):
        findings.warn(
            "label",
            f"The outcome of {plural(missing, 'row')} is not known. They count only in the tests "
            "of stability.",
        )
    book.rows = rows.assign(y=rows["y"].mask(is_open, UNKNOWN))


def _period_named(name: str, rows: pd.DataFrame) -> float:
    numbers = rows.groupby("period")["period_number"].first().sort_values()
    if name not in numbers.index:
        raise InputError(
            f"--outcomes-until names the period '{name}', which the file lacks. Choose from: "
            f"{listing(numbers.index[::-1], 20)}."
        )
    return float(numbers[name])
