"""What turns a model's raw score into its answer: a PD, a decision and a grade, or the likeliest
rating.
"""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import expit, logit

from credit_bench.config.settings import Experiment, Money
from credit_bench.metrics.curves import sweep
from credit_bench.scoring.calibration import Calibration, fit_calibration

GEOMETRIC_SCALE = {f"R{step + 1}": 0.001 * 2**step for step in range(9)} | {"R10": 1.0}
_CERTAIN = 1e-9  # how near a default rate may come to 0 or 1
_REFUSES_ALL = -1.0  # a cut-off under every score


class LendingPolicy(BaseModel):
    """Maps a score to a PD, a decision and a grade of the master scale."""

    kind: Literal["defaults"] = "defaults"
    calibration: Calibration
    shift: float = 0.0  # in log-odds, from the sample's default rate to the population's
    cutoff: float
    cutoff_on: Literal["score", "pd"] = "score"
    scale: dict[str, float]

    def score_of(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities[:, 1]

    def risk(self, score: np.ndarray) -> np.ndarray:
        """One number per row that rises with risk, for charts and explanations."""
        sample = self.calibration(score)
        return expit(logit(sample) + self.shift) if self.shift else sample

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        """The columns of predictions.parquet.

        `sample_pd` is the PD before the shift, which the sample can test.
        """
        table = pd.DataFrame({"score": score, "pd": self.risk(score)})
        table["declined"] = table[self.cutoff_on] > self.cutoff
        return table.assign(sample_pd=self.calibration(score)) if self.shift else table

    def answer(self, score: np.ndarray) -> pd.DataFrame:
        table = self.evidence(score)
        decision = pd.array(["accept", "decline"], "str")[table["declined"].to_numpy(int)]
        grade = pd.array(list(self.scale), "str")[grade_numbers(table["pd"].to_numpy(), self.scale)]
        return pd.DataFrame({"pd": table["pd"], "decision": decision, "grade": grade})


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
        return self.answer(score).drop(columns="grade").assign(score=self.risk(score))

    def answer(self, score: np.ndarray) -> pd.DataFrame:
        columns = {
            f"p_{grade}": column for grade, column in zip(self.classes, score.T, strict=True)
        }
        return pd.DataFrame(
            {"grade": pd.array(self.classes, "str")[score.argmax(axis=1)], **columns}
        )

    @property
    def calibration(self) -> Calibration:
        """The probabilities of grades are used as they are."""
        return Calibration()


Policy = LendingPolicy | RatingPolicy


def master_scale(experiment: Experiment) -> dict[str, float]:
    return experiment.validation.master_scale or GEOMETRIC_SCALE


def grade_numbers(pds: np.ndarray, scale: dict[str, float]) -> np.ndarray:
    return np.searchsorted(list(scale.values())[:-1], pds)


def fit_lending(
    y: np.ndarray, score: np.ndarray, amount: np.ndarray, experiment: Experiment, as_is: bool
) -> LendingPolicy:
    """From out-of-fold scores.

    `as_is` is for an incumbent, whose PDs are judged as the bank uses them.
    """
    money = experiment.money
    rate = experiment.validation.population_rate
    calibration = Calibration()
    shift = 0.0
    if not as_is:
        calibration = fit_calibration(experiment.validation.calibration, y, score)
        if rate:
            shift = float(logit(rate) - logit(np.clip(y.mean(), _CERTAIN, 1 - _CERTAIN)))
    cutoff = money.cutoff_pd or money.cutoff_score
    if cutoff is None:
        cutoff = _cutoff(y, score, amount, money, rate)
    return LendingPolicy(
        calibration=calibration,
        shift=shift,
        cutoff=cutoff,
        cutoff_on="pd" if money.cutoff_pd else "score",
        scale=master_scale(experiment),
    )


def _cutoff(
    y: np.ndarray, score: np.ndarray, amount: np.ndarray, money: Money, rate: float | None
) -> float:
    cuts = sweep(y, score, amount)
    if money.cutoff == "g_mean":
        best = cuts.g_mean.argmax()
    elif money.cutoff == "least_cost":
        # Lending meets the population.
        rarity = np.exp(logit(rate) - logit(y.mean())) if rate and y.any() else 1.0
        best = (
            money.margin * cuts.good_amount - rarity * money.loss_rate * cuts.bad_amount
        ).argmin()
    else:
        best = np.flatnonzero(cuts.specificity >= money.specificity - 1e-12)[-1]
    if best == len(cuts.cutoff) - 1:
        return _REFUSES_ALL
    # Halfway to the next score, so that rounding on another machine moves no one across.
    return float((cuts.cutoff[best] + cuts.cutoff[max(int(best) - 1, 0)]) / 2)
