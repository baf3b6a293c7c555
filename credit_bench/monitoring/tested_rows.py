"""Which rows of a file can test a model: those that it has not seen, as it would score them."""

import pandas as pd
from scipy.special import bdtr

from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, plural
from credit_bench.evaluation.seen import Seen

_BY_CHANCE = 0.001


def set_aside_seen_rows(book: Book, has_history: bool, findings: Findings) -> None:
    """The holdout stays, to be shown, in the periods that have no other rows."""
    rows = book.rows
    is_trained = rows["seen"] == Seen.TRAINED
    if is_trained.any():
        overlap = ", or whose outcome its training labels look into" if book.horizon > 1 else ""
        count = plural(int(is_trained.sum()), "row")
        findings.note("trained", f"Set aside {count} that the model trained on{overlap}.")
    has_set_level = rows["seen"] == Seen.LEVEL
    if has_set_level.any():
        count = plural(int(has_set_level.sum()), "row")
        findings.note("level", f"Set aside {count} that the model was calibrated on.")
    is_left = ~is_trained & ~has_set_level
    is_left = without_outdated(rows, is_left, findings)
    if has_history:
        is_left &= has_earlier_period(rows, findings)
    is_holdout = rows["seen"] == Seen.HOLDOUT
    if is_holdout.any():
        count = plural(int(is_holdout.sum()), "row")
        findings.note("holdout", f"The holdout of the model's benchmark, {count}, sets no light.")
    has_new_rows = (is_left & ~is_holdout).groupby(rows["period_number"]).transform("any")
    book.rows = rows[is_left & ~(is_holdout & has_new_rows)]
    if book.rows.empty:
        raise InputError(
            "No row is left to test: the model trained on each, or its level was set on these "
            "periods or on later ones. Give a file of later periods or of other borrowers."
        )


def without_outdated(rows: pd.DataFrame, is_wanted: pd.Series, findings: Findings) -> pd.Series:
    """Rows from before a new level would only show that the old level was right for them."""
    if count := int((is_wanted & rows["is_outdated"]).sum()):
        told = (
            f"Set aside {plural(count, 'row')} from before the periods that set the model's level."
        )
        findings.note("level", told)
    return is_wanted & ~rows["is_outdated"]


def chosen_by_outcome(rows: pd.DataFrame, consequence: str, findings: Findings) -> pd.Series:
    """Where development took most of the defaults, the rows that it left have too few."""
    was_taken = rows["seen"].isin([Seen.TRAINED, Seen.HOLDOUT])
    is_rest = ~was_taken & was_taken.groupby(rows["period_number"]).transform("any")
    taken, rest = (rows.loc[part & rows["is_known"], "y"] for part in (was_taken, is_rest))
    if rest.empty or not taken.any() or bdtr(rest.sum(), len(rest), taken.mean() / 2) >= _BY_CHANCE:
        return pd.Series(False, rows.index)
    findings.note(
        "sampled",
        f"In its development periods the model's table had {taken.mean():.1%} defaults, and the "
        f"other rows have {rest.mean():.1%}. Those {plural(len(rest), 'row')} were chosen by their "
        f"outcome, so {consequence}.",
    )
    return is_rest


def has_earlier_period(rows: pd.DataFrame, findings: Findings) -> pd.Series:
    """Without the period before, every borrower would be scored as a new one."""
    number = rows["period_number"]
    has_earlier = (number - 1).isin(number)
    if not has_earlier.any():
        raise InputError(
            "The model was trained with --history, and no period of the file has the one before "
            "it. Add the rows of that period. Their outcomes may be blank."
        )
    names = ", ".join(rows.loc[~has_earlier, "period"].unique())
    findings.note("history", f"The rows of {names} serve only as the history of later ones.")
    return has_earlier


def new_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Those outside the holdout, unless there are no others."""
    is_holdout = rows["seen"] == Seen.HOLDOUT
    return rows[~is_holdout] if is_holdout.any() and not is_holdout.all() else rows
