"""One fitted preparation and estimator, as a stored model holds them."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit, softmax

from credit_bench.errors import RunError
from credit_bench.features.preparation import Preparation
from credit_bench.learners.base import Learner, SqlForm
from credit_bench.learners.decision_scores import ScoreScale, per_class
from credit_bench.learners.families import learner_of
from credit_bench.metrics.probabilities import CERTAIN, log_odds


@dataclass
class Member:
    """A classifier. A final model is one member, or the mean of its folds' members."""

    preparation: Preparation
    estimator: Any
    seen: np.ndarray  # the classes in its training rows
    classes: int
    # Of an estimator that gives only decision scores. Without one, they are read as log-odds.
    scale: ScoreScale | None = field(default=None, kw_only=True)

    @property
    def learner(self) -> Learner:
        return learner_of(self.estimator)

    @property
    def sql_form(self) -> SqlForm | None:
        """A pair of columns has no SQL, nor has a category that a library codes itself."""
        form = self.learner.sql_form if self.learner.is_plain else None
        if self.preparation.pairs or (self.preparation.kind == "frame" and form != "points"):
            return None
        return form

    @property
    def column_names(self) -> list[str]:
        """Of the columns that its estimator reads."""
        return self.preparation.names

    def margin(self, prepared: Any) -> np.ndarray:
        """Its output on the scale where a booster's trees add up."""
        return logit(self.from_prepared(prepared)[:, 1])

    def cut(self, rounds: int | None) -> Self:
        return replace(self, estimator=self.learner.cut(rounds)) if rounds else self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.from_prepared(self.preparation.transform(x))

    def from_prepared(self, prepared: Any) -> np.ndarray:
        """One probability per class."""
        if hasattr(self.estimator, "predict_proba"):
            found = self.estimator.predict_proba(prepared)
        else:
            margin = self.estimator.decision_function(prepared)
            if self.scale:
                margin = self.scale(np.asarray(margin, float))
            found = softmax(per_class(margin), axis=1)
        if not ((found > -CERTAIN) & (found < 1 + CERTAIN)).all():
            raise RunError("The model gave probabilities that are missing, or outside 0 to 1.")
        probabilities = np.zeros((len(prepared), self.classes))
        probabilities[:, self.seen] = found.clip(0, 1)
        return probabilities

    @staticmethod
    def mean_of(outputs: np.ndarray) -> np.ndarray:
        """Two classes are averaged in log-odds, where the members' Shapley values add up."""
        if outputs.shape[2] != 2:
            return outputs.mean(axis=0)
        pds = expit(log_odds(outputs[:, :, 1]).mean(axis=0))
        return np.column_stack([1 - pds, pds])


def mean_output(members: list[Member], x: np.ndarray) -> np.ndarray:
    outputs = np.array([member.predict(x) for member in members])
    return outputs[0] if len(members) == 1 else members[0].mean_of(outputs)
