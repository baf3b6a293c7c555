"""Follows each loan through its label's window, and says which periods' outcomes are complete."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.periods import read_timeline
from credit_bench.errors import InputError, plural
from credit_bench.metrics.survival import DEFAULTS, LEAVES, STAYS, label_of
from credit_bench.questions import Answer

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_FEWEST_LOANS = 50  # that a step of the horizon may rest on
# Good outcomes that are still blank raise the rate of the others by as much as their share.
OPEN_SHARE = 0.1
_PROBED_ROWS = 1000


@dataclass
class Spells:
    """What becomes of the loan on each row. Only rows that are starts have meaningful figures."""

    is_start: np.ndarray
    life: np.ndarray  # the label of `metrics.survival`, for as long as the loan is seen
    room: np.ndarray  # the steps from it to the end of the file

    @classmethod
    def of(cls, rows: pd.DataFrame, some: pd.Index, *figures: Any) -> "Spells":
        """Spreads is_start, steps, state and room of `some` rows over all of them."""
        spread = np.zeros((len(figures), len(rows)), np.int32)
        at = rows.index.get_indexer(some)
        for line, figure in zip(spread, figures, strict=True):
            line[at] = np.maximum(figure, 0)
        is_start, steps, state, room = spread
        return cls(is_start.astype(bool), label_of(steps, state), room.copy())


def require_roles_of_a_window(data: Data) -> None:
    """Refuses settings from which no label can be built."""
    if data.end and not data.horizon:
        raise InputError(
            "A label that is built from each loan's end needs to know how many periods to look "
            "ahead. Give --horizon. To choose it, see the vintage curves of `credit-bench profile`."
        )
    needs = {"--group": data.has_group, "--time": data.time, "--horizon": data.horizon}
    if not data.end and not all(needs.values()):
        raise InputError(
            "A label that is built from a panel needs the loan, the period and how many periods "
            f"to look ahead. Give {' and '.join(flag for flag in needs if not needs[flag])}."
        )


def follow_loans(rows: pd.DataFrame, data: Data, findings: Findings) -> Spells:
    """Follows each loan of a panel from each of its rows.

    `rows` have firm, period_number, any exit, and a flag as y, unless it is_blank.
    """
    panel = _one_row_per_period(rows, findings)
    is_status = data.event == "status"
    period, loan = panel["period"], panel["firm"]
    left_after = period.where(panel["exit"]).groupby(loan).transform("min")
    is_over = period > left_after
    flagged = period.where(panel["flag"] & ~is_over)
    next_blank = period.where(~panel["in_view"] & ~is_over).groupby(loan).bfill()
    if is_status:  # a later row's state tells of the period before it, and a loan may be cured
        is_over |= panel["flag"]
        defaults_in = flagged.groupby(loan).bfill() - 1
    else:
        defaults_in = flagged.groupby(loan).transform("min")
        is_over |= period > defaults_in
    last_row = period.groupby(loan).transform("max")
    end_of_file = period[panel["in_view"]].max()
    if "exit" not in rows:
        left_after = last_row.where(last_row < end_of_file)
    ends_in = defaults_in.fillna(left_after).fillna(last_row - is_status)
    # A later row shows that a blank was no default, but only of the loans that were good in it.
    # To count those, and not the others, would make the PD too low.
    seen_until = np.fmin(ends_in, next_blank - 1 - is_status)
    # With a status, the last period shows its exits but not its defaults, so it is open for all.
    seen_until = np.fmin(seen_until, end_of_file - is_status)
    steps = (seen_until - period + 1).clip(lower=0)
    state = np.select(
        [seen_until < ends_in, defaults_in.notna(), left_after.notna()],
        [STAYS, DEFAULTS, LEAVES],
        STAYS,
    )
    _note_panel(panel, is_over, defaults_in, is_status, findings)
    if "exit" not in rows and (left := loan[left_after.notna() & defaults_in.isna()].nunique()):
        findings.note(
            "panel",
            f"The rows of {plural(left, 'loan')} end early, so they count as repaid (if some are "
            "lost to view, mark the others with --exit).",
        )

    room = (end_of_file - is_status - period + 1).fillna(0)
    return Spells.of(rows, panel.index, ~is_over, steps, state, room)


def check_reach(reach: pd.Series, firm: pd.Series, horizon: int) -> None:
    """Refuses a horizon that few loans last. `reach` counts the steps that a start can tell of."""
    of_loans = np.sort(reach.groupby(firm).max().to_numpy())[::-1]
    fewest = min(_FEWEST_LOANS, len(of_loans) // 10 + 1)
    longest = int(of_loans[fewest - 1])
    if longest >= horizon:
        return
    count = int((of_loans >= horizon).sum())
    found = f"Only {plural(count, 'loan')}" if count else "No loan"
    step = f"Lower it to --horizon {longest}, the longest that the data bears."
    raise InputError(
        f"{found} can be followed for {plural(horizon, 'period')}, and a PD is never extrapolated. "
        f"{step if longest else 'Add later periods to the panel.'}"
    )


def _one_row_per_period(rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Sorts by loan and period. Of repeated rows the last stays, with the events of all."""
    panel = pd.DataFrame(
        {
            # In single precision, since a panel may have ten million rows.
            "firm": rows["firm"].astype(np.int32),
            "period": (rows["period_number"] - rows["period_number"].min()).astype(np.float32),
            "time": rows["time"],
            "flag": rows["is_known"] & (rows["y"] == 1),
            "in_view": ~rows["is_blank"],
            "exit": rows.get("exit", False),
        }
    )
    if panel.loc[panel["exit"], "in_view"].mean() < 0.5:  # a blank is how this table shows an exit
        panel["in_view"] |= panel["exit"]
    panel = panel.dropna(subset="period").sort_values(["firm", "period", "time"], kind="stable")
    del panel["time"]
    is_repeated = panel.duplicated(["firm", "period"], keep="last")
    if is_repeated.any():
        events = ["flag", "in_view", "exit"]
        panel[events] = panel.groupby(["firm", "period"])[events].transform("max")
        findings.note(
            "panel",
            f"Set aside {plural(int(is_repeated.sum()), 'row')} that repeat a loan and period. "
            "The last of each stays, with any default or exit of the others.",
        )
    return panel[~is_repeated]


def _note_panel(
    panel: pd.DataFrame,
    is_over: pd.Series,
    defaults_in: pd.Series,
    is_status: bool,
    findings: Findings,
) -> None:
    events = len(
        panel[["firm"]].assign(of=defaults_in)[defaults_in.notna() & ~is_over].drop_duplicates()
    )
    note = (
        f"The panel has {plural(len(panel), 'row')}, {plural(panel['firm'].nunique(), 'loan')} and "
        f"{plural(events, 'default event')}."
    )
    if over := int(is_over.sum()):
        when = "in default or after an exit" if is_status else "after a default or an exit"
        note += f" Set aside {plural(over, 'row')} {when}."
    if gaps := int((panel.groupby("firm")["period"].diff() > 1).sum()):
        note += f" A gap comes before {plural(gaps, 'row')}, and the loan counts as good during it."
    findings.note("panel", note)


def close_periods(book: "Book", findings: Findings) -> None:
    """Marks the rows whose outcomes are complete, by `--outcomes-until` or else by the horizon."""
    rows, data = book.rows, book.data
    period = rows["period_number"]
    ahead = 0 if data.follows_loans else book.horizon - 1  # there each loan's own rows tell
    if data.outcomes_until:
        rows["is_closed"] = period <= book.period_named("outcomes_until")
        why = f"after {data.outcomes_until}"
        if data.as_of:
            rows["is_closed"] &= period + ahead <= book.period_named("as_of")
            why += f", or whose windows pass {data.as_of}"
    elif ahead:
        rows["is_closed"] = period + ahead <= period.max()
        why = (
            f"of the last {plural(ahead, 'period')}, whose windows pass the end of the table (if "
            "they are complete, name the last such period with --outcomes-until)"
        )
    else:
        return
    if count := int((rows["is_used"] & rows["is_known"] & ~rows["is_closed"]).sum()):
        findings.note("open", f"Set aside the open outcomes of {plural(count, 'row')} {why}.")


def settle_unripe_periods(book: "Book", findings: Findings) -> None:
    """Sets aside the last periods if far more of their labels are missing than before.

    A back-test has a sharper rule, since a model tells it which borrowers were not refused.
    """
    rows = book.rows
    counted = rows[rows["is_used"] & rows["is_closed"]]
    if counted["is_known"].all():
        return
    if "time" not in book.roles:
        _ask_about_dates(book, counted, findings)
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
    """Returns the labelled rows of the last periods that lack far more labels than is usual."""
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


def _ask_about_dates(book: "Book", rows: pd.DataFrame, findings: Findings) -> None:
    """Asks about each date by which the last rows are unripe. Only the user knows the start."""
    answers, last = [], None
    others = book.other_columns()
    for name in others:
        column = others[name].iloc[rows["row"]]
        probed = column.iloc[:: len(column) // _PROBED_ROWS + 1]
        try:
            if probed.nunique() < 2 or read_timeline(probed).calendar.form == "counter":
                continue
            dated = rows.join(pd.DataFrame(read_timeline(column).columns()).set_axis(rows.index))
        except InputError:
            continue
        if not _unripe(dated).empty:
            answers.append(Answer(f"If '{name}' is when the loan was decided", {"time": name}))
            last = {"time": name, "outcomes_until": dated["period"][dated["time"].idxmax()]}
    if last:
        findings.ask(
            "open",
            f"The latest rows lack an outcome in '{book.roles['target']}' far more often than "
            "the earlier ones. Are their loans still open? Then those periods must be set aside, "
            "since their defaults are known before their good outcomes are.",
            *answers,
            Answer("If the outcomes are missing for another reason", last),
        )
