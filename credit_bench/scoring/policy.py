"""What turns a model's raw output into its answer. Each kind of outcome has its own."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import BaseModel

from credit_bench.scoring.calibration import Calibration
from credit_bench.scoring.scale import grade_numbers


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
