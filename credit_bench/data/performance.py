"""Reads applications beside a second table, which says how each loan performed in each period.

That table is read as any panel is. Each application then takes the label of its loan's first row.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.config.sources import IN_MEMORY, unwrapped
from credit_bench.data.borrowers import find_borrower
from credit_bench.data.findings import Findings
from credit_bench.data.periods import NEARLY_ALL, periods_on
from credit_bench.data.roles import firm_names, firm_numbers
from credit_bench.errors import InputError, plural
from credit_bench.files.layout import matching
from credit_bench.files.table import Table, load_table
from credit_bench.questions import QuestionsError

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_CROWDED = 1.5  # times the loans of any later vintage
_STRAYS = 0.01  # of the loans
_MOST_SPREAD = 4  # periods, in the middle half of the delays from application to first payment
_IN_IT = "In the performance table:"
# What an application takes from the first row of its loan, or else has where that is lacking.
_TAKEN = {
    **dict.fromkeys(["time", "period", "period_number", "chart_period"], np.nan),
    **{"y": -1, "is_known": False, "is_closed": False, "life": 0, "room": 0},
}


def load_tables(source: Any, data: Data) -> Table:
    """Reads a path or a table, with its performance if `data` names one.

    The hash covers all that the labels rest on, so a table as of an earlier period is another one.
    """
    if data.performance is None:
        table = load_table(source, data)
    else:
        table = _with_performance(source, data)
    further = [table.performance.sha256 if table.performance else None, data.as_of]
    if any(further):
        parts = [table.sha256, *filter(None, further)]
        table.sha256 = hashlib.sha256(" ".join(parts).encode()).hexdigest()
    return table


def _with_performance(source: Any, data: Data) -> Table:
    if data.performance == IN_MEMORY:
        raise InputError("The performance was a table in memory. Give it again with --performance.")
    if data.end:
        raise InputError("--end and --performance both say how long a loan is seen. Remove one.")
    if not data.has_group:
        raise InputError(
            "--performance is joined by the loan's id, which both tables must have. Name that "
            "column with --group."
        )
    # Only its roles are read by name, and the sheet and the header are those of the other file.
    roles = [name for name in (data.target, data.time, data.exit) if name]

    def listed(is_role: bool) -> dict[str, Any]:
        return {
            key: [name for name in getattr(data, key) if bool(matching(name, roles)) == is_role]
            for key in ("categorical", "numeric")
        }

    table = load_table(source, data.model_copy(update=listed(is_role=False)))
    own = data.model_copy(update=listed(is_role=True) | {"sheet": None, "header": None})
    with naming_it(Findings()):
        table.performance = load_table(unwrapped(data.performance), own)
    _refuse_a_mix_up(table, table.performance, data)
    return table


def _refuse_a_mix_up(applications: Table, performance: Table, data: Data) -> None:
    def is_in(table: Table, name: str | None) -> bool:
        return bool(matching(name or "", table.frame))

    if applications.sha256 == performance.sha256 and list(applications.frame) == list(
        performance.frame
    ):
        raise InputError(
            "--data and --performance give the same table. In a workbook, name the sheet of the "
            "applications with --sheet."
        )
    if is_in(applications, data.target) and not is_in(performance, data.target):
        raise InputError(
            f"The target '{data.target}' is among the applications, and not in the performance. "
            "Give the applications as the data, and their payments as --performance."
        )
    if is_in(applications, data.group) != is_in(performance, data.group):
        raise InputError(
            f"Only one of the two tables has the column '{data.group}'. Give the loan's id the "
            "same name in both."
        )


@contextmanager
def naming_it(findings: Findings) -> Iterator[None]:
    """Says of errors and questions that they are about the performance, whose lines they name."""
    asked = len(findings.questions)
    try:
        yield
    except QuestionsError:
        raise
    except InputError as error:
        raise InputError(f"{_IN_IT} {error}") from None
    finally:
        own = findings.questions[asked:]
        findings.questions[asked:] = [replace(q, message=f"{_IN_IT} {q.message}") for q in own]


def join(book: "Book", panel: "Book", findings: Findings) -> None:
    """Gives each application the period and the life of its loan's first row in the `panel`."""
    assert book.firm_names is not None and panel.firm_names is not None
    rows = book.rows
    applied = book.firm_names
    _refuse_repeated_ids(book, applied)
    performing = panel.firm_names.dropna().drop_duplicates()
    _check_ids(book, applied.dropna(), panel, performing, findings)
    starts = _first_rows(panel.rows)
    starts = starts[panel.firm_names[starts.index].notna()]
    place = pd.Index(panel.firm_names[starts.index]).get_indexer(pd.Index(applied))
    for name, otherwise in _TAKEN.items():
        if name in starts:
            rows[name] = starts[name].array.take(place, allow_fill=True, fill_value=otherwise)
    rows["first_row"] = np.append(starts.index, -1)[place]
    rows["is_used"] &= np.append(starts["is_used"], False)[place]
    for role, name in panel.roles.items():
        # An application's column of that name holds the outcome too, or the time.
        book.roles.setdefault(role, next(iter(matching(name, book.table.frame)), name))
    book.calendar, book.times, book.target = panel.calendar, panel.times, panel.target
    _set_aside_older_loans(book, findings)
    _join_borrowers(book, findings)


def _first_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns each loan's row of its first period. Of several, it is the one that counts."""
    period = rows["period_number"]
    firsts = rows[period == period.groupby(rows["firm"]).transform("min")]
    return firsts.sort_values("is_used", kind="stable").drop_duplicates("firm", keep="last")


def _refuse_repeated_ids(book: "Book", ids: pd.Series) -> None:
    repeats = ids[ids.duplicated() & ids.notna()]
    if repeats.empty:
        return
    column, places = book.column("group"), book.table.places
    first = int((ids == repeats.iloc[0]).argmax())
    raise InputError(
        f"With --performance, each loan has one application, but '{column.name}' has "
        f"{places.cell(column[repeats.index])}, as it has on {places.of(first)}. Remove one of the "
        "two, or name the loan's own id with --group."
    )


def _check_ids(
    book: "Book", applied: pd.Series, panel: "Book", performing: pd.Series, findings: Findings
) -> None:
    """Counts the loans that one table lacks, and refuses ids that only seem to differ."""
    name = book.roles["group"]
    only_applied = applied[~_is_in(applied, performing)]
    only_performing = performing[~_is_in(performing, applied)]

    def shown(ours: pd.Series, theirs: pd.Series) -> str:
        cells = (
            each.table.places.cell(each.column("group")[ids.index]) if len(ids) else "no id"
            for each, ids in ((book, ours), (panel, theirs))
        )
        return "the applications have {}, and the performance has {}".format(*cells)

    if alike := _spelt_otherwise(only_applied, only_performing):
        raise InputError(
            f"The ids in '{name}' are spelt differently in the two tables: {shown(*alike)}. Write "
            "them in one way."
        )
    if len(only_applied) == len(applied):
        raise InputError(
            f"The two tables have no loan in common in '{name}': {shown(applied, performing)}. "
            "Check both files, and name the loan's id with --group."
        )
    lacking = len(book.rows) - len(applied) + len(only_applied)
    note = f"The two files have {plural(len(book.rows) - lacking, 'loan')} in common."
    if lacking:
        note += f" Set aside {plural(lacking, 'application')} with no performance."
    if len(only_performing):
        note += f" Set aside {plural(len(only_performing), 'loan')} with no application."
    findings.note("join", note)


def _is_in(ids: pd.Series, others: pd.Series) -> np.ndarray:
    """Does as `isin`, which takes seconds for a million other ids."""
    return pd.Index(others.unique()).get_indexer(pd.Index(ids)) >= 0


def _spelt_otherwise(ours: pd.Series, theirs: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """Finds an id of each table that differ only in marks, zeros, or letters that one lacks."""

    def without(pattern: str, ids: pd.Series) -> pd.Series:
        return ids.str.replace(pattern, "", regex=True)

    if ours.empty or theirs.empty:
        return None
    parts = [
        without(r"\.0+$", ids).str.findall(r"[^\W\d_]+|[1-9]\d*").str.join(" ").astype("str")
        for ids in (ours, theirs)
    ]
    bare = [without(" ", each) for each in parts]
    digits = [without(r"\D", each) for each in bare]
    # Ids such as 24-1 and 2-41 are other loans, so the looser forms must fit most of the ids.
    most = min(len(ours), len(theirs)) / 2
    forms = [(parts[0], parts[1], 0.0), (bare[0], bare[1], most)]
    forms += [(digits[0], bare[1], most), (bare[0], digits[1], most)]
    for one, other, least in forms:
        found = one[_is_in(one, other) & (one != "")]
        if len(found) > least:
            return found, other[other == found.iloc[0]]
    return None


def _set_aside_older_loans(book: "Book", findings: Findings) -> None:
    """Sets aside the loans that were running when the performance begins."""
    rows, first = book.rows, book.rows["period_number"]
    opening = first.quantile(_STRAYS, interpolation="lower")
    is_opening = first <= opening
    count = f"{int(is_opening.sum()):,} loans"
    is_crowded = (first == opening).sum() > _CROWDED * first[~is_opening].value_counts().max()
    to_use_them = f"add each application's date, in a column '{book.roles['time']}'."
    if dated := _older_by_a_date(book, is_opening):
        name, is_older = dated
        # A date that only repeats the first report looks just like that of a launch.
        is_doubtful = is_crowded and is_older.sum() < _STRAYS * is_opening.sum()
        if not is_doubtful or matching(name, book.data.keep):
            rows["is_used"] &= ~is_older
            if is_older.any():
                older = plural(int(is_older.sum()), "loan")
                note = f"Set aside {older} that began before the performance does"
                findings.note("join", f"{note}, as '{name}' shows.")
            return
        to_use_them = f"give `run` --keep for '{name}', if that is the date of the application."
    if is_opening.sum() > (1 - _STRAYS) * first.count():
        findings.note(
            "join",
            "The loans start together in the first period, so the PDs count from that period, and "
            "not from an earlier application.",
        )
    elif is_crowded and is_opening.sum() > NEARLY_ALL * first.count():
        findings.ask(
            "join",
            f"{count} are in the first period of the performance, and only a few start later. If "
            "they began before it, they are no new loans. For a model of the loans that ran then, "
            f"leave out those that start later. For one of new loans, {to_use_them}",
        )
    elif is_crowded:
        rows["is_used"] &= ~is_opening
        findings.note(
            "join",
            f"Set aside the {count} of the first period. They are far more than in any other, so "
            f"many may have begun earlier. To use the new ones, {to_use_them}",
        )


def _older_by_a_date(book: "Book", is_opening: pd.Series) -> tuple[str, pd.Series] | None:
    """Finds the date that new loans follow most closely, and marks the loans that are older."""
    assert book.calendar is not None
    frame = book.table.frame
    dates = [name for name in frame if frame[name].dtype.kind == "M" or name == book.roles["time"]]
    found, least_spread = None, _MOST_SPREAD
    for name in dates:
        with suppress(InputError):
            delay = book.rows["period_number"] - periods_on(book.calendar, frame[name])
            short, long = delay[~is_opening].quantile([0.25, 0.75])
            if long - short <= least_spread and frame[name].nunique() > 1:
                found = str(name), is_opening & (delay > long)
                least_spread = long - short
    return found


def _join_borrowers(book: "Book", findings: Findings) -> None:
    """Keeps one customer's loans together, since --group is needed to name the loan."""
    data = book.data
    own = Findings()
    customer = find_borrower(book.other_columns(data.protected), data.keep, own)
    if customer is None:
        return
    book.rows["firm"] = firm_numbers(firm_names(book.table.frame[customer]))
    note = f"The values of '{customer}' repeat as ids do, so the loans of each stay together."
    if not own.questions and not matching(customer, data.keep + data.drop):  # it is plainly an id
        data.drop = [*data.drop, customer]
    findings.note("borrower", note, [customer])
