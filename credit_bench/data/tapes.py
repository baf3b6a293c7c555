"""Reads a loan tape, whose rows are loans or episodes of loans, each with a start and an end.

A row is in view from its start to its end, both included. Nothing is expanded to a panel.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from credit_bench.config.settings import Period
from credit_bench.data.findings import Findings
from credit_bench.data.panels import EXPECTED_DEFAULTS
from credit_bench.data.periods import Calendar, Timeline, read_timeline
from credit_bench.data.roles import numbers_of
from credit_bench.data.windows import Spells
from credit_bench.errors import InputError, plural, quoted
from credit_bench.files.chunk import Places, as_text
from credit_bench.metrics.survival import DEFAULTS, LEAVES, STAYS, label_of
from credit_bench.questions import Answer

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_LONGEST_COUNT = 1000  # of periods; a larger number beside dates is a date too
_FEW = 0.01  # of the rows or defaults
_FEWEST_VINTAGES = 3
_STRAYS = 0.05  # of one period's ends; if no more dates follow it, the file was drawn then
_MOST_DELAY = 2  # periods
_CROWDED = 2  # times the usual share


def is_count(column: pd.Series) -> bool:
    """Tells whether a column's numbers are small enough to count periods."""
    return column.dtype.kind in "if" and not column.max() > _LONGEST_COUNT


def read_starts_and_ends(book: "Book", learnt: Calendar | None) -> Timeline:
    """Reads both columns on one calendar. It adds the ends to the rows, and returns the starts."""
    rows, places = book.rows, book.table.places
    start, end = book.column("time"), book.column("end")
    starts = read_timeline(start, None, places, book.data.period, learnt)
    if starts.calendar.form != "counter" and is_count(end) and end.max() > 0:
        rows["end"] = _ends_of_durations(book, starts)
        book.times = starts.distinct()
        return starts
    both = on_one_calendar(start, end, places, book.data.period, learnt)
    starts, ends = both.part(slice(len(rows))), both.part(slice(len(rows), None))
    rows["end"], rows["end_time"] = ends.period_numbers, ends.time
    book.times = both.distinct()
    # A date with no day, such as 2020-03, is read as the month's first day.
    has_days = ends.distinct().time.size > rows["end"].nunique()
    is_early = (
        ends.time < np.floor(starts.time) if has_days else rows["end"] < starts.period_numbers
    )
    if is_early.any():
        raise InputError(
            f"A row cannot end before it starts, but '{end.name}' has "
            f"{places.cell(end[is_early])}, where '{start.name}' has "
            f"{quoted(start[is_early].iloc[0])}. Correct that cell, or leave it blank if the loan "
            "is still running. If the column holds durations, leave out --time."
        )
    return starts


def on_one_calendar(
    start: pd.Series,
    end: pd.Series,
    places: Places | None = None,
    period: Period | None = None,
    learnt: Calendar | None = None,
) -> Timeline:
    """Returns the timeline of all starts, followed by all ends."""
    if end.isna().all():
        end = start.mask(np.ones(len(start), bool))
    read_timeline(end, places=places)  # so that an error names this column
    if (start.dtype.kind == "M") != (end.dtype.kind == "M"):
        raise InputError(
            f"Only one of '{start.name}' and '{end.name}' holds dates. Write both in the same way, "
            "such as 2020-06-30."
        )
    if (start.dtype.kind in "if") != (end.dtype.kind in "if"):
        start, end = as_text(start), as_text(end)
    both = pd.concat([start, end], ignore_index=True).rename(start.name)
    return read_timeline(both, period=period, learnt=learnt)


def _durations(book: "Book") -> np.ndarray:
    """Returns the periods that each row is in view for. A period that has begun counts."""
    column, places = book.column("end"), book.table.places
    if column.dtype.kind == "M" or (column.dtype.kind in "if" and column.min() > _LONGEST_COUNT):
        raise InputError(
            f"'{column.name}' holds dates, so --end needs each row's start too. Name it with "
            "--time."
        )
    durations = numbers_of(column, "end", places)
    is_wrong = ~(durations >= 0)
    if is_wrong.any():
        raise InputError(
            f"'{column.name}' is read as the number of periods that a loan is in view, which must "
            f"be 0 or more on every row, but it has {places.cell(column[is_wrong])}. Correct that "
            "cell. If the column holds the last period, name the first with --time."
        )
    rows = book.rows
    has_ended = (rows["y"] == 1) | rows.get("exit", False)
    # Half a period without an event says nothing of that period.
    return np.where(has_ended, np.maximum(np.ceil(durations), 1), np.floor(durations))


def _ends_of_durations(book: "Book", starts: Timeline) -> np.ndarray:
    """Adds durations to dated starts. In the right unit, running loans all end in one period."""
    start = starts.period_numbers
    end = start + _durations(book) - 1
    is_last = end >= np.nanquantile(end, 1 - _FEW) - 1
    vintages = [len(pd.unique(start[each])) for each in (is_last, ~np.isnan(start))]
    if vintages[0] < min(_FEWEST_VINTAGES, vintages[1]):
        raise InputError(
            f"'{book.roles['end']}' holds durations, but they do not seem to count the periods of "
            f"'{book.roles['time']}', each of which is a {starts.calendar.period_name}. Give the "
            "date of each end, or leave out --time."
        )
    return end


def last_period(book: "Book", is_unmarked: pd.Series, findings: Findings) -> float:
    """Returns the last period in which the tape shows all that happened.

    To end too early loses some rows, and to end too late counts the future as good. So a few late
    dates are cut off. `is_unmarked` marks the ends that would be misread if their loans still ran.
    """
    assert book.times is not None
    start, end = book.rows["period_number"], book.rows["end"]
    last = book.times.last_whole_period() if "end_time" in book.rows else end.max()
    if book.data.as_of:
        last = min(last, book.period_named("as_of"))
    ending = end.value_counts().sort_index()
    dates = np.sort(np.r_[start.dropna(), end.dropna()])
    later = len(dates) - np.searchsorted(dates, ending.index, "right")
    later += end.isna().sum() * (later >= EXPECTED_DEFAULTS)  # those are then seen for longer
    drawn = ending.index[later < _STRAYS * ending].min()
    # A running loan may have the date of its last payment, or a duration that was rounded.
    are_running_dated = end.isna().mean() < _STRAYS
    for _ in range(_MOST_DELAY if are_running_dated else 0):
        if is_crowded(start, end, is_unmarked, drawn - 1):
            drawn -= 1
    if not drawn < last:
        return float(last)
    findings.note(
        "time",
        f"The file is taken as it stood in {book.times.label(drawn)}, since it shows the later "
        "periods of only some loans.",
    )
    return float(drawn)


def is_crowded(start: pd.Series, end: pd.Series, is_counted: pd.Series, period: float) -> bool:
    """Tells whether far more of the loans in view end in this period than in the earlier ones."""
    exposure = (np.fmin(end, period - 1) - start + 1).clip(lower=0).sum()
    if not exposure:
        return False
    usual = (is_counted & (end < period)).sum() / exposure
    expected = usual * ((start <= period) & ~(end < period)).sum()
    return bool((is_counted & (end == period)).sum() > _CROWDED * expected + EXPECTED_DEFAULTS)


def follow_spans(book: "Book", findings: Findings) -> Spells:
    """Follows each row to the end of its loan, through any later episodes."""
    rows, data = book.rows, book.data
    if "time" not in rows:
        return _of_durations(book, findings)
    spans = pd.DataFrame({"start": rows["period_number"], "end": rows["end"]})
    spans["defaults"] = rows["is_known"] & (rows["y"] == 1)
    spans["leaves"] = rows.get("exit", False)
    _refuse_undated_events(book, spans)
    last = last_period(book, ~spans["defaults"] & ("exit" not in rows), findings)
    if not data.as_of:
        last = _ask_about_late_ends(book, spans.dropna(subset="start"), last, findings)
    if "exit" not in rows:
        spans["leaves"] = ~rows["is_blank"] & (spans["end"] < last)
    spans.loc[spans["end"] > last, ["defaults", "leaves"]] = False
    spans["end"] = np.fmin(spans["end"], last)
    spans = spans.dropna(subset="start")
    spans = _in_loans(book, spans, findings)
    of_loan = spans.groupby("loan")
    defaults_in = spans["end"].where(spans["defaults"]).groupby(spans["loan"]).transform("min")
    is_over = of_loan["defaults"].cumsum() > spans["defaults"]
    leaves = of_loan["leaves"].transform("last") & defaults_in.isna()
    ends_in = defaults_in.fillna(of_loan["end"].transform("max"))
    state = np.select([defaults_in.notna(), leaves], [DEFAULTS, LEAVES], STAYS)
    room = last - spans["start"] + 1
    steps = ends_in - spans["start"] + 1
    if data.event == "status":  # the state at the end tells of the period before it
        room -= 1
        steps -= ~leaves
        state[(steps > room).to_numpy()] = STAYS
    _note_spans(book, last, spans["loan"], state, is_over, findings)
    return Spells.of(rows, spans.index, ~is_over, np.minimum(steps, room), state, room)


def _of_durations(book: "Book", findings: Findings) -> Spells:
    """Takes all rows as starts of one period. With no dates, a short life may be a young loan's."""
    rows = book.rows
    steps = _durations(book)
    defaults = rows["is_known"] & (rows["y"] == 1)
    leaves = rows["exit"] if "exit" in rows else np.zeros(len(rows), bool)
    state = np.select([defaults, leaves], [DEFAULTS, LEAVES], STAYS)
    rows["period_number"] = 0.0
    note = f"'{book.roles['end']}' is the number of periods that each loan is in view."
    if "exit" not in rows:
        note += (
            " A good loan counts as still running then (mark those that were repaid with --exit)."
        )
    findings.note("panel", note)
    room = np.full(len(rows), int(steps.max()))
    return Spells(np.ones(len(rows), bool), label_of(steps, state), room)


def _refuse_undated_events(book: "Book", spans: pd.DataFrame) -> None:
    name = book.roles["end"]
    for key, event in (("defaults", "default"), ("leaves", "exit")):
        undated = spans.index[spans[key] & spans["end"].isna() & spans["start"].notna()]
        if len(undated):
            raise InputError(
                f"A blank in '{name}' means that the loan is still running, but the {event} on "
                f"{book.table.places.of(undated[0])} has no date there "
                f"({plural(len(undated), 'row')} in all). Fill in when each {event} happened."
            )


def _in_loans(book: "Book", spans: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Sorts the rows, and numbers their loans. An episode follows the one before at once."""
    rows = book.rows.loc[spans.index]
    if book.data.event == "row" or not rows["firm"].duplicated().any():
        return spans.assign(loan=np.arange(len(spans)))
    order = np.lexsort((spans["end"], rows["time"], rows["firm"]))
    spans, rows = spans.iloc[order], rows.iloc[order]
    has_earlier = rows["firm"].duplicated()
    earlier = rows.filter(["row", "end", "end_time", "exit"]).shift()
    has_left = earlier.get("exit", pd.Series(False, rows.index)).eq(True)
    overlaps = has_earlier & ~(earlier["end"] < spans["start"])
    if "end_time" in rows and book.calendar:
        is_handed_over = has_left | (book.calendar.form == "days")  # which takes no whole day
        is_after = earlier["end_time"] < rows["time"]
        overlaps &= ~(is_after | (is_handed_over & (earlier["end_time"] == rows["time"])))
    if overlaps.any():
        one, other = (
            book.table.places.of(int(each["row"][overlaps].iloc[0])) for each in (rows, earlier)
        )
        findings.ask(
            "episodes",
            f"The episodes of a loan must not overlap, but {one} starts before the end of {other}, "
            f"which has the same '{book.roles['group']}'. A row is in view in both its first and "
            "its last period. Correct those rows, or answer:",
            Answer(
                "If each row is a loan of its own, and the id names its borrower", {"event": "row"}
            ),
        )
    goes_on = has_earlier & ~has_left & (spans["start"] <= earlier["end"] + 1)
    return spans.assign(loan=(~goes_on).cumsum())


def _ask_about_late_ends(
    book: "Book", spans: pd.DataFrame, last: float, findings: Findings
) -> float:
    """Asks when the tape was drawn, if its loans seem to be in view long after its defaults stop.

    Such ends are planned ones, or one date is wrong. Either would count the future as good. It
    returns the last period that may be used until the question is answered.
    """
    assert book.times is not None
    start, end = spans["start"].to_numpy(), np.fmin(spans["end"].to_numpy(), last)
    defaults = np.sort(end[spans["defaults"] & (spans["end"] <= last)])
    if not len(defaults):
        return last

    def exposure_until(period: float) -> float:
        return float((np.minimum(end, period) - start + 1).clip(min=0).sum())

    latest = np.unique(defaults[int((1 - _FEW) * (len(defaults) - 1)) :])
    for last_seen, following in zip(latest, [*latest[1:], end.max() + 1], strict=True):
        before = exposure_until(last_seen)
        quiet = exposure_until(following - 1) - before
        if following > last_seen + 2 and len(defaults) * quiet > EXPECTED_DEFAULTS * before:
            then, at_last = book.times.label(last_seen), book.times.label(end.max())
            known = book.rows["end"][spans.index]
            late = book.column("end")[known.index[known == known.max()]]
            findings.ask(
                "drawn",
                f"No loan defaults in the {plural(int(following - last_seen - 1), 'period')} after "
                f"{then}, although many seem to be in view: '{late.name}' has "
                f"{book.table.places.cell(late)}. When was the file drawn? A planned end, such as "
                "a maturity, must not count as seen.",
                Answer(f"If it was drawn in {then}, or name a later period", {"as_of": then}),
                Answer("If all its dates had passed", {"as_of": at_last}),
            )
            return float(last_seen)
    return last


def _note_spans(
    book: "Book",
    last: float,
    loan: pd.Series,
    state: np.ndarray,
    is_over: pd.Series,
    findings: Findings,
) -> None:
    assert book.times is not None
    others, defaults, left = np.bincount(state[~loan.duplicated()], minlength=3)
    note = (
        f"Up to {book.times.label(last)}, {defaults:,} of "
        f"{plural(defaults + left + others, 'loan')} default and {left:,} leave."
    )
    if left and "exit" not in book.rows:
        note += (
            " A good loan that ends earlier counts as repaid (if some are lost to view, mark the "
            "others with --exit)."
        )
    if over := int(is_over.sum()):
        note += f" Set aside {plural(over, 'episode')} after a default."
    findings.note("panel", note)
