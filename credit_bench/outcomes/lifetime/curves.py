"""Predicted against observed curves of one model, with the observed one's interval."""

import numpy as np
import pandas as pd

from credit_bench.metrics.weighting import weights_in
from credit_bench.outcomes.lifetime.measures import is_followed, known_at, longest_step
from credit_bench.report.plots import Spec, band, line

_NORMAL_95 = 1.96


def followed_longest(rows: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """The starts of the periods that are followed furthest, so that all steps are of one book."""
    step = longest_step(rows, horizon)
    return rows[is_followed(rows, known_at(rows, step)[1])] if step else rows


def predicted_curve(rows: pd.DataFrame, horizon: int) -> np.ndarray:
    """The mean PD up to each step, of the starts that `observed` counts."""
    rows = followed_longest(rows, horizon)
    steps = [f"pd_{step + 1}" for step in range(horizon)]
    return np.average(rows[steps], axis=0, weights=weights_in(rows))


def observed(rows: pd.DataFrame, horizon: int) -> np.ndarray:
    """The share that has defaulted up to each step, and the ends of its 95% interval.

    Each is a row of the result, and is blank for the steps that no period is followed for. A
    loan's starts count together in the interval.
    """
    rows = followed_longest(rows, horizon)
    loan, _ = pd.factorize(rows["firm"])
    curve = np.full((3, horizon), np.nan)
    for step in range(1, longest_step(rows, horizon) + 1):
        flags, stands_for = known_at(rows, step)
        shares = stands_for / stands_for.sum()
        rate = shares @ flags
        margin = _NORMAL_95 * np.linalg.norm(np.bincount(loan, shares * (flags - rate)))
        curve[:, step - 1] = np.clip([rate, rate - margin, rate + margin], 0, 1)
    return curve


def observed_traces(name: str, rows: pd.DataFrame, horizon: int, colour: str) -> list[Spec]:
    curve = observed(rows, horizon)
    steps = np.flatnonzero(~np.isnan(curve[0]))
    rates, low, high = curve[:, steps]
    return [
        band(list(steps + 1), list(low), list(high), colour),
        line(name, steps + 1, rates, colour, mode="markers"),
    ]
