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
from credit_bench.questions import Answer

_FEWEST_EVENTS = 20  # more than the earlier rate gives, which is beyond chance
_SUSPECT_RISE = 2  # times the earlier default rate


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
        _ask_about_the_end(rows, findings)


def ask_about_a_longer_horizon(data: Data, findings: Findings) -> None:
    """One flagged row for each default is a label of one period, whatever the horizon says."""
    if data.event == "last_row" and (data.horizon or 1) > 1:
        findings.ask(
            "horizon",
            f"--event last_row gives the PD of one period, and --horizon says {data.horizon}. "
            "Which do you want?",
            Answer(f"For the PD within {data.horizon} periods", {"outcome": "lifetime"}),
            Answer("For the PD of one period (validation.gap keeps splits apart)", {"horizon": 1}),
        )


def _last_of(rows: pd.DataFrame, is_flagged: np.ndarray) -> np.ndarray:
    is_last = np.zeros(len(rows), bool)
    if is_flagged.any():
        flagged = rows[is_flagged]
        time = flagged["time"].fillna(-np.inf).to_numpy()
        is_last[is_flagged] = last_rows(flagged["firm"].to_numpy(), time)
    return is_last


def _ask_about_the_end(rows: pd.DataFrame, findings: Findings) -> None:
    """Where a panel was cut short, all later failures land on its last period."""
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
            if counted.any():
                reach[at] = step
                break
    return reach, flags, stands_for * (reach == horizon)
