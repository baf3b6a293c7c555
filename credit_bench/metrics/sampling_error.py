"""Measures how much weighted rows say about a default rate.

A test never takes the weights' sum as its size.
"""

from dataclasses import dataclass

import numpy as np

from credit_bench.metrics.significance import two_sided_p


@dataclass
class WeightedRows:
    """Holds default flags and PDs, with each row's weight and firm."""

    y: np.ndarray
    pd: np.ndarray
    weights: np.ndarray
    firm: np.ndarray

    def effective_rows(self, among: np.ndarray) -> float:
        """Counts the independent, equal rows that would pin these rows' default rate as well.

        The variance is that under the PDs, since a group with no default shows none of its own.
        """
        weights = self.weights[among]
        pds = self.pd[among]
        # The rate is compared with the mean PD, which the same sample gives. A risky good borrower
        # with a large weight moves that mean most, so each PD counts by its share of the variance.
        variances = weights * pds * (1 - pds)
        pd = np.average(pds, weights=variances if variances.any() else weights)
        return float(weights.sum() / self._borrowers_per_row(among, pd) / self._firm_effect(among))

    def spiegelhalter(self) -> float:
        """Gives the two-sided p-value, from the larger of the expected and observed variance."""
        slope = 1 - 2 * self.pd
        excess = self.weights * (self.y - self.pd) * slope
        everyone = np.arange(len(self.y))
        per_borrower = slope**2 * self.pd * (1 - self.pd)
        expected = self.weights @ (per_borrower * self._borrowers_per_row(everyone, self.pd))
        return two_sided_p(excess.sum(), np.sqrt(max(expected, _sum_of_squares(excess, self.firm))))

    def _borrowers_per_row(self, among: np.ndarray, pd: np.ndarray | float) -> np.ndarray | float:
        """Gives the weight behind the error. At a low PD, that of the defaults counts most."""
        return (1 - pd) * self._usual_weight(among, 1) + pd * self._usual_weight(among, 0)

    def _usual_weight(self, among: np.ndarray, label: int) -> float:
        """Gives the mean weight over a class's borrowers: in the group, or else among all rows."""
        weights = self.weights[among][self.y[among] == label]
        if not len(weights):
            weights = self.weights[self.y == label]
        if not len(weights):
            weights = self.weights
        return float(weights @ weights / weights.sum())

    def _firm_effect(self, among: np.ndarray) -> float:
        """Measures how much the rows of one firm repeat each other. It is at least 1."""
        # From the PDs: about their own mean, the rows of a grade's only firm would show nothing.
        residuals = self.weights[among] * (self.y[among] - self.pd[among])
        if not residuals.any():
            return 1.0
        return max(_sum_of_squares(residuals, self.firm[among]) / (residuals @ residuals), 1.0)


def _sum_of_squares(values: np.ndarray, firm: np.ndarray) -> float:
    per_firm = np.bincount(np.unique(firm, return_inverse=True)[1], values)
    return float(per_firm @ per_firm)
