"""Defines what the engine may ask of an estimator, and what the adapters of the boosters share."""

import copy
import sys
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from credit_bench.errors import InputError
from credit_bench.metrics.weighting import Weights

_PATIENCE = 1.5  # rounds without a gain, times the learning rate
_FEWEST_WAITED = 10
_MOST_WAITED = 100
_USUAL_RATE = 0.1


# The columns of a tree's table of nodes, whose first row is the root. Rows at or below SPLIT go
# LEFT, which is 0 in a leaf. COVER is the training weight that reached the node.
FEATURE, SPLIT, LEFT, RIGHT, MISSING_LEFT, VALUE, COVER = range(7)
SqlForm = Literal["points", "linear", "trees"]
# What a regressor's trees add up to: its answer, the logarithm of that, its log-odds, or another.
Link = Literal["identity", "log", "logit", "other"]


class Watch(NamedTuple):
    """Holds the rows on which a booster stops early."""

    x: np.ndarray
    y: np.ndarray
    weights: Weights = None


def patience_of(estimator: Any) -> int:
    """Gives the rounds to wait for a gain. Slow learners need longer to show that they are done."""
    rate = estimator.get_params().get("learning_rate") or _USUAL_RATE
    return int(np.clip(_PATIENCE / rate, _FEWEST_WAITED, _MOST_WAITED))


def as_loss(values: list[float], higher_is_better: bool) -> np.ndarray:
    """Signs a metric per round so that the best round is the lowest."""
    return -np.array(values) if higher_is_better else np.array(values)


class Learner:
    """Adapts one family of estimators. Its class methods fit one, and an instance reads one."""

    # By module, the classes of the family. A library that is not imported has made no estimator.
    classes: ClassVar[dict[str, list[str]]] = {}
    sql_form: ClassVar[SqlForm | None] = None
    name: ClassVar[str] = ""  # for users, where it has a form in SQL
    watch_auc: ClassVar[dict[str, str]] = {}  # the parameters that make it stop early on the AUC

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    @classmethod
    def takes(cls, estimator: Any) -> bool:
        """Tells whether an estimator is of this family. A subclass may predict in its own way."""
        # Another thread may be halfway through importing a library, which then lacks the name.
        return any(
            type(estimator) is getattr(sys.modules.get(module), name, None)
            for module, names in cls.classes.items()
            for name in names
        )

    @classmethod
    def train(
        cls,
        estimator: Any,
        x: Any,
        y: np.ndarray,
        arguments: dict[str, Any],
        watch: Watch | None = None,
        rounds: int | None = None,
    ) -> tuple[Any, np.ndarray | None]:
        """Fits the estimator. With `watch` it stops early, and also gives its loss per round."""
        if watch:
            raise InputError(
                "early_stopping works with XGBoost, LightGBM and CatBoost only. Remove it from the "
                "card."
            )
        estimator.fit(x, y, **arguments)
        return estimator, None

    @classmethod
    def keep_penalty(cls, estimator: Any, mean_weight: float) -> None:
        """Makes the penalty on weighted rows as strong as on all those that they stand for."""

    @property
    def is_plain(self) -> bool:
        """Tells whether it is of its family's usual kind, whose trees or slopes can be read."""
        return True

    @property
    def link(self) -> Link:
        """Names the function of a regressor's answer that its trees add up to."""
        return "identity"

    def cut(self, rounds: int) -> Any:
        """Gives the estimator with only its first rounds."""
        return self.estimator

    def recounted(self, x: np.ndarray, weights: np.ndarray) -> Any:
        """Gives the estimator with the rows that each node stands for, for Shapley values."""
        return self.estimator

    def trees(self) -> list[np.ndarray] | None:
        """Gives tables of nodes, whose leaves add up to the output, short of a constant."""
        return None

    def trees_of_mean(self, worth: np.ndarray) -> list[np.ndarray] | None:
        """Gives trees that add up to the mean of the classes' worth under its probabilities."""
        return None

    def trees_by_class(self) -> list[list[np.ndarray]] | None:
        """Gives each class's trees, if its probabilities are the softmax of their sums."""
        return None

    @property
    def sums_margins(self) -> bool:
        """Tells whether its trees add up to a margin, such as log-odds, and not to the answer."""
        return hasattr(self.estimator, "decision_function")


class Booster(Learner):
    """Holds a fitted booster as its library's model file, and predicts with its first `rounds`."""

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
        """Gives a regressor's answer."""
        return np.asarray(self._predict(x), float)

    def trees(self) -> list[np.ndarray] | None:
        return self._trees() if self.is_plain else None

    @property
    def sums_margins(self) -> bool:
        return True

    def _predict(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _trees(self) -> list[np.ndarray]:
        raise NotImplementedError
