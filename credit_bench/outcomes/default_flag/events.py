"""Labels that depend on a firm's other rows."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.roles import last_rows
from credit_bench.data.spells import Spells, follow_loans
from credit_bench.errors import InputError, plural
from credit_bench.metrics.folds import rows_by_fold
from credit_bench.metrics.survival import DEFAULTS, label_of, outcome_at

_FEWEST_EVENTS = 20
_SUSPECT_RISE = 5  # times the earlier default rate, which even a crisis seldom reaches
_MOST_STOOD_FOR = 20  # lost loans; with more, a period's rate rests on the few that are left


def count_events_once(rows: pd.DataFrame, data: Data, findings: Findings) -> None:
    """Runs before any row is dropped, or the event would slide to an earlier year."""
    if not (data.has_group and data.time):
        raise InputError("'event: last_row' needs --group and --time. Name them, or remove it.")
    is_flagged = (rows["y"] == 1).to_numpy()
    is_event = _last_of(rows, is_flagged)
    rows.loc[is_flagged & ~is_event, "y"] = 0
    if "exit" in rows:
        rows["exit"] = _last_of(rows, rows["exit"].to_numpy())
    findings.note(
        "event",
        f"A default counts on a firm's last flagged row only: {is_flagged.sum():,} flagged rows "
        f"give {is_event.sum():,}.",
    )
    if data.outcomes_until is None:
        _open_a_cut_end(rows, findings)


def _last_of(rows: pd.DataFrame, is_flagged: np.ndarray) -> np.ndarray:
    is_last = np.zeros(len(rows), bool)
    if is_flagged.any():
        flagged = rows[is_flagged]
        time = flagged["time"].fillna(-np.inf).to_numpy()
        is_last[is_flagged] = last_rows(flagged["firm"].to_numpy(), time)
    return is_last


def _open_a_cut_end(rows: pd.DataFrame, findings: Findings) -> None:
    """Where a panel was cut short, all later failures land on its last period."""
    is_last = rows["period_number"] == rows["period_number"].max()
    at_the_end = rows.loc[rows["is_known"] & is_last, "y"]
    before = rows.loc[rows["is_known"] & ~is_last, "y"]
    if at_the_end.sum() < _FEWEST_EVENTS or not at_the_end.mean() > _SUSPECT_RISE * before.mean():
        return
    rows.loc[is_last, ["is_closed", "is_known", "is_blank"]] = False, False, True
    rows.loc[is_last, "y"] = -1
    last = rows.loc[is_last, "period"].iloc[0]
    findings.note(
        "open",
        f"Set aside the outcomes of {last}, where {at_the_end.mean():.1%} default, against "
        f"{before.mean():.1%} before: the panel seems cut short, so that later failures land "
        f"there (if they are real, add --outcomes-until {last}).",
    )


def default_within_horizon(rows: pd.DataFrame, data: Data, findings: Findings) -> None:
    """A late start goes even if its default is known, or late periods would hold only defaults."""
    horizon = data.horizon or 1
    spells = follow_loans(rows, data, findings)
    rows["is_used"] &= spells.is_start
    rows["first_step"] = (spells.state == DEFAULTS) & (spells.steps == 1)
    rows["reach"], flags, stands_for = _outcomes(rows, spells, horizon)
    is_followed = (rows["reach"] == horizon).to_numpy()
    is_known = stands_for > 0
    is_lost = is_followed & ~is_known
    is_open = rows["is_used"] & ~is_followed
    rows["y"] = np.where(is_known, flags, -1)
    rows["is_known"] = is_known
    rows["is_used"] &= ~is_lost
    told = (
        f"The label is a default within {plural(horizon, 'period')}, which "
        f"{plural(int(is_known.sum()), 'row')} have an answer to. It is not known for "
        f"{plural(int(is_open.sum()), 'row')} whose window passes the end of what is seen."
    )
    if is_lost.any():
        rows["weight"] = rows.get("weight", 1.0) * np.where(is_known, stands_for, 1)
        told += (
            f" Another {int(is_lost.sum()):,} are lost to view, and the others of their period "
            "are weighted to make up for them."
        )
    findings.note("panel", told)


def _outcomes(
    rows: pd.DataFrame, spells: Spells, horizon: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For how many steps a start's period is followed, its label, and the starts it stands for.

    Those are the inverse of its chance of staying in view. That is taken within the start's
    period, since some vintages are both riskier and sooner lost.
    """
    starts = np.flatnonzero(rows["is_used"].to_numpy() & (spells.steps > 0))
    labels = label_of(spells.steps, spells.state)
    weights = np.ones(len(rows))
    if "weight" in rows:
        weights = rows["weight"].fillna(0).to_numpy().clip(np.finfo(np.float32).tiny)
    reach, flags = np.zeros((2, len(rows)), int)
    stands_for = np.zeros(len(rows))
    for of_period in rows_by_fold(rows["period_number"].to_numpy()[starts]):
        at = starts[of_period]
        for step in range(min(horizon, spells.room[at[0]]), 0, -1):
            flags[at], counted = outcome_at(labels[at], step, weights[at])
            stands_for[at] = counted / weights[at]
            if 0 < stands_for[at].max() <= _MOST_STOOD_FOR:
                reach[at] = step
                break
    return reach, flags, stands_for * (reach == horizon)
