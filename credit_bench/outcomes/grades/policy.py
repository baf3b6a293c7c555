"""Turns the probabilities of grades, as they are, into an answer."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from credit_bench.scoring.policy import Policy, as_words

LEAST_CHANCE = 1e-6  # keeps the log loss finite where a model rules the true grade out


class RatingPolicy(Policy):
    """Gives the likeliest grade, beside the probability of each."""

    kind: Literal["grades"] = "grades"
    classes: list[str]

    risk_name = "expected grade"
    explained_name = "grades"

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return output / output.sum(axis=1, keepdims=True)

    @property
    def class_worth(self) -> np.ndarray:
        """Counts each grade in steps from the best."""
        return np.arange(len(self.classes))

    def risk(self, score: np.ndarray) -> np.ndarray:
        """Gives the expected grade."""
        return score @ self.class_worth

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self._probabilities(score) | {"score": self.risk(score)})

    def scores_in(self, evidence: pd.DataFrame) -> np.ndarray:
        return probabilities_in(evidence)

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        return -np.log(score[np.arange(len(y)), y] + LEAST_CHANCE)

    @property
    def answer_types(self) -> dict[str, type]:
        return {"grade": str} | {f"p_{grade}": float for grade in self.classes}

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        likeliest = as_words(tuple(self.classes)).take(score.argmax(axis=1))
        return {"grade": likeliest} | self._probabilities(score)

    def _probabilities(self, score: np.ndarray) -> dict[str, np.ndarray]:
        return {f"p_{grade}": column for grade, column in zip(self.classes, score.T, strict=True)}


POLICY = RatingPolicy


def probabilities_in(rows: pd.DataFrame) -> np.ndarray:
    """Gives one column of probabilities for each grade, with the best first."""
    return rows.filter(regex="^p_").to_numpy()
