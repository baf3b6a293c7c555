"""Makes up for the workouts that are still open, since slow ones lose more than quick ones.

The ended workouts of a late period are all quick, and a model would learn that from any feature
that moves with time. So only periods that have had the time for nearly all workouts are used.
Within those, an open workout passes its weight on to the slower ones that have ended.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from credit_bench.data.findings import Findings
from credit_bench.data.tapes import is_crowded, last_period
from credit_bench.errors import InputError, plural
from credit_bench.questions import Answer

if TYPE_CHECKING:
    from credit_bench.data.book import Book

_LEFT_OPEN = 0.05  # of a period's workouts may still be about to end
_MOST_UNSEEN = 0.1  # of the workouts; in simulations, more made the mean over 5% too low
_FEWEST_OPEN = 20  # workouts, from which the chance of ending in a period is taken
_SLOWEST = 0.1  # of the ended workouts stand for those that are slower than all of them


def weigh_workouts(book: "Book", findings: Findings, usual_periods: int) -> None:
    """Sets open workouts aside, and weights the others. A model has learnt its `usual_periods`."""
    rows, data = book.rows, book.data
    if "time" not in rows:
        raise InputError(
            "For a loss rate, --end is when the workout ended. Name the period of the default "
            "with --time."
        )
    assert book.times is not None
    last = last_period(book, pd.Series(False, rows.index), findings)
    if is_crowded(rows["period_number"], rows["end"], rows["is_used"], last):
        last -= 1  # the open workouts have the file's date
    room = (last - rows["period_number"] + 1).to_numpy()
    has_ended = (rows["end"] <= last).to_numpy()
    is_sound = (rows["end"].isna() & rows["is_blank"]).to_numpy()
    is_workout = rows["is_used"].to_numpy() & (room > 0)
    if is_sound[is_workout].mean() > 0.5 and data.has_group and rows["firm"].duplicated().any():
        is_workout &= ~is_sound  # it is a panel of all loans
    if not has_ended[is_workout].any():
        rows["is_known"] = False
        findings.note("open", f"No workout has ended by '{book.roles['end']}'.")
        return
    periods = np.where(has_ended, rows["end"] - rows["period_number"] + 1, room)
    weights = (
        rows["weight"].fillna(0).clip(lower=0).to_numpy()
        if "weight" in rows
        else np.ones(len(rows))
    )
    periods = np.nan_to_num(periods).astype(int)

    staying, at_risk = _still_open(periods[is_workout], has_ended[is_workout], weights[is_workout])
    longest = np.flatnonzero(at_risk >= min(_FEWEST_OPEN, at_risk[1] / _FEWEST_OPEN))[-1]
    unseen = staying[longest]
    book.workout_periods = max(int((staying <= unseen + _LEFT_OPEN).argmax()), usual_periods)
    if not data.outcomes_until:
        rows["is_closed"] = room >= book.workout_periods
    counted = is_workout & rows["is_closed"].to_numpy()
    is_late = is_workout & has_ended & ~counted
    rows["is_known"] &= counted & has_ended
    if (counted & has_ended).any() and not has_ended[counted].all():
        stands_for = _stands_for(periods[counted], has_ended[counted], weights[counted])
        rows["weight"] = rows.get("weight", 1.0)
        rows.loc[counted, "weight"] *= stands_for
    # The rows after --outcomes-until have a note of their own.
    is_open = (counted if data.outcomes_until else is_workout) & ~has_ended
    note = (
        f"Set aside {plural(int(is_open.sum()), 'open workout')}, and the slower ones that have "
        "ended stand for them."
    )
    if is_late.any() and not data.outcomes_until:
        first = book.times.label(last - book.workout_periods + 2)
        note += (
            f" A period needs {book.workout_periods:,} periods to show its slow ones, so the "
            f"{int(is_late.sum()):,} ended ones that began from {first} on are too quick, and are "
            "set aside too (name the last period to use with --outcomes-until)."
        )
    findings.note("open", note)
    if not usual_periods:
        _tell_of_the_unseen(book, unseen, longest, findings)


def _still_open(
    periods: np.ndarray, has_ended: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives Kaplan and Meier's share that is open after each number of periods, and the rows."""
    ending = np.bincount(periods, weights * has_ended)
    at_risk, rows = (np.bincount(periods, each)[::-1].cumsum()[::-1] for each in (weights, None))
    chances = np.divide(ending, at_risk, out=np.zeros(len(ending)), where=at_risk > 0)
    return np.cumprod(1 - chances), rows


def _stands_for(periods: np.ndarray, has_ended: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Gives each ended workout the inverse of its chance of being in view for so long."""
    slow = int(np.quantile(periods[has_ended], 1 - _SLOWEST, method="lower"))
    # One that is open after some periods takes at least one more.
    periods = np.minimum(periods, np.where(has_ended, slow, slow - 1))
    hidden = np.bincount(periods, weights * ~has_ended)
    seen_longer = np.bincount(periods, weights)[:0:-1].cumsum()[::-1]
    in_view = np.cumprod(np.r_[1, seen_longer / (seen_longer + hidden[:-1])])
    return np.where(has_ended, 1 / in_view[periods], 1)


def _tell_of_the_unseen(book: "Book", share: float, periods: int, findings: Findings) -> None:
    """Gives the share of workouts that outlast the file. A large one needs the user's word."""
    assert book.times is not None
    found = (
        f"About {share:.0%} of the workouts are still open after {plural(periods, 'period')}, and "
        "the file can hardly show what becomes of those."
    )
    if share > 0.5:
        raise InputError(f"{found} Give a file of more periods.")
    used = book.rows["period_number"][book.rows["is_known"]]
    if share > _MOST_UNSEEN and len(used) and not book.data.outcomes_until:
        last_used = book.times.label(used.max())
        findings.ask(
            "open",
            f"{found} Slow workouts often lose more, so every loss rate may be far too low. Give "
            "a longer file if you have one, or answer:",
            Answer("If they lose as the slowest ended ones do", {"outcomes_until": last_used}),
        )
    elif round(share, 2):
        tell = findings.warn if share > _MOST_UNSEEN else findings.note
        tell("open", f"{found} The slowest ended ones stand for them, and may lose less.")
