"""Which periods' outcomes are complete. Early defaults are known before the good outcomes are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.periods import read_timeline
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.table import Table
from credit_bench.questions import Answer

# Good outcomes that are still blank raise the rate of the others by as much as their share.
OPEN_SHARE = 0.1
_PROBED_ROWS = 1000


def close_periods(rows: pd.DataFrame, data: Data, findings: Findings) -> None:
    """By `--outcomes-until`, or else by the horizon."""
    period = rows["period_number"]
    ahead = (data.horizon or 1) - 1
    if data.outcomes_until:
        rows["is_closed"] = period <= period_named(data.outcomes_until, rows)
        why = f"after {data.outcomes_until}"
    elif ahead and not data.follows_loans:  # in a panel, each loan's own rows tell
        rows["is_closed"] = period + ahead <= period.max()
        why = (
            f"of the last {plural(ahead, 'period')}, whose windows pass the end of the table (if "
            "they are complete, name the last such period with --outcomes-until)"
        )
    else:
        return
    if count := int((rows["is_used"] & rows["is_known"] & ~rows["is_closed"]).sum()):
        findings.note("open", f"Set aside the open outcomes of {plural(count, 'row')} {why}.")


def period_named(name: str, rows: pd.DataFrame, flag: str = "--outcomes-until") -> float:
    numbers = rows.groupby("period")["period_number"].first().sort_values()
    if name not in numbers.index:
        raise InputError(
            f"{flag} names the period '{name}', which the file lacks. Choose from: "
            f"{listing(numbers.index[::-1], 20)}."
        )
    return float(numbers[name])


def settle_unripe_periods(
    rows: pd.DataFrame, table: Table, roles: dict[str, str], findings: Findings
) -> None:
    """The last periods, if far more of their labels are missing than before, are open too.

    A back-test has a sharper rule, since a model tells it which borrowers were not refused.
    """
    counted = rows[rows["is_used"] & rows["is_closed"]]
    if counted["is_known"].all():
        return
    if "time" not in roles:
        _ask_about_dates(counted, table, roles, findings)
        return
    late = _unripe(counted)
    if late.empty:
        return
    rows.loc[late.index, "is_known"] = False
    findings.note(
        "open",
        f"Set aside {plural(len(late), 'row')} from {late['period'][late['time'].idxmin()]} on, "
        "where many outcomes are still open (if they will stay so, name the last complete period "
        "with --outcomes-until).",
    )


def _unripe(rows: pd.DataFrame) -> pd.DataFrame:
    """The labelled rows of those periods."""
    periods = rows.groupby("period_number")["is_known"].agg(["mean", "sum", "size"])
    earliest = periods.iloc[: len(periods) // 4 + 1].sum()
    usual = max(
        earliest["sum"] / earliest["size"], periods["mean"].iloc[: len(periods) // 2 + 1].median()
    )
    by_chance = 3 * np.sqrt(usual * (1 - usual) / periods["size"])
    is_short = periods["mean"] < usual - np.maximum(OPEN_SHARE * usual, by_chance)
    # A period of a few rows cannot show that those before it are complete.
    is_ripe = ~is_short & (periods["size"] > periods["size"].median() / 4)
    last_ripe = periods.index[is_ripe].max()
    if not is_short[periods.index > last_ripe].any():
        last_ripe = np.inf
    return rows[rows["is_known"] & (rows["period_number"] > last_ripe)]


def _ask_about_dates(
    rows: pd.DataFrame, table: Table, roles: dict[str, str], findings: Findings
) -> None:
    """Only the user knows which date is the loan's start."""
    answers, last = [], None
    for name, dated in _by_each_date(rows, table, roles):
        if not _unripe(dated).empty:
            answers.append(Answer(f"If '{name}' is when the loan was decided", {"time": name}))
            last = {"time": name, "outcomes_until": dated["period"][dated["time"].idxmax()]}
    if last:
        findings.ask(
            "open",
            f"The latest rows lack an outcome in '{roles['target']}' far more often than the "
            "earlier ones. Are their loans still open? Then those periods must be set aside, "
            "since their defaults are known before their good outcomes are.",
            *answers,
            Answer("If the outcomes are missing for another reason", last),
        )


def _by_each_date(
    rows: pd.DataFrame, table: Table, roles: dict[str, str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows with the periods of each column that holds dates or years."""
    for name in table.frame.columns.difference(list(roles.values()), sort=False):
        column = table.frame[name].iloc[rows["row"]]
        probed = column.iloc[:: len(column) // _PROBED_ROWS + 1]
        try:
            if probed.nunique() < 2 or read_timeline(probed).calendar.form == "counter":
                continue
            periods = pd.DataFrame(read_timeline(column).columns()).set_axis(rows.index)
        except InputError:
            continue
        yield name, rows.join(periods)
