"""Works out the costs of risk-based cost-sensitive learning (Kanmaz 2023), and fits stage two."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logsumexp

from credit_bench.features.encoders import LARGEST
from credit_bench.metrics.weighting import Weights, or_ones
from credit_bench.models._base import BinaryClassifier, FitWarning, row_weights
from credit_bench.models._boosting import AdaBoostClassifier
from credit_bench.models._networks import NetworkClassifier
from credit_bench.models._risk import BaggedRiskClassifier
from credit_bench.models.protocols import Risk

_XGBOOST = {
    "n_estimators": 200,
    "learning_rate": 0.05,
    "max_depth": 4,
    "subsample": 0.8,
    "colsample_bytree": 0.6,
}
_COSTS = {"xgb": (1, 2, 3), "ann": (1, 2, 3), "ada": (1, 2)}  # that each learner takes
_TRIED_EXPONENTS = 4.0 ** np.arange(-3, 3)  # as upper ends of the search for m


def _log_cost(
    risk: Risk, y: np.ndarray, cost: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the slope and offset of a cost's log, m·slope + offset, since C2 would overflow."""
    p = np.clip(risk.pd, 1e-12, 1)
    of_goods, of_bads = np.bincount(y, weights * p)
    beta = np.where(y == 1, of_goods / of_bads, 1.0)
    if cost == 3:
        return np.log(beta), p
    if cost == 2:
        return p * beta / max(risk.threshold, 1e-12) - 1, np.zeros(len(p))
    return np.log(p * beta), np.zeros(len(p))


def cost_weights(
    risk: Risk, y: np.ndarray, cost: int, m: float, weights: Weights = None
) -> np.ndarray:
    """Gives C1 = (Pβ)^m, C2 = exp(Pβ/thr − 1)^m or C3 = exp(P)·β^m, scaled to a mean of 1."""
    weights = or_ones(weights, len(y))
    slope, offset = _log_cost(risk, y, cost, weights)
    logs = m * slope + offset
    return np.exp(logs - logsumexp(logs, b=weights / weights.sum()))


def solve_m(
    risk: Risk,
    y: np.ndarray,
    cost: int,
    balance: float,
    strength: float = 1.0,
    weights: Weights = None,
) -> float:
    """Finds the m that takes the classes' weights the share `strength` of the way to `balance`."""
    weights = or_ones(weights, len(y))
    slope, offset = _log_cost(risk, y, cost, weights)

    def log_ratio(m: float) -> float:
        logs = m * slope + offset
        return float(logsumexp(logs, b=weights * y) - logsumexp(logs, b=weights * (1 - y)))

    wanted = (1 - strength) * log_ratio(0) + strength * np.log(balance)
    for high in _TRIED_EXPONENTS:
        if log_ratio(0) < wanted < log_ratio(high):
            return float(brentq(lambda m: log_ratio(m) - wanted, 0, high))
    message = (
        "No m above 0 reaches the class balance, so a risk cost is off. Set another `balance`, "
        "or `m`."
    )
    warnings.warn(message, FitWarning, stacklevel=2)
    return 0.0


@dataclass(eq=False, repr=False)
class RCSClassifier(BinaryClassifier):
    """Learns with costs that follow each borrower's risk (Kanmaz 2023).

    Stage one's PDs become the row weights of stage two.

    Parameters
    ----------
    learner : {"xgb", "ada", "ann"}, default="xgb"
        The model of stage two.
    cost : {1, 2, 3}, default=1
        The cost C1, C2 or C3. "ada" always starts from C1, and with 2 also applies C2 after each
        round.
    focal : bool, default=False
        Train "ann" on the focal loss.
    balance : float, default=1.0
        The exponent m is solved for, so that defaults weigh this many times the rest in total.
    strength : float, default=1.0
        Go only this share of the way to `balance`, in logs. One range of it suits any default rate.
    m : float, optional
        A fixed exponent, in place of `balance` and `strength`.
    psi : float, default=0.5
        For "ada" with cost 2: the power that C2 is raised to after each round.
    round_push : float, default=0.1
        For "ada" with cost 2: the share by which C2 first raises the defaults' total weight.
    params : dict, optional
        The learner's own settings.
    source : {"logit", "gnn", "gat"}, default="logit"
        The kind of sub-model. The graph networks need the `neural` extra, and store training rows.
    n_models : int, optional
        How many sub-models. By default 100 logits, or 10 graph networks.
    class_ratio : float, default=1.0
        Non-defaults per default in each sub-sample.
    neighbours : int, default=10
        Of a row, in the graph networks.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    learner_ : estimator
        The fitted model of stage two.
    m_ : float
        The exponent that was used.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(500, 2))
    >>> model = RCSClassifier(random_state=0).fit(x, x[:, 0] > 1.5, amount=np.ones(500))
    >>> model.predict([[0, 0], [3, 0]]).tolist()
    [False, True]
    """

    learner: str = "xgb"
    cost: int = 1
    source: str = "logit"
    focal: bool = False
    balance: float = 1.0
    strength: float = 1.0
    m: float | None = None
    psi: float = 0.5
    round_push: float = 0.1
    n_models: int | None = None
    class_ratio: float = 1.0
    neighbours: int = 10
    params: dict[str, Any] | None = None
    random_state: Any = None

    def fit(  # type: ignore[override]
        self,
        X: ArrayLike,
        y: ArrayLike,
        amount: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.
        y : array-like of shape (rows,)
            Their labels.
        amount : array-like of shape (rows,), optional
            What each borrower is lent. Sub-samples then follow its distribution.
        sample_weight : array-like of shape (rows,), optional
            How many borrowers each row stands for.

        Returns
        -------
        self
            The fitted model.
        """
        x, flags = self._training(X, y)
        weights = None if sample_weight is None else row_weights(sample_weight, flags)
        risk = self.first_stage(x, flags, amount, weights)
        learner, arguments = self.second_stage(risk, flags, weights)
        self.learner_ = learner.fit(x, flags, **arguments)
        return self

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return self.learner_.predict_proba(np.clip(x, -LARGEST, LARGEST))[:, 1].astype(float)

    # A benchmark calls the stages apart, so that variants and trials share the first.

    def _source(self) -> BaggedRiskClassifier:
        return BaggedRiskClassifier(
            self.source, self.n_models, self.class_ratio, self.neighbours, 1.0, self.random_state
        )

    def first_stage_key(self) -> str:
        return repr(self._source())

    def first_stage(
        self, x: np.ndarray, y: np.ndarray, amount: ArrayLike | None, weights: Weights = None
    ) -> Risk:
        return self._source().fit(x, y, amount, weights)._risk(x, y, weights)

    def second_stage(
        self, risk: Risk, y: np.ndarray, weights: Weights = None
    ) -> tuple[Any, dict[str, Any]]:
        """Gives the unfitted learner, and the arguments for its `fit`."""
        if self.cost not in _COSTS.get(self.learner, ()):
            raise ValueError(
                "learner must be xgb or ann with cost 1 to 3, or ada with cost 1 or 2."
            )
        if min(self.balance, self.strength) <= 0:
            raise ValueError("balance and strength must be above 0.")
        first = 1 if self.learner == "ada" else self.cost
        if self.m is None:
            self.m_ = solve_m(risk, y, first, self.balance, self.strength, weights)
        else:
            self.m_ = self.m
        costs = cost_weights(risk, y, first, self.m_, weights)
        arguments: dict[str, Any] = {"sample_weight": costs * or_ones(weights, len(y))}
        if self.cost != first:
            goods, bads = np.bincount(y, weights)
            m = solve_m(risk, y, 2, (1 + self.round_push) * bads / goods, weights=weights)
            arguments["round_cost"] = cost_weights(risk, y, 2, m, weights)
            arguments["cost_decay"] = self.psi
        return self._learner({"random_state": self.random_state} | (self.params or {})), arguments

    def _learner(self, params: dict[str, Any]) -> Any:
        if self.learner == "xgb":
            from xgboost import XGBClassifier

            return XGBClassifier(**(_XGBOOST | params))
        if self.learner == "ada":
            return AdaBoostClassifier(balanced=False, **params)
        return NetworkClassifier(focal=self.focal, **params)
