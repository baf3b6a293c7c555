"""Boosts small trees, in one loop for four methods.

AdaBoost, RUSBoost, SMOTEBoost and RCS-Ada differ in start weights, samples and costs.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.neighbors import NearestNeighbors

from credit_bench.features.resampling import NEIGHBOURS, few_and_many
from credit_bench.models._base import BinaryClassifier, FitWarning, generator, row_weights
from credit_bench.models._trees import GAIN, VALUE, Binned, Trees, grow, sum_of_leaves

# From the current weights, a round's codes, labels, weights and rows.
Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]
_CHANCE = 0.5 - 1e-12  # the error of a round that has learnt nothing
_LEAST_ERROR = 1e-10  # keeps the say of a perfect tree finite
_LARGEST_SAY = 200  # whose exponential a float still holds
_ONE_LEAF = np.array([[0.0, 0, 0, 0, 1, 0]])  # a tree that says nothing


@dataclass(eq=False, repr=False)
class AdaBoostClassifier(BinaryClassifier):
    """Fits discrete AdaBoost on binned features.

    Parameters
    ----------
    n_estimators : int, default=200
        The most rounds.
    learning_rate : float, default=0.3
        Scales each tree's say.
    max_depth : int, default=2
        Of each tree.
    balanced : bool, default=True
        Both classes start with the same total weight.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    n_estimators_ : int
        The trees that were kept.
    feature_importances_ : ndarray of shape (features,)
        Each feature's share of the gain.

    Examples
    --------
    >>> x = np.arange(100.0)[:, None]
    >>> model = AdaBoostClassifier(max_depth=1).fit(x, (x[:, 0] > 40) & (x[:, 0] < 60))
    >>> model.predict([[10], [50]]).tolist()
    [False, True]
    """

    _resamples = False

    n_estimators: int = 200
    learning_rate: float = 0.3
    max_depth: int = 2
    balanced: bool = True
    random_state: Any = None

    def _sampler(self, codes: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Sampler:
        return lambda weights: (codes, y, weights, np.arange(len(y)))

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        round_cost: ArrayLike | None = None,
        cost_decay: float = 0.5,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.
        y : array-like of shape (rows,)
            Their labels.
        sample_weight : array-like of shape (rows,), optional
            How many borrowers each row stands for.
        round_cost : array-like of shape (rows,), optional
            Multiplies the weights after each round.
        cost_decay : float, default=0.5
            The power that `round_cost` is raised to after each round.

        Returns
        -------
        self
            The fitted model.
        """
        x, flags = self._training(X, y)
        if min(self.n_estimators, self.max_depth) < 1 or self.learning_rate <= 0:
            raise ValueError(
                "n_estimators and max_depth must be at least 1, and learning_rate above 0."
            )
        weights = row_weights(sample_weight, flags)
        binned = Binned(x)
        if self.balanced:
            weights /= np.bincount(flags, weights)[flags]
        costs = None if round_cost is None else row_weights(round_cost, flags)
        trees = self._boost(binned.codes, flags, weights / weights.sum(), costs, cost_decay)
        self.n_estimators_ = len(trees)
        if len(trees) < min(2, self.n_estimators):
            message = (
                f"Only {len(trees)} of {self.n_estimators} learners were kept: the classes "
                "separate at once, or not at all."
            )
            warnings.warn(message, FitWarning, stacklevel=2)
        self.trees_ = Trees.of(trees or [_ONE_LEAF], binned)
        self.feature_importances_ = self.trees_.importance(x.shape[1])
        return self

    def _boost(
        self,
        codes: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray,
        costs: np.ndarray | None,
        decay: float,
    ) -> list[np.ndarray]:
        sample = self._sampler(codes, y, generator(self.random_state))
        trees = []
        bad = y == 1
        for _ in range(self.n_estimators):
            tree = grow(*sample(weights), depth=self.max_depth, leaf=1, tried=len(codes), seed=0)
            missed = (sum_of_leaves(tree, np.zeros(1, int), codes.T) > 0.5) != bad
            error = weights @ missed  # on all rows, whatever the round was trained on
            if error < _CHANCE:
                say = self.learning_rate * np.log((1 - error) / max(error, _LEAST_ERROR))
                tree[:, VALUE] = np.where(tree[:, VALUE] > 0.5, say, -say)
                tree[:, GAIN] *= say
                trees.append(tree)
                weights = weights * (1 + np.expm1(min(say, _LARGEST_SAY)) * missed)
            if not self._resamples and not 0 < error < _CHANCE:
                break  # without a new sample, the next round would repeat this one
            if costs is not None:
                weights = weights * costs
                costs = costs**decay
            weights = weights / weights.sum()
        return trees

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Give the sum of the trees' votes.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.

        Returns
        -------
        ndarray of shape (rows,)
            The log-odds of the default.
        """
        x = self._scoring(X)
        return self.trees_.total(x)

    def node_tables(self) -> list[np.ndarray]:
        return self.trees_.node_tables()

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return expit(self.trees_.total(x))


class RUSBoostClassifier(AdaBoostClassifier):
    """Fits AdaBoost where each round learns from all defaults and as many non-defaults.

    Those carry their whole class's weight. A round that is no better than chance is skipped, so
    boosting goes on when defaults are rare.

    Parameters
    ----------
    n_estimators : int, default=200
        The most rounds.
    learning_rate : float, default=0.3
        Scales each tree's say.
    max_depth : int, default=2
        Of each tree.
    balanced : bool, default=True
        Both classes start with the same total weight.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    n_estimators_ : int
        The trees that were kept.
    feature_importances_ : ndarray of shape (features,)
        Each feature's share of the gain.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(1000, 2))
    >>> model = RUSBoostClassifier(n_estimators=50, random_state=0).fit(x, x.sum(axis=1) > 3)
    >>> model.n_estimators_ > 25
    True
    """

    _resamples = True

    def _sampler(self, codes: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Sampler:
        few, many = few_and_many(y)

        def sample(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
            drawn = many[rng.choice(len(many), len(few), replace=False, shuffle=False)]
            carried = weights.copy()
            carried[drawn] *= (1 - weights[few].sum()) / max(weights[drawn].sum(), 1e-300)
            return codes, y, carried, np.r_[few, drawn]

        return sample


class SMOTEBoostClassifier(AdaBoostClassifier):
    """Fits AdaBoost, where each round makes up a default between each real one and a neighbour.

    The made-up rows are used in that round only.

    Parameters
    ----------
    n_estimators : int, default=200
        The most rounds.
    learning_rate : float, default=0.3
        Scales each tree's say.
    max_depth : int, default=2
        Of each tree.
    balanced : bool, default=True
        Both classes start with the same total weight.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    n_estimators_ : int
        The trees that were kept.
    feature_importances_ : ndarray of shape (features,)
        Each feature's share of the gain.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(1000, 2))
    >>> model = SMOTEBoostClassifier(random_state=0).fit(x, x.sum(axis=1) > 3)
    >>> model.predict([[3, 3], [0, 0]]).tolist()
    [True, False]
    """

    _resamples = True

    def _sampler(self, codes: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Sampler:
        few = few_and_many(y)[0]
        points = codes[:, few].astype(float)
        scaled = (points / np.maximum(codes.max(axis=1, keepdims=True), 1)).T
        near = np.zeros((1, 1), int)  # a single default is its own neighbour
        if len(few) > 1:
            search = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(few) - 1))
            near = search.fit(scaled).kneighbors(return_distance=False)
        extended = np.ascontiguousarray(np.hstack([codes, codes[:, few]]))
        labels = np.r_[y, y[few]]

        def sample(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
            other = near[np.arange(len(few)), rng.integers(near.shape[1], size=len(few))]
            between = points + rng.random(len(few)) * (points[:, other] - points)
            extended[:, len(y) :] = np.rint(between)
            shared = np.r_[weights, weights[few] / 2]
            # A synthetic row takes half of its parent's weight, so the class keeps its total.
            shared[few] /= 2
            return extended, labels, shared, np.arange(len(labels))

        return sample
