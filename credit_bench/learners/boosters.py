"""What the adapters of XGBoost, LightGBM and CatBoost share."""

import copy
from typing import Any, ClassVar

import numpy as np

from credit_bench.learners.base import Learner


class Booster(Learner):
    """A fitted booster, held as its library's own model file.

    It predicts with its first `rounds` rounds.
    """

    library: ClassVar[str]
    sql_form = "trees"
    zero: ClassVar[float] = 0.0  # it reads a number up to this size as 0

    def __init__(self, native: bytes, rounds: int) -> None:
        self.native = np.frombuffer(native, np.uint8)
        self.rounds = rounds

    def __getstate__(self) -> dict[str, Any]:
        return {"native": self.native, "rounds": self.rounds}

    def cut(self, rounds: int) -> "Booster":
        shorter = copy.copy(self)  # of what is stored, and not of the loaded model
        shorter.rounds = min(rounds, self.rounds)
        return shorter

    def recounted(self, x: np.ndarray, weights: np.ndarray) -> "Booster":
        return self

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        found = np.asarray(self._predict(x), float)
        return np.column_stack([1 - found, found]) if found.ndim == 1 else found

    def predict(self, x: np.ndarray) -> np.ndarray:
        """A regressor's answer."""
        return np.asarray(self._predict(x), float)

    def trees(self) -> list[np.ndarray] | None:
        return self._trees() if self.is_plain else None

    @property
    def sums_margins(self) -> bool:
        return True

    def own_shapley_values(self, x: Any, in_bulk: bool) -> np.ndarray | None:
        return self._shapley_values(x) if self.is_plain and not in_bulk else None

    def _predict(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _trees(self) -> list[np.ndarray]:
        raise NotImplementedError

    def _shapley_values(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError
