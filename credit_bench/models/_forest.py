"""Grows random forests, for rare defaults and for loss rates."""

from dataclasses import dataclass
from math import ceil
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from credit_bench.models._base import BinaryClassifier, Regressor, generator, row_weights
from credit_bench.models._trees import VALUE, Binned, Trees, grow

_DEEPEST = 64


@dataclass(eq=False, repr=False)
class ForestClassifier(BinaryClassifier):
    """Grows a random forest whose trees see all defaults, but only some of the other rows.

    That is many times faster than a bootstrap of all rows. It raises the probabilities where
    defaults are rare, so calibrate them.

    Parameters
    ----------
    n_estimators : int, default=300
        How many trees.
    max_features : "sqrt" or float, default="sqrt"
        The share of the features that each split looks at. 1.0 is bagging.
    min_samples_leaf : int, default=5
        The fewest rows in a leaf.
    max_depth : int, optional
        Of each tree.
    goods_per_default : float or None, default=10
        The most non-defaults that a tree sees per default. None sets no limit.
    max_samples : int or None, default=10000
        The most rows that a tree sees. None sets no limit.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    feature_importances_ : ndarray of shape (features,)
        Each feature's share of the gain.

    Examples
    --------
    >>> x = np.arange(100.0)[:, None]
    >>> ForestClassifier(random_state=0).fit(x, x[:, 0] >= 80).predict([[10], [95]]).tolist()
    [False, True]
    """

    n_estimators: int = 300
    max_features: str | float = "sqrt"
    min_samples_leaf: int = 5
    max_depth: int | None = None
    goods_per_default: float | None = 10
    max_samples: int | None = 10_000
    random_state: Any = None

    @override
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        x, flags = self._training(X, y)
        if min(self.n_estimators, self.min_samples_leaf, self.max_depth or 1) < 1:
            raise ValueError("n_estimators, min_samples_leaf and max_depth must be at least 1.")
        rng = generator(self.random_state)
        binned = Binned(x)
        features = x.shape[1]
        weights = row_weights(sample_weight, flags)
        bads = np.flatnonzero(flags * weights)
        goods = np.flatnonzero((1 - flags) * weights)
        wanted = min(len(goods), int((self.goods_per_default or len(x)) * len(bads)) + 1)
        share = min((self.max_samples or len(x)) / (len(bads) + wanted), 1)
        if self.max_features == "sqrt":
            asked = features**0.5
        else:
            asked = features * float(self.max_features)
        tried = max(int(asked), 1)
        depth = self.max_depth or _DEEPEST
        leaf = self.min_samples_leaf
        trees = []
        for seed in rng.integers(2**31, size=self.n_estimators):
            drawn_bads = rng.choice(bads, ceil(share * len(bads)))
            drawn_goods = rng.choice(goods, ceil(share * wanted))
            rows = np.sort(np.r_[drawn_bads, drawn_goods])
            trees.append(grow(binned.codes, flags, weights, rows, depth, leaf, tried, seed))
        self.trees_ = Trees.of(trees, binned)
        self.trees_.nodes[:, VALUE] /= self.n_estimators
        self.feature_importances_ = self.trees_.importance(features)
        return self

    def node_tables(self) -> list[np.ndarray]:
        return self.trees_.node_tables()

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self.trees_.total(x), 0, 1)


@dataclass(eq=False, repr=False)
class ForestRegressor(Regressor):
    """Grows a random forest for loss rates, on binned columns.

    Parameters
    ----------
    n_estimators : int, default=200
        How many trees.
    max_features : float, default=0.33
        The share of the features that each split looks at.
    min_samples_leaf : int, default=10
        The fewest rows in a leaf.
    max_samples : int or None, default=10000
        The most rows that a tree sees. None sets no limit.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (features,)
        Each feature's share of the gain.

    Examples
    --------
    >>> x = np.arange(100.0)[:, None]
    >>> ForestRegressor(random_state=0).fit(x, x[:, 0] >= 50).predict([[5], [95]]).round(2)
    array([0., 1.])
    """

    n_estimators: int = 200
    max_features: float = 0.33
    min_samples_leaf: int = 10
    max_samples: int | None = 10_000
    random_state: Any = None

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit it to the loss rates `y`, as they are."""
        x, rates, weights = self._training(X, y, sample_weight)
        rng = generator(self.random_state)
        binned = Binned(x)
        # For shares, the split with the least Gini impurity has the least squared error.
        self.lowest_, span = float(rates.min()), float(np.ptp(rates)) or 1.0
        shares = (rates - self.lowest_) / span
        among = np.flatnonzero(weights)
        size = min(self.max_samples or len(among), len(among))
        tried = max(int(x.shape[1] * self.max_features), 1)
        leaf = self.min_samples_leaf
        trees = []
        for seed in rng.integers(2**31, size=self.n_estimators):
            rows = np.sort(rng.choice(among, size))
            trees.append(grow(binned.codes, shares, weights, rows, _DEEPEST, leaf, tried, seed))
        self.trees_ = Trees.of(trees, binned)
        self.trees_.nodes[:, VALUE] *= span / self.n_estimators
        self.feature_importances_ = self.trees_.importance(x.shape[1])
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give each row's expected loss rate."""
        x = self._scoring(X)
        return self.lowest_ + self.trees_.total(x)

    def node_tables(self) -> list[np.ndarray]:
        """Give each tree as a table of its nodes."""
        return self.trees_.node_tables()
