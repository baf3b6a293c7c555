"""The level of a model's predictions: the rows that set it, its target, and that one's error."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from credit_bench.errors import InputError
from credit_bench.metrics.probabilities import shift_to
from credit_bench.metrics.weighting import mean, or_ones, weights_in
from credit_bench.scoring.policy import LevelledPolicy, Policy
from credit_bench.validation.cycle import PERSISTENCE
from credit_bench.validation.scores import scores_of
from credit_bench.validation.yardstick import Yardstick

_FOLDS = 10


@dataclass
class Sample:
    """Rows that the model has not learnt from, as a book has them and with its raw scores."""

    rows: pd.DataFrame
    source: str
    is_new: bool  # whether the model's level has not been fitted on them before
    yardstick: Yardstick
    # Gives such rows of all the periods that are known, in parts that are each of one table.
    all_years: Callable[[], list[pd.DataFrame]]


def answered(rows: pd.DataFrame, policy: Policy) -> pd.DataFrame:
    """Rows that have raw scores, with this policy's predictions in place of any others."""
    evidence = policy.evidence(scores_of(rows)).set_axis(rows.index)
    return rows.drop(columns=evidence.columns, errors="ignore").join(evidence)


def shift_for(
    target: float,
    policy: LevelledPolicy,
    rows: pd.DataFrame,
    weights: np.ndarray | None,
    yardstick: Yardstick,
) -> float:
    """The shift at which the mean prediction of the rows is the target, with the policy's floor."""
    at_level = policy.levels(scores_of(rows), yardstick.horizon)
    try:
        return shift_to(target, lambda shift: mean(at_level(shift, policy.floor), weights))
    except ValueError:
        raise InputError(
            f"No level gives these rows a mean {yardstick.risk_name} of "
            f"{target:{yardstick.form}}. Check the outcomes, or give a --long-run-rate."
        ) from None


def as_equal_periods(rows: pd.DataFrame) -> np.ndarray:
    """Weights with which each period counts the same, however many borrowers it has."""
    weights = pd.Series(or_ones(weights_in(rows), len(rows)))
    return (weights / weights.groupby(rows["period_number"].to_numpy()).transform("sum")).to_numpy()


def long_run_weights(rows: pd.DataFrame, yardstick: Yardstick) -> np.ndarray:
    if yardstick.counts_periods:
        return as_equal_periods(rows)
    return or_ones(weights_in(rows), len(rows))


def period_means(rows: pd.DataFrame, column: str) -> dict[str, float]:
    if "period" not in rows:
        return {}
    return {
        str(each["period"].iloc[0]): mean(each[column].to_numpy(), weights_in(each))
        for _, each in rows.filter([column, "period", "weight"]).groupby(rows["period_number"])
    }


def upper_bound(rows: pd.DataFrame, confidence: float, yardstick: Yardstick) -> float:
    """Student's bound for the long-run default rate, taken on the probits of the periods' rates.

    The rates themselves are skewed, so a history with no crisis would have both too low a mean
    and too small a spread. Adjacent years are correlated, and count as fewer.
    """
    numbers, place = np.unique(rows["period_number"], return_inverse=True)
    window = max(yardstick.horizon, yardstick.periods_a_year)
    years = int(len(numbers) / window)
    if years < 2:
        raise InputError(
            f"--confidence needs two years, or two whole horizons if they are longer. That is "
            f"{2 * window:.0f} periods, and there are {len(numbers)}. Give more periods with "
            "--data, or your own --margin."
        )
    # The chance in a month's few defaults is no part of the cycle, so periods join into years.
    weighted = rows[["y"]].assign(weight=as_equal_periods(rows))
    probits = ndtri(weighted.groupby(place * years // len(numbers)).apply(_rate_of).to_numpy())
    separate = years * (1 - PERSISTENCE) / (1 + PERSISTENCE)
    variance = np.var(probits, ddof=1)
    margin = stdtrit(max(separate - 1, 1), confidence) * np.sqrt(variance / separate)
    return float(ndtr((np.mean(probits) + margin) / np.sqrt(1 + variance)))


def _rate_of(rows: pd.DataFrame) -> float:
    """A year with no default gets half of one, since a probit of zero is infinite."""
    rate = mean(rows["y"].to_numpy(), weights_in(rows))
    return rate if 0 < rate < 1 else abs(rate - 0.5 / (len(rows) + 1))


def cross_fitted(rows: pd.DataFrame, policy: LevelledPolicy, yardstick: Yardstick) -> pd.DataFrame:
    """The rows, each predicted at a level that is fitted on other firms only."""
    known = yardstick.known(rows)
    parts = []
    for number, part in rows.groupby(rows["firm"] % _FOLDS):
        others = known[known["firm"] % _FOLDS != number]
        shift = 0.0
        if len(others):
            weights = weights_in(others)
            with suppress(InputError):  # as where the others have no default
                rate = mean(others["y"].to_numpy(), weights)
                shift = shift_for(rate, policy, others, weights, yardstick)
        parts.append(answered(part, policy.model_copy(update={"level_shift": shift})))
    return pd.concat(parts).loc[rows.index]
