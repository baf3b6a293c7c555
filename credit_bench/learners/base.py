"""What the engine may ask of an estimator, and what a plain scikit-learn estimator answers."""

import sys
from typing import Any, ClassVar, Literal

import numpy as np

from credit_bench.errors import InputError
from credit_bench.learners.stopping import Watch

# The columns of a tree's table of nodes, whose first row is the root. Rows at or below SPLIT go
# LEFT, which is 0 in a leaf. COVER is the training weight that reached the node.
FEATURE, SPLIT, LEFT, RIGHT, MISSING_LEFT, VALUE, COVER = range(7)
SqlForm = Literal["points", "linear", "trees"]
# What a regressor's trees add up to: its answer, the logarithm of that, its log-odds, or another.
Link = Literal["identity", "log", "logit", "other"]


class Learner:
    """The adapter of one family. Its class methods fit an estimator, and an instance reads one."""

    # By module, the classes of the family. A library that is not imported has made no estimator.
    classes: ClassVar[dict[str, list[str]]] = {}
    sql_form: ClassVar[SqlForm | None] = None
    name: ClassVar[str] = ""  # for users, where it has a form in SQL
    watch_auc: ClassVar[dict[str, str]] = {}  # the parameters that make it stop early on the AUC

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    @classmethod
    def takes(cls, estimator: Any) -> bool:
        """A subclass may predict in a way of its own, and so belongs to no family."""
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
        """The fitted estimator. With `watch` it stops early, and gives its loss per round there."""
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
        """Whether it is of its family's usual kind, whose trees or slopes can be read."""
        return True

    @property
    def link(self) -> Link:
        """The function of a regressor's answer that its trees add up to."""
        return "identity"

    def cut(self, rounds: int) -> Any:
        """The estimator with only its first rounds."""
        return self.estimator

    def recounted(self, x: np.ndarray, weights: np.ndarray) -> Any:
        """The estimator with nodes that know how many rows they stand for, for Shapley values."""
        return self.estimator

    def trees(self) -> list[np.ndarray] | None:
        """Tables of nodes, whose leaves add up to the estimator's output, short of a constant."""
        return None

    @property
    def sums_margins(self) -> bool:
        """Whether its trees add up to a margin, such as log-odds, and not to the answer itself."""
        return hasattr(self.estimator, "decision_function")

    def own_shapley_values(self, x: Any, in_bulk: bool) -> np.ndarray | None:
        """From its library's own routine, where that is the quicker one."""
        return None
