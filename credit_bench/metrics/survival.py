"""Counts defaults over several steps, where loans also leave or are lost to view.

A label is ten times the number of steps that a loan is seen for, plus what it does in the last of
them: 0 if it stays, 1 if it defaults, and 2 if it leaves. So 31 is a default in the third step.
"""

import numpy as np

from credit_bench.metrics.weighting import Weights, or_ones

STAYS, DEFAULTS, LEAVES = range(3)
_MOST_STOOD_FOR = 20  # lost loans; with more, a period's rate rests on the few that are left
_BASE = 10


def label_of(steps: np.ndarray, state: np.ndarray | int) -> np.ndarray:
    return _BASE * steps.astype(int) + state


def steps_and_state(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(y, _BASE)


def seen_for(y: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Gives the labels as they were known after this many periods."""
    steps, _ = steps_and_state(y)
    return np.where(steps > periods, label_of(periods, STAYS), y)


def pd_curves(default: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Gives the PD up to each step, from the hazards. That of leaving is given no default."""
    staying = np.cumprod((1 - default) * (1 - leaving), axis=-1)
    at_risk = np.concatenate([np.ones_like(staying[..., :1]), staying[..., :-1]], axis=-1)
    return np.cumsum(at_risk * default, axis=-1)


def defaults_by(
    y: np.ndarray, step: int, weights: Weights = None, period: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Tells whether each start has defaulted by this step, and how many starts it stands for.

    One that is lost to view stands for none, and the others of its period make up for it. Other
    periods never do, since late vintages are seen for less long and may be riskier. So a period
    counts only if it is followed up to this step. The weighted mean of one period's flags is
    Aalen and Johansen's estimate.
    """
    if period is None:
        period, last_seen = np.zeros(len(y)), np.inf
    else:
        last_seen = (period.astype(float) + steps_and_state(y)[0]).max(initial=-np.inf)
    numbers, cohort = np.unique(period, return_inverse=True)
    steps, state = steps_and_state(seen_for(y, np.array(step)))
    cell = 3 * (step * cohort + steps - 1) + state
    ending = np.bincount(cell, weights, 3 * step * len(numbers)).reshape(-1, step, 3)
    in_view = _in_view(ending)
    is_followed = (numbers + step <= last_seen) & (in_view[:, -1] * _MOST_STOOD_FOR >= 1)
    is_known = is_followed[cohort] & ((steps == step) | (state != STAYS))
    stands_for = np.divide(
        or_ones(weights, len(y)), in_view[cohort, steps - 1], out=np.zeros(len(y)), where=is_known
    )
    return (is_known & (state == DEFAULTS)).astype(int), stands_for


def _in_view(ending: np.ndarray) -> np.ndarray:
    """Gives Kaplan and Meier's estimate of the chance of still being in view, by period and step.

    `ending` counts the starts by their period, their last step and their state in it.
    """
    last_seen = ending.sum(axis=2)
    going_on = last_seen[:, :0:-1].cumsum(axis=1)[:, ::-1]
    staying = going_on + ending[:, :-1, STAYS]
    kept = np.divide(going_on, staying, out=np.ones(staying.shape), where=staying > 0)
    return np.column_stack([np.ones(len(ending)), np.cumprod(kept, axis=1)])
