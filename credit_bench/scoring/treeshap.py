"""Works out the exact Shapley values of trees, for many rows at once.

The method is the path-dependent TreeSHAP of Lundberg et al. (2020). A leaf's share depends on a row
only through which of the path's features it satisfies, so each such pattern is worked out once. The
libraries' own versions redo it for every row, which is too slow for reason codes.
"""

import numpy as np

from credit_bench.compiled import compiled
from credit_bench.learners.base import COVER, FEATURE, LEFT, MISSING_LEFT, RIGHT, SPLIT, VALUE

_MOST_FEATURES = 62  # on one path, so that a pattern fits an integer

_CACHED_BITS = 12  # a leaf keeps the shares of this many features' patterns
_RULES = [np.polynomial.legendre.leggauss(points) for points in range(1, _MOST_FEATURES // 2 + 2)]
# Row k integrates polynomials of degree 2k + 1 over (0, 1) exactly.
_POINTS = np.array(
    [np.pad((points + 1) / 2, (0, len(_RULES) - len(points))) for points, _ in _RULES]
)
_WEIGHTS = np.array([np.pad(weights / 2, (0, len(_RULES) - len(weights))) for _, weights in _RULES])


def tree_shapley(trees: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Returns one value per row and column, on the scale that the trees add up on."""
    columns = np.array(x.T, float, order="C")
    values = np.zeros(columns.shape)
    for tree in trees:
        _add_tree(tree, columns, values)
    return values.T


@compiled
def _add_tree(tree: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Walks down each path of a tree, and adds its leaf's shares to `values`.

    A path has its distinct features, the share of training rows that each let pass, and for each
    row the bits of those that it fails.
    """
    stack = [(0, np.zeros(0, np.int64), np.zeros(0), np.zeros(columns.shape[1], np.int64))]
    while stack:
        node, features, passed, failed = stack.pop()
        if not tree[node, LEFT]:
            _add_leaf(tree[node, VALUE], features, passed, failed, values)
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
        cover = max(tree[left_child, COVER] + tree[right_child, COVER], 1e-300)
        for child in (left_child, right_child):
            shares = passed.copy()
            fails = failed.copy()
            shares[bit] *= tree[child, COVER] / cover
            for row in range(len(fails)):
                # A blank is neither above nor below the split.
                goes_left = not column[row] > split if missing_left else column[row] <= split
                fails[row] |= np.int64(goes_left != (child == left_child)) << bit
            stack.append((child, features, shares, fails))


@compiled
def _longer(values: np.ndarray, last: float) -> np.ndarray:
    """Appends a value, since np.append takes seconds to compile."""
    longer = np.empty(len(values) + 1, values.dtype)
    for k in range(len(values)):
        longer[k] = values[k]
    longer[-1] = last
    return longer


@compiled
def _add_leaf(
    value: float, features: np.ndarray, passed: np.ndarray, failed: np.ndarray, values: np.ndarray
) -> None:
    depth = len(features)
    size = 1 << min(depth, _CACHED_BITS)
    patterns = np.full(size, -1)
    shares = np.empty((size, depth))
    for row in range(len(failed)):
        slot = (failed[row] ^ (failed[row] >> _CACHED_BITS)) & (size - 1)
        if patterns[slot] != failed[row]:
            patterns[slot] = failed[row]
            _shares(passed, failed[row], shares[slot])
        for k in range(depth):
            values[features[k], row] += value * shares[slot, k]


@compiled
def _shares(passed: np.ndarray, failed: int, out: np.ndarray) -> None:
    """Gives feature k the share (o_k − z_k) ∫ Π_{j≠k} (z_j + t (o_j − z_j)) dt.

    z is `passed`, and o is 1 where the row passes.
    """
    out[:] = 0.0
    rule = len(passed) // 2
    for point in range(rule + 1):
        t = _POINTS[rule, point]
        product = _WEIGHTS[rule, point]
        for k in range(len(passed)):
            product *= passed[k] + t * (1 - (failed >> k & 1) - passed[k])
        for k in range(len(passed)):
            gap = 1 - (failed >> k & 1) - passed[k]
            out[k] += product * gap / max(passed[k] + t * gap, 1e-300)
