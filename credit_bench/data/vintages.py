"""Works out vintage curves and roll rates, from which a modeller chooses the horizon and bound."""

import numpy as np
import pandas as pd

from credit_bench.data.book import Book
from credit_bench.data.maturity import first_rows
from credit_bench.data.special import codes_of
from credit_bench.files.chunk import as_floats
from credit_bench.metrics.survival import defaults_by, steps_and_state
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.records import Record

ALL = "All"
LEAVES = "Leaves"
_MOST_VINTAGES = 8
_MOST_STEPS = 120
_FEWEST_LOANS = 20  # that a point of a curve may rest on
_DAYS = (1, 30, 60, 90, 120, 180)  # the lower ends of the buckets
_PAYMENTS = (1, 2, 3, 4, 5, 6)


class Vintage(Record):
    """Holds the loans that start in some periods, and the share that has defaulted by each step."""

    vintage: str
    loans: int
    default_rates: list[float]  # from the first step, for as long as all its periods are followed


class Roll(Record):
    """Says where the loans in one bucket of arrears are one period later."""

    bucket: str
    rows: int
    to: dict[str, float]  # the share in each bucket, and of those that have no next row
    cured: float | None = None  # the share that is ever without arrears again, while it is seen


def usual_bound(arrears: pd.Series) -> str:
    """Gives the bound of 90 days, also where the column counts monthly payments."""
    return ">=90" if _counts_days(as_floats(arrears)) else ">=3"


def _counts_days(arrears: np.ndarray) -> bool:
    overdue = arrears[arrears > 0]
    return bool(np.median(overdue) > _PAYMENTS[-1] or overdue.max() >= _DAYS[3])


def vintage_curves(book: Book) -> list[Vintage]:
    """Follows each loan from its first row. The last curve is that of all loans."""
    rows = book.rows
    if book.data.end or book.data.performance:
        rows = rows[first_rows(rows, book.data) == rows.index]
    else:
        rows = rows.sort_values("period_number", kind="stable").drop_duplicates("firm")
    periods = np.unique(rows["period_number"])
    curves = []
    if book.times and len(periods) > 1:
        last_seen = _last_seen(rows)
        for span in np.array_split(periods, min(_MOST_VINTAGES, len(periods))):
            name = " to ".join(dict.fromkeys(book.times.label(each) for each in span[[0, -1]]))
            own = rows[rows["period_number"].isin(span)]
            curves.append(_vintage(name, own, last=last_seen - span[-1]))
    # Each step's hazards are chained, so the later steps rest on the early vintages alone.
    return [*curves, _vintage(ALL, rows, _MOST_STEPS)]


def _last_seen(rows: pd.DataFrame) -> float:
    steps, _ = steps_and_state(rows["life"].to_numpy())
    return float((rows["period_number"] + steps).max())


def _vintage(name: str, rows: pd.DataFrame, last: float) -> Vintage:
    """Gives Aalen and Johansen's estimate up to the step `last`, while enough loans are in view."""
    life = rows["life"].to_numpy()
    steps, _ = steps_and_state(life)
    rates = []
    for step in range(1, int(min(last, _MOST_STEPS)) + 1):
        flags, stands_for = defaults_by(life, step, weights_in(rows))
        if np.count_nonzero(steps >= step) < min(_FEWEST_LOANS, len(rows)) or not stands_for.any():
            break
        rates.append(mean(flags, stands_for))
    return Vintage(vintage=name, loans=len(rows), default_rates=rates)


def roll_rates(book: Book) -> list[Roll]:
    """Counts the moves between the buckets of arrears. The book is of `read_panel`."""
    name = book.roles["target"]
    arrears = as_floats(book.column("target"))
    arrears = np.where(np.isin(arrears, codes_of(name, book.data)), np.nan, arrears)
    edges = _DAYS if _counts_days(arrears) else _PAYMENTS
    rows = book.rows[["firm", "period_number"]].assign(
        bucket=np.searchsorted(edges, arrears, "right")
    )
    rows["bucket"] = rows["bucket"].mask(np.isnan(arrears))
    rows = rows.dropna(subset="period_number").sort_values(["firm", "period_number"], kind="stable")
    rows = rows.drop_duplicates(["firm", "period_number"], keep="last")
    period, firm = rows["period_number"], rows["firm"]
    is_last = firm != firm.shift(-1)
    follows = ~is_last & (period.shift(-1) == period + 1)
    rows["to"] = rows["bucket"].shift(-1).where(follows).mask(is_last, len(edges) + 1)
    rows["cured"] = period < period.where(rows["bucket"] == 0).groupby(firm).transform("max")
    moves = rows[period < period.max()].dropna()
    names = [*_bucket_names(edges), LEAVES]
    shown = sorted({*moves["bucket"].unique(), *moves["to"].unique()})
    rolls = []
    for bucket, own in moves.groupby("bucket"):
        shares = own["to"].value_counts(normalize=True).reindex(shown, fill_value=0.0)
        to = {names[int(each)]: share for each, share in zip(shown, shares, strict=True)}
        cured = own["cured"].mean() if bucket else None
        rolls.append(
            Roll(bucket=names[int(own["bucket"].iloc[0])], rows=len(own), to=to, cured=cured)
        )
    return rolls


def _bucket_names(edges: tuple[int, ...]) -> list[str]:
    ends = zip([0, *edges], [*edges], strict=False)
    names = [f"{low}" if high == low + 1 else f"{low}-{high - 1}" for low, high in ends]
    return [*names, f"{edges[-1]}+"]
