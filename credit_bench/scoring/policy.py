"""Turns a model's raw score into its answer: a calibration, a level and a master scale."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import expit, logit

from credit_bench.config.settings import Experiment
from credit_bench.data.economy import Economy
from credit_bench.features.logit import fit_logit, with_intercept
from credit_bench.metrics.weighting import Weights, in_rare_rows, mean, or_ones
from credit_bench.records import Effect

GEOMETRIC_SCALE = {f"R{step + 1}": 0.001 * 2**step for step in range(9)} | {"R10": 1.0}
GRADED_PD = "graded_pd"  # among a lifetime model's predictions, where a grade goes by one year
LEAST_PD = 1e-6  # no PD is certain
_LEAST_SCORE = 1e-9
_TREE_ZERO = 0.02  # a tree's 0 stands for at most half of this
_RIDGE = 1e-6
_LEAST_SLOPE = 1e-3


def master_scale(experiment: Experiment) -> dict[str, float]:
    return experiment.validation.master_scale or GEOMETRIC_SCALE


def grade_numbers(pds: np.ndarray, scale: dict[str, float]) -> np.ndarray:
    """Gives each PD's place on a master scale, from 0 for the best grade."""
    return np.searchsorted(list(scale.values())[:-1], pds)


def grades_of(rows: pd.DataFrame, scale: dict[str, float]) -> np.ndarray:
    """Grades predictions by their PD, unless they hold another PD for that."""
    return grade_numbers(rows.get(GRADED_PD, rows["pd"]).to_numpy(), scale)


class Calibration(BaseModel):
    """Maps scores to PDs. That of the kind `none` leaves scores as they are."""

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
    intercept -= slope * centre
    return Calibration(kind="platt", intercept=intercept, slope=slope, scores=[lowest, highest])


def _finite_ends(score: np.ndarray) -> tuple[float, float]:
    """Places a tree's 0 and 1 just past the other scores, since their log-odds are infinite."""
    lowest = _LEAST_SCORE
    highest = 1 - _LEAST_SCORE
    if (score <= 0).any():
        lowest = max(lowest, score[score > 0].min(initial=_TREE_ZERO) / 2)
    if (score >= 1).any():
        highest = min(highest, (1 + score[score < 1].max(initial=1 - _TREE_ZERO)) / 2)
    return float(lowest), float(highest)


def isotonic_steps(
    y: np.ndarray, score: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fits a rising staircase. Gives its corners' scores and values, and the weight at 0 and 1."""
    from scipy.optimize import isotonic_regression  # slow to import

    levels, level = np.unique(score, return_inverse=True)
    counts = np.bincount(level, weights)
    fitted = isotonic_regression(np.bincount(level, weights * y) / counts, weights=counts)
    knots = np.unique(np.r_[fitted.blocks[:-1], fitted.blocks[1:] - 1])
    at_the_ends = np.array([counts[fitted.x == end].sum() for end in (0, 1)])
    return levels[knots], fitted.x[knots], at_the_ends


def _isotonic(y: np.ndarray, score: np.ndarray, weights: Weights) -> Calibration:
    scores, pds, (all_good, all_bad) = isotonic_steps(y, score, or_ones(weights, len(y)))
    # A step with no default yet is not riskless: it gets half of one, but stays under the next.
    inner = pds[(pds > 0) & (pds < 1)]
    floor = min(0.5 / max(all_good, 1), inner.min(initial=0.5))
    ceiling = max(1 - 0.5 / max(all_bad, 1), inner.max(initial=0.5))
    pds = np.clip(pds, floor, ceiling)
    return Calibration(kind="isotonic", scores=scores.tolist(), pds=pds.tolist())


class Policy(BaseModel):
    """Says what a model's score means. It is stored with the model, and found again by its `kind`.

    As it stands, it takes a regressor's one number as the answer.
    """

    kind: str
    calibration: Calibration = Calibration()

    column: ClassVar[str]  # of the answer, where that is one number
    risk_name: ClassVar[str]  # what `risk` gives
    explained_name: ClassVar[str]  # what `explained` gives
    learns_map: ClassVar[bool] = False  # whether it has a `fit_map` of its own
    is_additive: ClassVar[bool] = False  # whether a learner's trees or slopes add up to its score
    decisions: ClassVar[list[str]] = []  # the columns of `evidence` that follow from a cut-off

    @property
    def work(self) -> int:
        """Counts the predictions of an estimator that one answer takes."""
        return 1

    @property
    def effects(self) -> list[Effect]:
        """Lists the variables of the economy that act on its answers."""
        return []

    def in_economy(self, score: np.ndarray, periods: pd.Series, economy: Economy) -> np.ndarray:
        """Adds to the scores what the economy did after each row's period, as further columns."""
        raise NotImplementedError

    def score_of(self, output: np.ndarray) -> np.ndarray:
        """Picks the score from a member's output, which has one or more columns."""
        return output[:, 0]

    def fitted(
        self, rows: pd.DataFrame, score: np.ndarray, experiment: Experiment, as_is: bool = False
    ) -> Self:
        """Learns from out-of-fold scores. With `as_is`, as for an incumbent, it learns no map."""
        calibration = Calibration() if as_is else self.fit_map(rows, score, experiment)
        return self.model_copy(update={"calibration": calibration})

    def fit_map(self, rows: pd.DataFrame, score: np.ndarray, experiment: Experiment) -> Calibration:
        return Calibration()

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Gives each row's loss, by which a blend's weights are chosen."""
        return (score - y) ** 2

    def risk(self, score: np.ndarray) -> np.ndarray:
        """Gives one number per row that rises with risk, for charts and explanations."""
        return self.calibration(score)

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        """Gives the columns of predictions.parquet, which the metrics are measured on."""
        return pd.DataFrame({"score": score} | self.answer(score))

    def scores_in(self, evidence: pd.DataFrame) -> np.ndarray:
        return evidence["score"].to_numpy()

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        """Gives the columns that `score` writes."""
        return {self.column: self.risk(score)}

    @property
    def answer_types(self) -> dict[str, type]:
        """Names the columns of `answer`, each with `float` or `str`."""
        return {self.column: float}

    def to_additive(self, score: np.ndarray) -> np.ndarray:
        """Takes scores to the scale on which a stored model takes the mean of its members."""
        return score

    def from_explained(self, values: np.ndarray) -> np.ndarray:
        return values

    def explained(self, score: np.ndarray) -> np.ndarray:
        """Gives what Shapley values add up to."""
        return self.to_additive(score) if self.is_additive else self.risk(score)

    def additive_view(self, scorer: Any) -> Any:
        """Gives the scorer whose Shapley values stand for this one's."""
        return scorer


class LevelledPolicy(Policy):
    """Has a level that `calibrate` can move, without changing the order of the borrowers."""

    level_shift: float = 0.0  # in log-odds, or for a loss rate the logarithm of a factor
    # That shift where the economy is known, if it is another. A long-run level holds bad years
    # already, which would count again in a scenario.
    shift_in_economy: float | None = None
    floor: float = 0.0
    scale: dict[str, float] = {}  # each grade's highest PD; a loss rate has none
    grade_pds: list[float] = []  # with their margins, once `calibrate` has set them
    graded_step: int | None = None  # of a curve, whose PD the scale is for, if that is not the last

    @property
    def level(self) -> dict[str, Any]:
        """Gives the fields that `calibrate` sets."""
        return self.model_dump(
            include={"level_shift", "floor", "scale", "grade_pds", "graded_step"}
        )

    def levels(self, score: np.ndarray, steps: np.ndarray) -> Callable[[float, float], np.ndarray]:
        """Gives these rows' predictions, each up to its step, at any shift and floor."""
        raise NotImplementedError

    def moved(self, risk: np.ndarray, shift: float) -> np.ndarray:
        """Estimates where a further shift takes these values of `risk`."""
        raise NotImplementedError

    def graded(self, pds: np.ndarray) -> dict[str, Any]:
        """Gives the answer's columns that follow from the scale."""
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
    """Gives the words as an array, from which a column of answers can be taken."""
    return pd.array(words, "str")
