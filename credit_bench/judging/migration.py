"""Counts a panel's migration: from each grade to a grade, to default, or out of the book."""

import numpy as np
import pandas as pd

from credit_bench.judging.splits import borrowers_in, rows_where
from credit_bench.metrics.stability import bandwidths, migration_p_values
from credit_bench.metrics.survival import DEFAULTS, steps_and_state
from credit_bench.metrics.weighting import weights_in
from credit_bench.records import Migration
from credit_bench.scoring.policy import grade_numbers

_MOVING = ["firm", "time", "period_number", "y", "pd", "grade", "life", "is_flagged"]


def add_destinations(rows: pd.DataFrame, grades: int, horizon: int) -> pd.DataFrame:
    """Adds where each row's borrower stands one period later, from its `grade` and its `pd`."""
    moving = once_per_period(rows.filter(_MOVING))
    destination = pd.Series(destinations(moving, grades, horizon), moving.index)
    return rows.assign(destination=destination.reindex(rows.index, fill_value=-1))


def once_per_period(rows: pd.DataFrame) -> pd.DataFrame:
    """Keeps one row per borrower and period: the earliest, and of several loans the riskiest.

    The borrower defaults if any loan of that date does.
    """
    borrower = ["firm", "period_number"]
    if not rows.duplicated(borrower).any():
        return rows
    flags = rows.columns.intersection(["y", "is_flagged"])
    merged = rows.assign(**rows.groupby([*borrower, "time"])[flags].transform("max"))
    ordered = merged.sort_values(["time", "pd"], ascending=[True, False], kind="stable")
    return ordered.drop_duplicates(borrower).sort_index()


def destinations(rows: pd.DataFrame, grades: int, horizon: int) -> np.ndarray:
    """Gives each row's column in the matrix, or -1 where that is not known.

    `rows` has one row per borrower and period.
    """
    firm = rows["firm"].to_numpy()
    period = rows["period_number"].to_numpy()
    order = np.lexsort((period, firm))
    is_linked = (np.diff(firm[order]) == 0) & (np.diff(period[order]) == 1)
    default, exit_column = grades, grades + 1
    column = np.full(len(rows), exit_column)
    column[order[:-1][is_linked]] = rows["grade"].to_numpy()[order[1:][is_linked]]
    if "life" in rows:  # it tells the next period, also where the horizon is still open
        steps, state = steps_and_state(rows["life"].to_numpy())
        defaulted = (steps == 1) & (state == DEFAULTS)
        column[(column == exit_column) & (steps > 1)] = -1  # its next row was set aside
    else:
        defaulted = rows.get("is_flagged", rows["y"] == 1).to_numpy()
        if horizon > 1:  # the default may come later, so a borrower who is still there has moved
            defaulted = defaulted & (column == exit_column)
    column[defaulted] = default
    has_next_period = np.isin(period + 1, np.unique(period)) & is_linked.any()
    return np.where(has_next_period, column, -1)


def migration_of(rows: pd.DataFrame, grades: int) -> Migration | None:
    """Gives the matrix and its tests, from rows that have a `grade` and a `destination`."""
    rows = rows[rows["destination"] >= 0]
    if rows.empty:
        return None
    grade = rows["grade"].to_numpy()
    columns = grades + 2
    cell = grade * columns + rows["destination"].to_numpy()
    counts = np.bincount(cell, weights_in(rows), grades * columns).reshape(grades, columns)
    started = counts.sum(axis=1)
    squares = np.bincount(grade, borrowers_in(rows) ** 2, grades)
    with np.errstate(invalid="ignore"):
        shares = counts[:, :grades] / started[:, None]
        effective_rows = started**2 / squares
    upper, lower = bandwidths(counts[:, :grades])
    return Migration(
        counts=counts.tolist(),
        upper_bandwidth=upper,
        lower_bandwidth=lower,
        p_values=migration_p_values(shares, effective_rows).tolist(),
    )


def panel_moves(table: pd.DataFrame, scale: dict[str, float], horizon: int) -> Migration | None:
    """Gives the migration of the out-of-fold and holdout rows together."""
    if "time" not in table:
        return None
    rows = rows_where(table.filter([*_MOVING, "period", "weight"]), ~table["row"].duplicated())
    rows = rows.assign(grade=grade_numbers(rows["pd"].to_numpy(), scale))
    return migration_of(add_destinations(rows, len(scale), horizon), len(scale))
