"""Turns a model's raw score into its answer: a calibration, a level and a master scale."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import expit, logit

from credit_bench.config.settings import Experiment
from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.metrics.weighting import Weights, in_rare_rows, mean, or_ones

GEOMETRIC_SCALE = {f"R{step + 1}": 0.001 * 2**step for step in range(9)} | {"R10": 1.0}
LEAST_PD = 1e-6  # no PD is certain
_LEAST_SCORE = 1e-9
_TREE_ZERO = 0.02  # a tree's 0 stands for at most half of this
_RIDGE = 1e-6
_LEAST_SLOPE = 1e-3


def master_scale(experiment: Experiment) -> dict[str, float]:
    return experiment.validation.master_scale or GEOMETRIC_SCALE


def grade_numbers(pds: np.ndarray, scale: dict[str, float]) -> np.ndarray:
    return np.searchsorted(list(scale.values())[:-1], pds)


class Calibration(BaseModel):
    """A fitted map. That of the kind `none` leaves scores as they are."""

    kind: Literal["none", "platt", "isotonic", "columns"] = "none"
    intercept: float = 0.0
    slope: float = 1.0
    scores: list[float] = []  # Platt: the ends that scores are clipped to. Isotonic: the knots.
    pds: list[float] = []
    columns: list["Calibration"] = []  # one map for each column of a score

    def __call__(self, score: np.ndarray) -> np.ndarray:
        if self.kind == "none":
            return score
        if self.kind == "columns":
            return np.column_stack([each(score[:, j]) for j, each in enumerate(self.columns)])
        if self.kind == "isotonic":
            return np.interp(score, self.scores, self.pds)
        lowest, highest = self.scores
        log_odds = logit(np.clip(score, lowest, highest))
        return np.clip(expit(self.intercept + self.slope * log_odds), LEAST_PD, 1 - LEAST_PD)


def fit_calibration(
    kind: str, y: np.ndarray, score: np.ndarray, weights: Weights = None
) -> Calibration:
    fit = _isotonic if kind == "isotonic" else _platt
    return fit(y, score, in_rare_rows(weights, y))


def _platt(y: np.ndarray, score: np.ndarray, weights: Weights) -> Calibration:
    lowest, highest = _finite_ends(score)
    log_odds = logit(np.clip(score, lowest, highest))
    centre = log_odds.mean()
    goods, bads = np.bincount(y, weights, minlength=2)
    # Platt's guard against separation.
    target = np.where(y == 1, (bads + 1) / (bads + 2), 1 / (goods + 2))
    intercept, slope = fit_logit(with_intercept(log_odds - centre), target, _RIDGE, weights)
    if slope < _LEAST_SLOPE:  # a score no better than chance is flattened, never flipped
        intercept = logit(mean(target, weights))
        slope = _LEAST_SLOPE
    return Calibration(
        kind="platt", intercept=intercept - slope * centre, slope=slope, scores=[lowest, highest]
    )


def _finite_ends(score: np.ndarray) -> tuple[float, float]:
    """A tree's 0 and 1 have infinite log-odds, so they are placed just past the other scores."""
    lowest = _LEAST_SCORE
    highest = 1 - _LEAST_SCORE
    if (score <= 0).any():
        lowest = max(lowest, score[score > 0].min(initial=_TREE_ZERO) / 2)
    if (score >= 1).any():
        highest = min(highest, (1 + score[score < 1].max(initial=1 - _TREE_ZERO)) / 2)
    return float(lowest), float(highest)


def _isotonic(y: np.ndarray, score: np.ndarray, weights: Weights) -> Calibration:
    from scipy.optimize import isotonic_regression  # slow to import

    levels, level = np.unique(score, return_inverse=True)
    weights = or_ones(weights, len(y))
    counts = np.bincount(level, weights)
    fitted = isotonic_regression(np.bincount(level, weights * y) / counts, weights=counts)
    knots = np.unique(np.r_[fitted.blocks[:-1], fitted.blocks[1:] - 1])
    # A block with no default yet is not riskless: it gets half of one, but stays under the next
    # block.
    inner = fitted.x[(fitted.x > 0) & (fitted.x < 1)]
    floor = min(0.5 / max(counts[fitted.x == 0].sum(), 1), inner.min(initial=0.5))
    ceiling = max(1 - 0.5 / max(counts[fitted.x == 1].sum(), 1), inner.max(initial=0.5))
    return Calibration(
        kind="isotonic",
        scores=levels[knots].tolist(),
        pds=np.clip(fitted.x[knots], floor, ceiling).tolist(),
    )


class Policy(BaseModel):
    """It is stored with the model, and found again by its `kind`."""

    kind: str
    calibration: Calibration = Calibration()
    # Whether `explained` is the scale on which a learner's trees or slopes add up.
    is_additive: ClassVar[bool] = False
    decisions: ClassVar[list[str]] = []  # the columns of `evidence` that follow from a cut-off

    @property
    def work(self) -> int:
        """How many predictions of an estimator one answer takes."""
        return 1

    def additive_view(self, scorer: Any) -> Any:
        """The scorer whose Shapley values stand for this one's."""
        return scorer

    def score_of(self, output: np.ndarray) -> np.ndarray:
        """A member's output has a row for each borrower, and one or more columns."""
        raise NotImplementedError

    def risk(self, score: np.ndarray) -> np.ndarray:
        """One number per row that rises with risk, for charts and explanations."""
        raise NotImplementedError

    def explained(self, score: np.ndarray) -> np.ndarray:
        """What Shapley values add up to."""
        return self.risk(score)

    def from_explained(self, explained: np.ndarray) -> np.ndarray:
        """The score again, where the policy is additive."""
        return explained

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        """The columns of predictions.parquet."""
        raise NotImplementedError

    @property
    def answer_types(self) -> dict[str, type]:
        """The columns of `answer`, each with `float` or `str`."""
        raise NotImplementedError

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        """What `score` gives, by column."""
        raise NotImplementedError


class LevelledPolicy(Policy):
    """One whose level `calibrate` can move, without changing the order of the borrowers."""

    level_shift: float = 0.0  # in log-odds, or for a loss rate the logarithm of a factor
    floor: float = 0.0
    scale: dict[str, float] = {}  # each grade's highest PD; a loss rate has none
    grade_pds: list[float] = []  # with their margins, once `calibrate` has set them

    def levels(self, score: np.ndarray, step: int) -> Callable[[float, float], np.ndarray]:
        """Gives these rows' predictions up to a step, at any shift and floor."""
        raise NotImplementedError

    def moved(self, risk: np.ndarray, shift: float) -> np.ndarray:
        """About where a further shift takes these values of `risk`."""
        raise NotImplementedError

    def graded(self, pds: np.ndarray) -> dict[str, Any]:
        """The answer's columns that follow from the scale."""
        numbers = grade_numbers(pds, self.scale)
        answer = {"grade": as_words(tuple(self.scale)).take(numbers)}
        if self.grade_pds:
            answer["grade_pd"] = np.take(self.grade_pds, numbers)
        return answer

    @property
    def margin_types(self) -> dict[str, type]:
        return {"grade_pd": float} if self.grade_pds else {}


@lru_cache
def as_words(words: tuple[str, ...]) -> Any:
    """To take a column of answers from."""
    return pd.array(words, "str")
