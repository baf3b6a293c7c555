"""Adds up the evidence of periods whose defaults are correlated, each by its own common factor."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from credit_bench.data.book import Book
from credit_bench.monitoring.results import Calibration, Period

PERSISTENCE = 0.3  # the correlation that is assumed between the factors of two adjacent years
_LEAST_P = 1e-12


def add_up(
    overall: Period, periods: list[Period], numbers: np.ndarray, book: Book, correlation: float
) -> None:
    """Sets the p-values of all periods together, for the portfolio and for each grade."""
    between = _between_periods(numbers, book)
    portfolio_error = _add_scores(overall, periods, between)
    overall.factor_error = np.sqrt(correlation) * portfolio_error
    for place, grade in enumerate(overall.grades):
        if grade.default_rate is not None:
            _add_scores(grade, [period.grades[place] for period in periods], between)


def _between_periods(numbers: np.ndarray, book: Book) -> np.ndarray:
    """The correlation of each pair of periods, through the cycle or through overlapping labels."""
    lag = np.abs(numbers[:, None] - numbers)
    calendar = book.calendar
    # Where periods have no known length, the label is taken to look a year ahead.
    per_year = 12 / calendar.step if calendar and calendar.in_months else book.horizon
    return np.maximum(PERSISTENCE ** (lag / per_year), 1 - lag / book.horizon)


def _add_scores(total: Calibration, parts: Sequence[Calibration], between: np.ndarray) -> float:
    """Turns each mid-p value into a normal score, and gives the error of their mean."""
    tails = np.array([(part.correlated_p, part.too_high_p) for part in parts], float)
    is_tested = ~np.isnan(tails[:, 0])
    too_low, too_high = tails[is_tested].T
    scores = -ndtri(np.clip((too_low + 1 - too_high) / 2, _LEAST_P, 1 - _LEAST_P))
    error = np.sqrt(between[np.ix_(is_tested, is_tested)].mean())
    total.correlated_p = float(ndtr(-scores.mean() / error))
    total.too_high_p = float(ndtr(scores.mean() / error))
    return float(error)
