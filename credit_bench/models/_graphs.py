"""Fits graph networks on a sub-sample's cosine neighbours (Kanmaz 2023).

A row links only to the training sub-sample, so its PD does not depend on what is scored with it.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit

from credit_bench.compiled import compiled
from credit_bench.models._networks import activated, random_layer

_WIDTHS = (16, 8)  # of the hidden layers
_EPOCHS = 80
_RATE = 0.03
_BLOCK = 1024  # rows whose neighbours are sought at once
_HEAD_WIDTH = 8  # of the attention layer
_LEAK = 0.2  # the slope of its leaky ReLU
_PAST_ANY_DISTANCE = 3.0  # a cosine distance is at most 2
_SAME = 1e-9  # a cosine distance under this is the row itself


def _gnn(
    xp: Any, layers: list[Any], x: Any, near: Any, share: Any, anchors: Any = None
) -> tuple[Any, list[Any]]:
    """Applies three layers of σ(ÃZθ + Zη).

    It also returns what each row sends to its neighbours, which new rows reuse.
    """
    sent = []
    for depth in range(3):
        theta, eta, bias = layers[3 * depth : 3 * depth + 3]
        sent.append(x @ theta)
        x = xp.einsum("nk,nkd->nd", share, (anchors or sent)[depth][near]) + x @ eta + bias
        x = activated(xp, x) if depth < 2 else x[:, 0]
    return x, sent


def _gat(
    xp: Any, layers: list[Any], x: Any, near: Any, share: Any, anchors: Any = None
) -> tuple[Any, list[Any]]:
    """Applies one attention layer with ELU, and a skip from the row's own features."""
    project, attend, out, skip, bias = layers
    own = x @ project
    others = (anchors or [own])[0]
    affinity = own @ attend[:, :1] + (others @ attend[:, 1])[near]
    affinity = xp.maximum(affinity, _LEAK * affinity)
    attention = xp.exp(affinity - affinity.max(axis=1, keepdims=True))
    mixed = xp.einsum("nk,nkd->nd", attention / attention.sum(axis=1, keepdims=True), others[near])
    elu = xp.where(mixed > 0, mixed, xp.expm1(xp.minimum(mixed, 0)))
    eta = elu @ out + x @ skip + bias
    return eta[:, 0], [own]


_FORWARD = {"gnn": _gnn, "gat": _gat}


class GraphModel:
    """Fits one sub-model. It keeps the direction of each of its training rows."""

    def __init__(
        self,
        kind: str,
        x: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray,
        neighbours: int,
        rng: np.random.Generator,
    ) -> None:
        from credit_bench.models._training import Descent, train

        self.kind = kind
        self.neighbours = min(neighbours, len(x) - 1)
        self.directions = _unit(x)
        inputs = (x, *self._links(x))
        start = _start(kind, x.shape[1], rng)
        settings = Descent("adam", _EPOCHS, _RATE, ridge=1 / len(x))
        self.layers = train(_FORWARD[kind], start, inputs, y, weights, settings)
        self.anchors = _FORWARD[kind](np, self.layers, *inputs)[1]

    def _links(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near, distance = _nearest(_unit(x) @ self.directions.T, self.neighbours)
        closeness = 1 / (distance + 1e-3)
        return near, closeness / closeness.sum(axis=1, keepdims=True)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        blocks = (x[start : start + _BLOCK] for start in range(0, len(x), _BLOCK))
        etas = [
            _FORWARD[self.kind](np, self.layers, block, *self._links(block), self.anchors)[0]
            for block in blocks
        ]
        return expit(np.concatenate(etas))


def _start(kind: str, features: int, rng: np.random.Generator) -> list[np.ndarray]:
    if kind == "gat":
        shapes = [(features, _HEAD_WIDTH), (_HEAD_WIDTH, 2), (_HEAD_WIDTH, 1), (features, 1)]
        return [*(random_layer(rng, *shape) for shape in shapes), np.zeros(1)]
    layers = []
    for size in pairwise([features, *_WIDTHS, 1]):
        layers += [random_layer(rng, *size), random_layer(rng, *size), np.zeros(size[1])]
    return layers


def _unit(x: np.ndarray) -> np.ndarray:
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-12)


@compiled
def _nearest(cosines: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    near = np.zeros((len(cosines), count), np.int32)
    distance = np.full((len(cosines), count), _PAST_ANY_DISTANCE)
    for row in range(len(cosines)):
        farthest = _PAST_ANY_DISTANCE
        for other in range(cosines.shape[1]):
            gap = 1 - cosines[row, other]
            # The margin lets the earlier of two equal rows win, however the product was rounded.
            if gap < farthest - _SAME and gap > _SAME:
                place = count - 1
                while place and distance[row, place - 1] > gap + _SAME:
                    near[row, place] = near[row, place - 1]
                    distance[row, place] = distance[row, place - 1]
                    place -= 1
                near[row, place] = other
                distance[row, place] = gap
                farthest = distance[row, count - 1]
    return near, distance
