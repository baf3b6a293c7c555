"""Which periods' outcomes are complete enough to be tested."""

import pandas as pd

from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.data.windows import OPEN_SHARE
from credit_bench.errors import listing, plural

_SAFE_SHARE = 1 / 3  # of the borrowers, who are taken as accepted


def forget_open_outcomes(book: Book, findings: Findings) -> None:
    """Beside the periods that the book has left open, those where many good outcomes are blank."""
    rows = book.rows
    if "target" not in book.roles:
        return
    number = rows["period_number"]
    blank = _blank_shares(rows)
    usual = blank.min() if len(blank) > 1 else 0
    is_open = ~rows["is_closed"] | number.map(blank > 0.5)
    if book.data.outcomes_until is None:
        is_open |= number.map(blank > usual + OPEN_SHARE)
    if is_open.any():
        periods = rows[is_open].sort_values("period_number")["period"].unique()
        findings.note(
            "open",
            f"Only stability is tested where outcomes are open: {listing(periods, 24)}. If those "
            "that are blank will stay so, name the last complete period with --outcomes-until.",
        )
    _note_blanks(rows[~is_open], findings)
    known = rows["is_known"] & ~is_open
    book.rows = rows.assign(y=rows["y"].where(known, -1), is_known=known, is_closed=~is_open)


def _blank_shares(rows: pd.DataFrame) -> pd.Series:
    """Per period, among the safest borrowers, since the refused will never have an outcome."""
    edge = rows.groupby("period_number")["risk"].transform("quantile", _SAFE_SHARE)
    safest = rows[rows["risk"] <= edge]
    return 1 - safest.groupby("period_number")["is_known"].mean()


def _note_blanks(rows: pd.DataFrame, findings: Findings) -> None:
    if missing := int((~rows["is_known"]).sum()):
        findings.note(
            "label",
            f"The outcome of {plural(missing, 'row')} is not known. They count only in the tests "
            "of stability. If they were refused, the ranking is compared with the accepted part "
            "of the reference.",
        )
