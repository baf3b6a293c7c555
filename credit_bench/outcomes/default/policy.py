"""Turns a PD into a decision and a grade."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from credit_bench.config.settings import Experiment, Money
from credit_bench.metrics.curves import Sweep, sweep
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.outcomes.pds.policy import PdPolicy
from credit_bench.scoring.policy import as_words

_REFUSES_ALL = -1.0  # a cut-off under every score


class LendingPolicy(PdPolicy):
    """Maps a score to a PD, a decision and a grade of the master scale."""

    kind: Literal["defaults"] = "defaults"

    cutoff: float
    cutoff_on: Literal["score", "pd"] = "score"
    # In log-odds, from the population's default rate back to that of the weighted sample.
    sample_shift: float | None = None

    decisions = ["declined"]

    def fitted(
        self, rows: pd.DataFrame, score: np.ndarray, experiment: Experiment, as_is: bool = False
    ) -> Self:
        policy = super().fitted(rows, score, experiment, as_is)
        y, amount, weights = rows["y"].to_numpy(), rows["amount"].to_numpy(), weights_in(rows)
        if weights is not None:
            policy.sample_shift = float(log_odds(y.mean()) - log_odds(mean(y, weights)))
        money = experiment.money
        policy.cutoff_on = "pd" if money.cutoff_pd else "score"
        fixed = money.cutoff_pd or money.cutoff_score
        policy.cutoff = _cutoff(sweep(y, score, amount, weights), money) if fixed is None else fixed
        return policy

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        """Gives the columns to store. `sample_pd` is the PD at the sample's default rate."""
        fitted = self.fitted_pds(score)
        declined = self._declines(score, fitted)
        table = pd.DataFrame({"score": score, "pd": self.at_level(fitted), "declined": declined})
        if self.grade_pds:
            return table
        if self.sample_shift is not None:
            table["sample_pd"] = expit(logit(table["pd"]) + self.sample_shift)
        elif self.shift:
            table["sample_pd"] = self.calibration(score)
        return table

    @property
    def cutoff_pd(self) -> float:
        if self.cutoff_on == "pd":
            return float(self.at_level(np.array([self.cutoff]))[0])
        return float(self.risk(np.array([max(self.cutoff, 0)]))[0])

    @property
    def answer_types(self) -> dict[str, type]:
        return {"pd": float, "decision": str, "grade": str} | self.margin_types

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        fitted = self.fitted_pds(score)
        pds = self.at_level(fitted)
        decision = as_words(("accept", "decline")).take(self._declines(score, fitted).astype(int))
        return {"pd": pds, "decision": decision} | self.graded(pds)

    def _declines(self, score: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Decides by the PDs as they were fitted, so that a new level changes no decision."""
        return (fitted if self.cutoff_on == "pd" else score) > self.cutoff


POLICY = LendingPolicy


def _cutoff(cuts: Sweep, money: Money) -> float:
    if money.cutoff == "g_mean":
        best = int(cuts.g_mean.argmax())
    elif money.cutoff == "least_cost":
        best = int((money.margin * cuts.good_amount - money.loss_rate * cuts.bad_amount).argmin())
    else:
        best = np.flatnonzero(cuts.specificity >= money.specificity - 1e-12)[-1]
    if best == len(cuts.cutoff) - 1:
        return _REFUSES_ALL
    # Halfway to the next score, so that rounding on another machine moves no one across.
    return float((cuts.cutoff[best] + cuts.cutoff[max(best - 1, 0)]) / 2)
