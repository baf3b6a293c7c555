"""Asks about a panel: whether its periods fit its rows, and what a repeated flag means."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from credit_bench.config.settings import PERIODS, Data
from credit_bench.data.findings import Findings
from credit_bench.data.periods import NEARLY_ALL, Calendar, read_timeline, steps_of
from credit_bench.data.roles import last_rows
from credit_bench.data.targets import FALSE, TRUE, plain_words
from credit_bench.errors import InputError, plural
from credit_bench.questions import Answer, Settings

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_FEW = 0.05  # of the rows may repeat a period, or lie past the end of the others

_FEWEST_FIRMS = 3  # whose rows are all flagged
_FEWEST_RUNS = 10
_PERSISTENT = 0.4  # a label that looks two periods ahead repeats at least half of the time
PROBED_FIRMS = 500  # whose rows are compared
EXPECTED_DEFAULTS = 15  # to find none of so many is no chance
_FEWEST_EVENTS = 20  # more than the earlier rate gives, which is beyond chance
_SUSPECT_RISE = 2  # times the earlier default rate
_CALLED_TIME = re.compile(r"(?i)year|quarter|month|date|time|period")


def _are_adjacent(steps: np.ndarray) -> bool:
    return bool(np.count_nonzero(steps == 1) > np.count_nonzero(steps) / 2)


def _fit(steps: np.ndarray) -> bool:
    return _are_adjacent(steps) and bool(np.mean(steps == 0) < _FEW)


def check_periods(book: "Book", calendar: Calendar, findings: Findings) -> None:
    """Asks if the periods do not fit the rows: the time was misread, or a row is not a period."""
    rows, data, column = book.rows, book.data, book.column("time")
    period = rows["period_number"].to_numpy()
    distinct = np.unique(period[~np.isnan(period)])
    if data.end:  # only a tape's well filled vintages can show that periods are lacking
        counts = rows["period_number"].value_counts()
        filled = counts.index[counts >= _FEWEST_RUNS]
        distinct = np.union1d(distinct, rows["end"])
        distinct = distinct[(distinct >= filled.min()) & (distinct <= filled.max())]
    found = f"One period in '{column.name}' was read as a {calendar.period_name}"
    rewrite = f"If '{column.name}' is misread, write it as dates, such as 2020-06-30."
    if data.looks_at_later_rows and not data.end:
        steps = steps_of(rows["firm"].to_numpy(), period)
        if len(steps) < 2 * _FEW * len(rows):
            findings.ask(
                "periods",
                "The rows are not one per loan and period, since hardly any loan has a second "
                "row. If each row is a whole loan, name its last period in view with --end. If "
                "its payments are in another table, name that with --performance.",
            )
            return
        if not (_are_adjacent(steps) if data.period else _fit(steps)):
            findings.ask(
                "periods",
                f"The rows are not one per loan and period. {found}, but {np.mean(steps > 1):.0%} "
                f"of a loan's rows follow a gap, and {np.mean(steps == 0):.0%} repeat a period. "
                f"{rewrite} If a row covers several periods, name the last of them with --end.",
                *_fitting_periods(rows, column, calendar),
            )
            return
    gaps = np.diff(distinct)
    # Such as from week 52 to week 1. A calendar has no such jumps, so its gaps are real.
    jumps = calendar.form == "counter" and gaps.max(initial=0) > 2
    are_days = not calendar.in_months and len(gaps) > 0 and not _are_adjacent(gaps)
    if (jumps or are_days) and not data.period:
        answers = _fitting_periods(rows, column, calendar)
        if calendar.form == "counter":
            answers = [Answer("If they count periods, such as months", {"period": "month"})]
        findings.ask(
            "periods",
            f"{found}, but no row lies in the {plural(int(gaps.max()) - 1, 'period')} after "
            f"{calendar.label(distinct[gaps.argmax()])}. What is one period? {rewrite}",
            *(answers or [Answer("If it is a day", {"period": "day"})]),
        )


def _fitting_periods(rows: pd.DataFrame, column: pd.Series, calendar: Calendar) -> list[Answer]:
    """Offers the shortest period under which a loan's rows follow each other, if there is one."""
    firm = rows["firm"].to_numpy()
    for name in PERIODS:
        try:
            timeline = read_timeline(column, firm, period=name)
        except InputError:
            continue
        steps = steps_of(firm, timeline.period_numbers)
        if len(steps) and _fit(steps):
            return [Answer(f"If one period is a {name}", {"period": name})]
    if not _are_adjacent(steps_of(firm, rows["period_number"].to_numpy())):
        return []
    same = next((name for name in PERIODS if calendar.period_name.startswith(name)), "month")
    return [Answer("If the last row of a period may stand for its others", {"period": same})]


def strays(rows: pd.DataFrame, horizon: int) -> pd.Series:
    """Marks the few rows that are dated after all the others have ended."""
    period = rows["period_number"]
    counts = period.value_counts().sort_index()
    later = counts.sum() - counts.cumsum()
    gap = -counts.index.to_series().diff(-1)
    is_cliff = (later < _FEW * counts) & ((gap > 1) | (later == later.iloc[-2:].max()))
    ends = is_cliff | ((gap > horizon) & (later < _FEW**2 * counts.sum()))
    return period > (ends.idxmax() if ends.any() else np.inf)


def ask_about_strays(book: "Book", is_stray: pd.Series, findings: Findings) -> None:
    """Asks when the table ends, since one wrong date must not decide which windows are open."""
    periods = book.rows.loc[~is_stray].groupby("period_number")["period"].first()
    last_start = periods.index[-1]
    if not book.data.follows_loans:
        last_start -= book.horizon - 1
    complete = periods[periods.index <= max(last_start, periods.index[0])]
    late = book.rows[is_stray].sort_values("period_number")
    findings.ask(
        "strays",
        f"The table ends in {periods.iloc[-1]}, but for {plural(len(late), 'row')}, such as the "
        f"one of {late['period'].iloc[-1]} on {book.table.places.of(late.index[-1])}. When do "
        "the outcomes end? That decides which windows are still open.",
        Answer(f"If they end in {periods.iloc[-1]}", {"outcomes_until": complete.iloc[-1]}),
        Answer("If all outcomes are complete", {"outcomes_until": late["period"].iloc[-1]}),
    )


def ask_about_repeats(book: "Book", findings: Findings) -> None:
    """Asks about a flag that stands on all rows of a firm, or on runs of them."""
    rows, data = book.rows, book.data
    flagged = rows["is_known"] & (rows["y"] == 1)
    if data.event == "last_row":
        return
    if data.event != "row" and _is_on_all_rows(book, flagged):
        _ask_about_constant(book, "target", findings)
    elif "exit" in rows and data.event != "row" and _is_on_all_rows(book, rows["exit"]):
        _ask_about_constant(book, "exit", findings)
    elif not (data.horizon or data.follows_loans or _is_on_all_rows(book, flagged)):
        _ask_about_runs(book, flagged, findings)


def count_events_once(rows: pd.DataFrame, data: Data, findings: Findings) -> None:
    """Keeps a firm's default on its last flagged row only.

    It must run before any row is dropped, or the default would slide to an earlier period.
    """
    if not (data.has_group and data.time):
        raise InputError("'event: last_row' needs --group and --time. Name them, or remove it.")
    is_flagged = (rows["y"] == 1).to_numpy()
    is_event = _last_of(rows, is_flagged)
    rows.loc[is_flagged & ~is_event, "y"] = 0
    if "exit" in rows:
        rows["exit"] = _last_of(rows, rows["exit"].to_numpy())
    findings.note(
        "event",
        f"A default counts on a borrower's last flagged row only: {is_flagged.sum():,} flagged "
        f"rows give {is_event.sum():,}.",
    )


def _last_of(rows: pd.DataFrame, is_flagged: np.ndarray) -> np.ndarray:
    is_last = np.zeros(len(rows), bool)
    if is_flagged.any():
        flagged = rows[is_flagged]
        time = flagged["time"].fillna(-np.inf).to_numpy()
        is_last[is_flagged] = last_rows(flagged["firm"].to_numpy(), time)
    return is_last


def ask_about_a_cut_end(rows: pd.DataFrame, findings: Findings) -> None:
    """Asks if a panel was cut short, which puts all later failures in its last period."""
    known = rows[rows["is_known"] & rows["is_used"]]
    is_last = known["period_number"] == known["period_number"].max()
    last, before = known[is_last], known[~is_last]
    expected = before["y"].mean() * len(last)
    if not last["y"].sum() > max(_SUSPECT_RISE * expected, expected + _FEWEST_EVENTS):
        return
    period = last["period"].iloc[0]
    previous = before["period"][before["period_number"].idxmax()]
    findings.ask(
        "cut_end",
        f"In {period}, {last['y'].mean():.1%} default, against {before['y'].mean():.1%} before. "
        "Did they fail then? If the labels know of later years than the table does, all later "
        "failures land on its last period.",
        Answer(
            f"If they failed in the period after their row of {period}", {"outcomes_until": period}
        ),
        Answer("If some failed later", {"outcomes_until": previous}),
    )


def settle_exits(book: "Book", findings: Findings) -> None:
    """Leaves out, or asks about, a column that marks a good loan's last row. It is no feature."""
    data = book.data
    for name in _exits(book, book.other_columns(data.drop + data.keep + data.only)):
        found = f"'{name}' marks the last row of loans that do not default"
        otherwise = Answer("If it is known before that period", {"keep": [*data.keep, name]})
        if data.end:
            found = f"'{name}' marks only loans that do not default"
            otherwise = Answer("If it is known at the loan's start", {"keep": [*data.keep, name]})
        repaid = Answer("If all loans that end early were repaid", {"drop": [*data.drop, name]})
        if data.follows_loans:
            findings.ask(
                "exit",
                f"{found}. Does it say that the loan leaves after that row?",
                Answer("If it does", {"exit": name}),
                repaid if data.performance else otherwise,
            )
        else:
            data.drop = [*data.drop, name]
            findings.note("exit", f"{found}, so it is left out (to use it, list it in --keep).")


def _exits(book: "Book", frame: pd.DataFrame) -> Iterator[str]:
    rows = book.rows
    firm = rows["firm"].to_numpy()
    if frame.empty or (2 * firm.max() > len(firm) and not book.data.end):
        return
    is_last = last_rows(firm, rows.get("time", rows["row"]).to_numpy())
    if book.data.end:  # a borrower's earlier loan may have left too
        is_last[:] = True
    flags = (rows["y"] == 1).to_numpy()
    last_rate = flags[is_last].mean()
    for name in frame:
        marks = _marks(frame[name])
        is_beyond_chance = marks.sum() * last_rate > EXPECTED_DEFAULTS
        if not is_beyond_chance or is_last[marks].mean() <= 1 - _FEW or flags[marks].any():
            continue
        if book.data.performance:  # it is no feature, so it matters only if some loans are lost
            ends_early = (rows["period_number"] < rows["period_number"].max()).to_numpy()
            if not (is_last & ends_early & ~flags & ~marks).any():
                continue
        yield name


def _marks(column: pd.Series) -> np.ndarray:
    """Marks the rows on which a column is 1, true or yes."""
    if column.dtype.kind in "iufb":
        return (column == 1).to_numpy(bool, na_value=False)
    if column.dtype.kind != "M" and plain_words(column.dropna()[:100]).isin(TRUE | FALSE).all():
        return plain_words(column).isin(TRUE).to_numpy()
    return np.zeros(len(column), bool)


def ask_about_repeated_rates(rows: pd.DataFrame, target: str, findings: Findings) -> None:
    """Asks whether a workout's loss was copied to each of its months, since slow ones lose more."""
    losses = rows[rows["is_used"] & rows["is_known"] & (rows["y"] % 1 != 0)]
    of_firm = losses.groupby("firm")["y"].agg(["size", "nunique"])
    is_copied = (of_firm["size"] > 1) & (of_firm["nunique"] == 1)
    if of_firm["size"][is_copied].sum() > len(losses) / 2:
        findings.ask(
            "constant_label",
            f"'{target}' is the same on all rows of a borrower, so a loss counts as often as it "
            "has rows. Are these the periods of one workout? Then keep only the row of the "
            "default, in the file or with features.rules.",
            Answer("If each row is meant to count", {"event": "row"}),
        )


def _is_on_all_rows(book: "Book", flagged: pd.Series) -> bool:
    """Tells whether nearly all flagged firms are so always, for longer than a window explains."""
    rows = book.rows
    own = rows[rows["is_known"] & rows["firm"].isin(rows["firm"][flagged])]
    of_firm = own.assign(flagged=flagged).groupby("firm")
    lengths = of_firm["period_number"].nunique() if "time" in rows else of_firm.size()
    window = 1 if book.data.follows_loans else book.horizon
    always = of_firm["flagged"].all()[lengths > window]
    return bool(always.sum() >= _FEWEST_FIRMS and always.mean() >= NEARLY_ALL)


def _ask_about_constant(book: "Book", role: str, findings: Findings) -> None:
    data, roles = book.data, book.roles
    happens = "fails" if role == "target" else "leaves"
    message = (
        f"'{roles[role]}' is the same on all rows of a borrower. Does it only say that the "
        f"borrower {happens} at some time? Then it must count once, or the PDs are far off."
    )
    once: Settings = {"event": "last_row"}
    as_it_is = "If each row's label is meant as it stands, such as 'ever fails'"
    if not data.kind.follows_loans and (data.follows_loans or book.horizon > 1):
        once["outcome"] = "lifetime"  # only that model builds windows from last rows
    if data.event in ("within", "status"):
        as_it_is += ", without --exit"
    answers = [Answer(as_it_is, {"event": "row"})]
    time = roles.get("time") or _likely_time(book)[0]
    if time is None:
        message += " For that, add a column of periods, and give --time and --event last_row."
    else:
        once = once if "time" in roles else {"time": time} | once
        answers.insert(0, Answer(f"If the borrower {happens} after its last row", once))
    findings.ask("constant_label", message, *answers)


def _ask_about_runs(book: "Book", flagged: pd.Series, findings: Findings) -> None:
    rows, roles = book.rows, book.roles
    firm = rows["firm"].to_numpy()
    if np.count_nonzero(np.bincount(firm[flagged]) > 1) < _FEWEST_RUNS:
        return
    named: Settings = {}
    if "time" in roles:
        period = rows["period_number"].to_numpy()
    else:
        time, period = _likely_time(book)
        if time is None:
            return
        named = {"time": time}
    window = _label_window(firm, period, flagged.to_numpy())
    if window is None:
        return
    findings.ask(
        "overlap",
        f"A borrower's defaults in '{roles['target']}' come in runs of about {window} periods. How "
        "many periods does the label look ahead? That decides which windows overlap, and which "
        "are still open at the end of the table.",
        Answer(f"If it looks {window} periods ahead", named | {"horizon": window}),
        Answer(
            "If it says that the borrower is in default at that date",
            named | {"event": "status", "horizon": 1},
        ),
        Answer("If each flagged row is a default of its own", named | {"horizon": 1}),
    )


def _likely_time(book: "Book") -> tuple[str | None, np.ndarray]:
    """Returns the column in which a firm's rows follow each other, with each row's period."""
    firm = book.rows["firm"].to_numpy()
    probed = np.flatnonzero(np.isin(firm, np.flatnonzero(np.bincount(firm) > 1)[:PROBED_FIRMS]))
    others = book.other_columns()
    in_order = None
    for name in sorted(others, key=lambda name: not _CALLED_TIME.search(name)):
        column = others[name]
        with suppress(InputError):
            timeline = read_timeline(column.iloc[probed], firm[probed])
            steps = steps_of(firm[probed], timeline.period_numbers)
            if len(steps) and _fit(steps):
                return name, read_timeline(column, firm).period_numbers
            # Dates that are not regular still put a firm's rows in order.
            if not in_order and len(steps) and may_be_time(column) and np.mean(steps == 0) < _FEW:
                in_order = name, read_timeline(column, firm).period_numbers
    return in_order or (None, np.empty(0))


def may_be_time(column: pd.Series) -> bool:
    """Tells whether a column may be the time, by its type, its name, or numbers that are years."""
    if column.dtype.kind == "f" and (column.iloc[:1000] % 1 > 0).any():
        return False
    is_years = column.dtype.kind == "i" and column.iloc[:1000].between(1900, 2100).all()
    return bool(column.dtype.kind == "M" or is_years or _CALLED_TIME.search(str(column.name)))


def is_panel(firm: np.ndarray, time: pd.Series) -> bool:
    """Tells whether the firms share their periods, and have one row in each."""
    period, distinct = pd.factorize(time, sort=True)
    steps = steps_of(firm, period)
    return len(distinct) < _FEW * len(steps) and _fit(steps)


def _label_window(firm: np.ndarray, period: np.ndarray, flagged: np.ndarray) -> int | None:
    """Returns how many periods the label seems to look ahead, if defaults come in runs."""
    order = np.lexsort((period, firm))
    flagged = flagged[order]
    has_next = (np.diff(firm[order]) == 0) & (np.diff(period[order]) == 1)
    goes_on = has_next & flagged[:-1] & flagged[1:]
    starts_run = flagged & ~np.r_[False, goes_on]
    lengths = np.bincount(starts_run.cumsum()[flagged])[1:]
    if (lengths > 1).sum() < _FEWEST_RUNS:
        return None
    repeating = goes_on.sum() / (has_next & flagged[:-1]).sum()
    if repeating - flagged.mean() < _PERSISTENT * (1 - flagged.mean()):
        return None
    if _are_adjacent(steps_of(firm, period)):
        return int(np.bincount(lengths[lengths > 1]).argmax())
    # Where most periods have no row, only the longest runs show the whole window.
    ends = pd.Series(period[order][flagged]).groupby(firm[order][flagged]).agg(["min", "max"])
    return int((ends["max"] - ends["min"] + 1).quantile(1 - _FEW, "higher"))
