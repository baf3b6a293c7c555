"""A random forest for rare defaults."""

from math import ceil
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from credit_bench.models._base import BinaryClassifier, generator
from credit_bench.models._trees import VALUE, Binned, Trees, grow


class ForestClassifier(BinaryClassifier):
    """Each tree sees a bootstrap of the defaults and at most `goods_per_default` times as many non-defaults.

    A tree gets at most `max_samples` rows. That is many times faster than a bootstrap of all rows (set both to
    None), but raises the probabilities where defaults are rare: calibrate them. `max_features` is "sqrt" or a
    share; 1.0 is bagging.

    >>> x = np.arange(100.0)[:, None]
    >>> ForestClassifier(random_state=0).fit(x, x[:, 0] >= 80).predict([[10], [95]]).tolist()
    [False, True]
    """

    def __init__(
        self,
        n_estimators: int = 300,
        max_features: str | float = "sqrt",
        min_samples_leaf: int = 5,
        max_depth: int | None = None,
        goods_per_default: float | None = 10,
        max_samples: int | None = 10_000,
        random_state: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.goods_per_default = goods_per_default
        self.max_samples = max_samples
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        x, flags = self._training(X, y)
        if min(self.n_estimators, self.min_samples_leaf, self.max_depth or 1) < 1:
            raise ValueError("n_estimators, min_samples_leaf and max_depth must be at least 1.")
        rng, binned, features = generator(self.random_state), Binned(x), x.shape[1]
        bads, goods, ones = np.flatnonzero(flags), np.flatnonzero(1 - flags), np.ones(len(x))
        wanted = min(len(goods), int((self.goods_per_default or len(x)) * len(bads)) + 1)
        share = min((self.max_samples or len(x)) / (len(bads) + wanted), 1)
        tried = max(int(features**0.5 if self.max_features == "sqrt" else features * float(self.max_features)), 1)
        trees = []
        for seed in rng.integers(2**31, size=self.n_estimators):
            rows = np.sort(np.r_[rng.choice(bads, ceil(share * len(bads))), rng.choice(goods, ceil(share * wanted))])
            trees.append(
                grow(binned.codes, flags, ones, rows, self.max_depth or 64, self.min_samples_leaf, tried, seed)
            )
        self.trees_ = Trees.of(trees, binned)
        self.trees_.nodes[:, VALUE] /= self.n_estimators
        self.feature_importances_ = self.trees_.importance(features)
        return self

    def node_tables(self) -> list[np.ndarray]:
        return self.trees_.node_tables()

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self.trees_.total(x), 0, 1)
