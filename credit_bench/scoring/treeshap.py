"""Exact Shapley values of trees: the path-dependent TreeSHAP of Lundberg et al. (2020), for many
rows at once.

A leaf's share depends on a row only through which of the path's features it satisfies, so each such
pattern is worked out once. The libraries' own versions redo it for every row, which is too slow for
reason codes.
"""

import numpy as np

from credit_bench.compiled import compiled, inlined
from credit_bench.learners.base import COVER, FEATURE, LEFT, MISSING_LEFT, RIGHT, SPLIT, VALUE

_MOST_FEATURES = 62  # on one path, so that a pattern fits an integer
_SCRAMBLE = 0x2545F4914F6CDD1D  # a large odd number, which spreads patterns over a hash table
_CACHED_BITS = 12  # a leaf keeps the shares of this many features' patterns
_RULES = [np.polynomial.legendre.leggauss(points) for points in range(1, _MOST_FEATURES // 2 + 2)]
# Row k integrates polynomials of degree 2k + 1 over (0, 1) exactly.
_POINTS = np.array(
    [np.pad((points + 1) / 2, (0, len(_RULES) - len(points))) for points, _ in _RULES]
)
_WEIGHTS = np.array([np.pad(weights / 2, (0, len(_RULES) - len(weights))) for _, weights in _RULES])


def tree_shapley(trees: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Rows that turn the same way at every node of a tree have the same values, so one of each kind
    is enough.
    """
    columns = np.array(x.T, float, order="C")
    values = np.zeros(x.shape[::-1])
    for tree in trees:
        splits = np.flatnonzero(tree[:, LEFT])
        if len(splits) > _MOST_FEATURES:
            _walk(tree, columns, values, _POINTS, _WEIGHTS)
            continue
        kind, examples = _kinds(tree, splits, columns)
        found = np.zeros((len(columns), len(examples)))
        _walk(tree, columns.take(examples, axis=1), found, _POINTS, _WEIGHTS)
        _hand_out(found, kind, np.unique(tree[splits, FEATURE].astype(np.int64)), values)
    return values.T


@compiled
def _hand_out(
    found: np.ndarray, kind: np.ndarray, features: np.ndarray, values: np.ndarray
) -> None:
    for feature in features:
        total = values[feature]
        part = found[feature]
        for row in range(len(kind)):
            total[row] += part[kind[row]]


@inlined
def _goes_left(value: float, split: float, missing_left: bool) -> bool:
    """A blank is neither above nor below the split."""
    return not value > split if missing_left else value <= split


@compiled
def _kinds(
    tree: np.ndarray, splits: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's kind, and one row of each kind."""
    rows = columns.shape[1]
    turns = np.zeros(rows, np.int64)
    for bit, node in enumerate(splits):
        column = columns[int(tree[node, FEATURE])]
        split = tree[node, SPLIT]
        missing_left = tree[node, MISSING_LEFT] > 0
        for row in range(rows):
            turns[row] |= np.int64(_goes_left(column[row], split, missing_left)) << bit
    size = 1 << int(np.log2(rows + 1) + 2)
    slots = np.full(size, -1, np.int32)
    kind = np.empty(rows, np.int64)
    examples = np.empty(rows, np.int64)
    count = 0
    for row in range(rows):
        folded = turns[row] ^ (turns[row] >> 29)
        slot = (folded * _SCRAMBLE >> 32) & (size - 1)
        while slots[slot] >= 0 and turns[examples[slots[slot]]] != turns[row]:
            slot = (slot + 1) & (size - 1)
        if slots[slot] < 0:
            slots[slot] = count
            examples[count] = row
            count += 1
        kind[row] = slots[slot]
    return kind, examples[:count].copy()


@compiled
def _walk(
    tree: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Down each path, with its distinct features, the share of training rows that each let pass,
    and for each row the bits of those that it fails.
    """
    stack = [(0, np.zeros(0, np.int64), np.zeros(0), np.zeros(columns.shape[1], np.int64))]
    while stack:
        node, features, passed, failed = stack.pop()
        if not tree[node, LEFT]:
            _add_leaf(tree[node, VALUE], features, passed, failed, values, points, weights)
            continue
        feature = int(tree[node, FEATURE])
        bit = 0
        while bit < len(features) and features[bit] != feature:
            bit += 1
        if bit == _MOST_FEATURES:
            raise ValueError("A tree is too deep for exact Shapley values.")
        if bit == len(features):
            features = _longer(features, feature)
            passed = _longer(passed, 1.0)
        column = columns[feature]
        split = tree[node, SPLIT]
        missing_left = tree[node, MISSING_LEFT] > 0
        left_child = int(tree[node, LEFT])
        right_child = int(tree[node, RIGHT])
        for child in (left_child, right_child):
            shares = passed.copy()
            fails = failed.copy()
            shares[bit] *= tree[child, COVER] / max(
                tree[left_child, COVER] + tree[right_child, COVER], 1e-300
            )
            for row in range(len(fails)):
                goes_left = _goes_left(column[row], split, missing_left)
                fails[row] |= np.int64(goes_left != (child == left_child)) << bit
            stack.append((child, features, shares, fails))


@compiled
def _longer(values: np.ndarray, last: float) -> np.ndarray:
    """np.append, which takes seconds to compile."""
    longer = np.empty(len(values) + 1, values.dtype)
    for k in range(len(values)):
        longer[k] = values[k]
    longer[-1] = last
    return longer


@compiled
def _add_leaf(
    value: float,
    features: np.ndarray,
    passed: np.ndarray,
    failed: np.ndarray,
    values: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
) -> None:
    depth = len(features)
    size = 1 << min(depth, _CACHED_BITS)
    patterns = np.full(size, -1)
    shares = np.empty((size, depth))
    for row in range(len(failed)):
        slot = (failed[row] ^ (failed[row] >> _CACHED_BITS)) & (size - 1)
        if patterns[slot] != failed[row]:
            patterns[slot] = failed[row]
            _shares(passed, failed[row], shares[slot], points[depth // 2], weights[depth // 2])
        for k in range(depth):
            values[features[k], row] += value * shares[slot, k]


@compiled
def _shares(
    passed: np.ndarray, failed: int, out: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> None:
    """Feature k gets (o_k − z_k) ∫ Π_{j≠k} (z_j + t (o_j − z_j)) dt. z is `passed`; o is 1 if the
    row passes.
    """
    out[:] = 0.0
    for point in range(len(passed) // 2 + 1):
        t = points[point]
        product = weights[point]
        for k in range(len(passed)):
            product *= passed[k] + t * (1 - (failed >> k & 1) - passed[k])
        for k in range(len(passed)):
            gap = 1 - (failed >> k & 1) - passed[k]
            out[k] += product * gap / max(passed[k] + t * gap, 1e-300)
