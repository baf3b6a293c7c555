"""What turns a model's raw score into its answer: a PD, a decision and a grade, or the likeliest
rating.
"""

from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import expit, logit

from credit_bench.config.settings import Experiment, Money
from credit_bench.metrics.curves import Sweep, sweep
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.scoring.calibration import Calibration, fit_calibration

GEOMETRIC_SCALE = {f"R{step + 1}": 0.001 * 2**step for step in range(9)} | {"R10": 1.0}
_CERTAIN = 1e-9  # how near a default rate may come to 0 or 1
_REFUSES_ALL = -1.0  # a cut-off under every score


class LendingPolicy(BaseModel):
    """Maps a score to a PD, a decision and a grade of the master scale."""

    kind: Literal["defaults"] = "defaults"
    calibration: Calibration
    # In log-odds, from the sample's default rate to the population's. Only version 0.1.0 needs it.
    shift: float = 0.0
    cutoff: float
    cutoff_on: Literal["score", "pd"] = "score"
    scale: dict[str, float]
    # In log-odds, from the population's default rate back to that of the weighted sample.
    sample_shift: float | None = None

    def score_of(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities[:, 1]

    def risk(self, score: np.ndarray) -> np.ndarray:
        """One number per row that rises with risk, for charts and explanations."""
        sample = self.calibration(score)
        return expit(logit(sample) + self.shift) if self.shift else sample

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        """The columns of predictions.parquet.

        `sample_pd` is the PD at the sample's default rate.
        """
        pds = self.risk(score)
        table = pd.DataFrame({"score": score, "pd": pds, "declined": self._declines(score, pds)})
        if self.sample_shift is not None:
            table["sample_pd"] = expit(logit(table["pd"]) + self.sample_shift)
        elif self.shift:
            table["sample_pd"] = self.calibration(score)
        return table

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        """By column."""
        pds = self.risk(score)
        decision = _words(("accept", "decline")).take(self._declines(score, pds).astype(int))
        grade = _words(tuple(self.scale)).take(grade_numbers(pds, self.scale))
        return {"pd": pds, "decision": decision, "grade": grade}

    def _declines(self, score: np.ndarray, pds: np.ndarray) -> np.ndarray:
        return (pds if self.cutoff_on == "pd" else score) > self.cutoff


class RatingPolicy(BaseModel):
    """Gives the likeliest grade, beside the probability of each."""

    kind: Literal["grades"] = "grades"
    classes: list[str]

    def score_of(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def risk(self, score: np.ndarray) -> np.ndarray:
        """The expected grade, counted in steps from the best."""
        return score @ np.arange(len(self.classes))

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self._probabilities(score) | {"score": self.risk(score)})

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        """By column."""
        likeliest = _words(tuple(self.classes)).take(score.argmax(axis=1))
        return {"grade": likeliest} | self._probabilities(score)

    def _probabilities(self, score: np.ndarray) -> dict[str, np.ndarray]:
        return {f"p_{grade}": column for grade, column in zip(self.classes, score.T, strict=True)}

    @property
    def calibration(self) -> Calibration:
        """The probabilities of grades are used as they are."""
        return Calibration()


Policy = LendingPolicy | RatingPolicy


@lru_cache
def _words(words: tuple[str, ...]) -> Any:
    return pd.array(words, "str")


def master_scale(experiment: Experiment) -> dict[str, float]:
    return experiment.validation.master_scale or GEOMETRIC_SCALE


def grade_numbers(pds: np.ndarray, scale: dict[str, float]) -> np.ndarray:
    return np.searchsorted(list(scale.values())[:-1], pds)


def fit_lending(
    rows: pd.DataFrame, score: np.ndarray, experiment: Experiment, as_is: bool
) -> LendingPolicy:
    """From out-of-fold scores.

    `as_is` is for an incumbent, whose PDs are judged as the bank uses them.
    """
    y = rows["y"].to_numpy()
    weights = weights_in(rows)
    money = experiment.money
    policy = LendingPolicy(
        calibration=Calibration(),
        cutoff=0.0,
        cutoff_on="pd" if money.cutoff_pd else "score",
        scale=master_scale(experiment),
    )
    if not as_is:
        policy.calibration = fit_calibration(experiment.validation.calibration, y, score, weights)
    if weights is not None:
        policy.sample_shift = _log_odds(y.mean()) - _log_odds(mean(y, weights))
    elif experiment.validation.population_rate and not as_is:  # a run of 0.1.0 is ranked anew
        policy.shift = _log_odds(experiment.validation.population_rate) - _log_odds(y.mean())
    fixed = money.cutoff_pd or money.cutoff_score
    if fixed is None:
        policy.cutoff = _cutoff(sweep(y, score, rows["amount"].to_numpy(), weights), money)
    else:
        policy.cutoff = fixed
    return policy


def _log_odds(rate: float) -> float:
    return float(logit(np.clip(rate, _CERTAIN, 1 - _CERTAIN)))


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
