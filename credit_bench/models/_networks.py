"""Fits the feed-forward network of Kanmaz (2023). A forward pass takes NumPy or JAX as `xp`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from typing_extensions import override

from credit_bench.models._base import BinaryClassifier, centre_and_spread, generator, row_weights

FOCAL = (0.1, 2.0)  # γ for defaults and for the rest
_FARTHEST = 1e4  # standard deviations


def activated(xp: Any, z: Any) -> Any:
    """Applies a sigmoid, rescaled so that the signal survives three layers."""
    return 4 * (0.5 + 0.5 * xp.tanh(z / 2)) - 2


def random_layer(rng: np.random.Generator, inputs: int, outputs: int) -> np.ndarray:
    return rng.normal(0, np.sqrt(2 / (inputs + outputs)), (inputs, outputs))


def standardised(x: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.clip((x - centre) / spread, -_FARTHEST, _FARTHEST)


def _forward(xp: Any, layers: list[Any], x: Any) -> tuple[Any]:
    for weights, bias in zip(layers[:-2:2], layers[1:-2:2], strict=True):
        x = activated(xp, x @ weights + bias)
    return ((x @ layers[-2] + layers[-1])[:, 0],)


@dataclass(eq=False, repr=False)
class NetworkClassifier(BinaryClassifier):
    """Trains sigmoid layers by Rprop (Kanmaz 2023). Fitting needs the `neural` extra.

    Parameters
    ----------
    layers : sequence of int, default=(32, 16, 8)
        The width of each hidden layer.
    focal : bool, default=False
        Train on the focal loss, which lets easy non-defaults count less.
    epochs : int, default=100
        Passes over all rows.
    ridge : float, default=1.0
        The penalty on the weights. It counts against the rows of the smaller class, so it suits any
        size of table.
    learning_rate : float, default=0.01
        The first step.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    layers_ : list of ndarray
        The weights and the biases of each layer in turn.

    Examples
    --------
    >>> x = np.arange(100.0)[:, None]
    >>> NetworkClassifier(random_state=0).fit(x, x[:, 0] >= 80).predict([[10], [95]]).tolist()
    [False, True]
    """

    layers: Sequence[int] = (32, 16, 8)
    focal: bool = False
    epochs: int = 100
    ridge: float = 1.0
    learning_rate: float = 0.01
    random_state: Any = None

    @override
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        from credit_bench.models._training import Descent, train

        x, flags = self._training(X, y)
        weights = row_weights(sample_weight, flags)
        rng = generator(self.random_state)
        self.centre_, self.spread_ = centre_and_spread(x)
        start = []
        for inputs, outputs in pairwise([x.shape[1], *self.layers, 1]):
            start += [random_layer(rng, inputs, outputs), np.zeros(outputs)]
        rate = float(np.average(flags, weights=weights))
        start[-1] += np.log(rate / (1 - rate))
        ridge = self.ridge * 2 * rate * (1 - rate) / np.bincount(flags).min()
        focus = FOCAL if self.focal else (0.0, 0.0)
        settings = Descent("rprop", self.epochs, self.learning_rate, ridge, focus)
        z = standardised(x, self.centre_, self.spread_)
        self.layers_ = train(_forward, start, (z,), flags, weights, settings)
        return self

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return expit(_forward(np, self.layers_, standardised(x, self.centre_, self.spread_))[0])
