"""Holds the level of some predictions against what happened, and tests if chance explains the gap.

A back-test, a benchmark's verdict and the gate all ask this here, for every kind of outcome.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.sampling_error import WeightedRows
from credit_bench.metrics.significance import grade_tests
from credit_bench.metrics.weighting import independent_rows, mean, or_ones, weights_in

_FARTHEST_SHIFT = 5  # in logarithms; a test that needs more finds nothing


class Estimate(NamedTuple):
    """Holds a figure, with the standard error that its borrowers cause."""

    value: float
    error: float


class Tails(NamedTuple):
    """Holds two p-values. A small one says that the predictions are too low, or too high."""

    too_low: float
    too_high: float


class Swing(NamedTuple):
    """Holds the variance that a cycle adds to a gap, by its own periods and the reference's."""

    own: float = 0.0
    of_reference: float = 0.0
    freedom: float = np.inf  # of Student's t, since a few periods show the cycle only roughly

    @property
    def size(self) -> float:
        return float(np.sqrt(self.own + self.of_reference))

    def widened(self, error: float) -> tuple[float, float]:
        """Gives the joint error of chance and the cycle, and Satterthwaite's degrees of freedom."""
        total = float(np.hypot(error, self.size))
        return total, self.freedom * (total / self.size) ** 4 if self.size else np.inf


NO_SWING = Swing()


@dataclass
class Level(ABC):
    """Holds the mean prediction of some rows, and the mean of what happened to them."""

    predicted: float
    observed: float

    @property
    def unit(self) -> float:
        """Gives what a tolerance is a share of."""
        return abs(self.predicted)

    @property
    def side(self) -> str:
        """Says whether the predictions were too low or too high."""
        return "low" if self.observed > self.predicted else "high"

    @property
    def distance(self) -> float:
        """Gives the size of the gap, as a share of the unit."""
        return abs(self.observed - self.predicted) / (self.unit or 1)

    @abstractmethod
    def tails(self, truth: float) -> Tails:
        """Gives the chances of the observed mean or a farther one, if this were the true mean."""

    @abstractmethod
    def gap(self, swing: Swing = NO_SWING) -> Estimate:
        """Gives observed less predicted, on the scale where a cycle moves all borrowers alike."""

    @abstractmethod
    def findable_ratio(self, tolerance: float, errors: float, shift: float) -> float:
        """Gives the truth over the prediction that is this many `errors` and this `shift` away."""

    def p_values(self, tolerance: float, swing: Swing = NO_SWING) -> Tails:
        """Tests whether the gap is more than chance beyond the tolerance, and than the cycle gives.

        Predictions that are too low set a red light, so they must clear both at once.
        """
        highest = self.predicted + tolerance * self.unit
        too_low = self.tails(highest).too_low
        too_high = self.tails(self.predicted - tolerance * self.unit).too_high
        if not swing.size:
            return Tails(too_low, too_high)
        above, below = replace(self, predicted=highest).gap(swing), self.gap(swing)
        error, freedom = swing.widened(below.error)
        by_cycle = stdtr(freedom, np.array([-above.value, below.value]) / error)
        return Tails(*map(float, np.maximum([too_low, too_high], by_cycle)))


@dataclass
class DefaultRate(Level):
    """Tests PDs against defaults. `size` is how many independent rows would say as much."""

    size: float

    def tails(self, truth: float) -> Tails:
        rates = np.array([self.observed, 1 - self.observed])
        chances = uncertain(np.array([truth, 1 - truth]))
        exact = grade_tests(np.array(self.size), self.size * rates, chances)["binomial_p"]
        return Tails(*map(float, exact))

    def gap(self, swing: Swing = NO_SWING) -> Estimate:
        """Gives it in probits. A cycle has a few very bad years, so most lie under its mean."""
        pd = float(uncertain(self.predicted))
        rate = (self.size * self.observed + 0.5) / (self.size + 1)
        usual = ndtri(pd) * np.sqrt((1 + swing.own) / (1 + swing.of_reference))
        density = np.exp(-(ndtri(rate) ** 2) / 2) / np.sqrt(2 * np.pi)
        return Estimate(ndtri(rate) - usual, np.sqrt(rate * (1 - rate) / self.size) / density)

    def findable_ratio(self, tolerance: float, errors: float, shift: float) -> float:
        """Gives the ratio, since a count's square root has a standard error of a half."""
        pd = float(uncertain(self.predicted))
        by_count = (np.sqrt(1 + tolerance) + errors / 2 / np.sqrt(pd * self.size)) ** 2
        by_cycle = ndtr(ndtri(pd) + shift) / pd
        return float(np.exp(np.hypot(np.log(by_count), np.log(by_cycle))))


class DefaultRates:
    """Gives the default rate of any part of some rows, allowing for weights and repeated firms."""

    def __init__(self, rows: pd.DataFrame, pds: np.ndarray, overlap: int = 1) -> None:
        """Takes the rows. Where their windows overlap, a default counts on up to `overlap` rows."""
        weights = or_ones(weights_in(rows), len(rows))
        firm = rows["firm"].to_numpy() if "firm" in rows else np.arange(len(rows))
        self.sample = WeightedRows(rows["y"].to_numpy(), pds, weights, firm)
        self._overlap = overlap

    def of(self, at: np.ndarray) -> DefaultRate:
        """Returns the default rate of the rows at these positions."""
        size = self.sample.effective_rows(at)
        if self._overlap > 1:
            # Too few defaults cannot show how much a firm's rows repeat each other.
            alone = replace(self.sample, firm=np.arange(len(self.sample.y)))
            size = min(size, alone.effective_rows(at) / self._overlap)
        weights = self.sample.weights[at]
        predicted = mean(self.sample.pd[at], weights)
        return DefaultRate(predicted, mean(self.sample.y[at], weights), size)


@dataclass
class MeanValue(Level):
    """Tests numbers against their predictions, in a t-test where each firm counts once."""

    error: float
    freedom: float
    fixed_unit: float | None = None  # for a scale with no natural zero, such as grades

    @classmethod
    def of(
        cls, y: np.ndarray, predicted: np.ndarray, weights: np.ndarray, firm: np.ndarray
    ) -> "MeanValue":
        """Compares the means of rows, which must be of two firms or more."""
        gaps = y - predicted
        per_firm = np.bincount(pd.factorize(firm)[0], weights * (gaps - mean(gaps, weights)))
        firms = len(per_firm)
        error = np.sqrt(per_firm @ per_firm * firms / (firms - 1)) / weights.sum()
        freedom = max(independent_rows(weights, firm, len(y)) - 1, 1)
        least = float(np.finfo(float).eps)
        return cls(mean(predicted, weights), mean(y, weights), max(error, least), freedom)

    @property
    def unit(self) -> float:
        return self.fixed_unit or abs(self.predicted) or 1.0

    def tails(self, truth: float) -> Tails:
        t = (self.observed - truth) / self.error
        return Tails(float(stdtr(self.freedom, -t)), float(stdtr(self.freedom, t)))

    def gap(self, swing: Swing = NO_SWING) -> Estimate:
        """Gives the gap. A cycle multiplies a rate, so most periods lie under its mean."""
        if self.fixed_unit or min(self.observed, self.predicted) <= 0:
            return Estimate((self.observed - self.predicted) / self.unit, self.error / self.unit)
        usual = np.log(self.predicted) - (swing.own - swing.of_reference) / 2
        return Estimate(np.log(self.observed) - usual, self.error / self.observed)

    def findable_ratio(self, tolerance: float, errors: float, shift: float) -> float:
        by_cycle = shift if self.fixed_unit else np.expm1(min(shift, _FARTHEST_SHIFT))
        return float(1 + np.hypot(tolerance + errors * self.error / self.unit, by_cycle))
