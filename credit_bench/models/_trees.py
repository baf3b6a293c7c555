"""Grows Gini trees on features that were binned once, for both forests and boosting."""

from dataclasses import dataclass

import numpy as np

from credit_bench.compiled import compiled

# A tree is one row per node; the right child follows the left.
FEATURE, SPLIT, LEFT, VALUE, COVER, GAIN = range(6)
_LEVELS = 256  # so that a code is one byte

_WEIGHT, _BAD_WEIGHT, _ROWS = range(3)  # the columns of a split's counts


class Binned:
    """Holds each feature as up to 256 levels.

    With no more values than that, every split of an exact tree is possible.
    """

    def __init__(self, x: np.ndarray) -> None:
        self.edges = np.full((x.shape[1], _LEVELS), np.inf)
        self.codes = np.empty(x.shape[::-1], np.uint8)
        for j, column in enumerate(x.T):
            ordered = np.sort(column).astype(float)
            gaps = np.flatnonzero(np.diff(ordered))
            if len(gaps) >= _LEVELS:
                even_steps = np.arange(1, _LEVELS) * len(x) / _LEVELS
                next_gap = np.searchsorted(gaps, even_steps).clip(max=len(gaps) - 1)
                gaps = np.unique(gaps[next_gap])
            middle = ordered[gaps] / 2 + ordered[gaps + 1] / 2
            self.edges[j, : len(gaps)] = np.where(middle < ordered[gaps + 1], middle, ordered[gaps])
            self.codes[j] = np.searchsorted(self.edges[j], column)


@dataclass
class Trees:
    """Holds many trees, whose leaf values add up. Rows go left at or below the split."""

    nodes: np.ndarray
    roots: np.ndarray

    @classmethod
    def of(cls, trees: list[np.ndarray], binned: Binned) -> "Trees":
        nodes = np.concatenate(trees)
        nodes[:, SPLIT] = binned.edges[nodes[:, FEATURE].astype(int), nodes[:, SPLIT].astype(int)]
        return cls(nodes, np.cumsum([0, *map(len, trees)]))

    def total(self, x: np.ndarray) -> np.ndarray:
        rows = np.require(x, float, ["C", "W"])
        return sum_of_leaves(np.array(self.nodes), np.array(self.roots[:-1]), rows)

    def node_tables(self) -> list[np.ndarray]:
        return np.split(self.nodes[:, [FEATURE, SPLIT, LEFT, VALUE, COVER]], self.roots[1:-1])

    def importance(self, features: int) -> np.ndarray:
        gains = np.bincount(self.nodes[:, FEATURE].astype(int), self.nodes[:, GAIN], features)
        return gains / (gains.sum() or 1)


@compiled
def sum_of_leaves(nodes: np.ndarray, roots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Adds up each row's leaf values, over the trees that start at `roots`."""
    total = np.zeros(len(x))
    for root in roots:
        for row in range(len(x)):
            node = root
            while nodes[node, LEFT]:
                goes_right = x[row, int(nodes[node, FEATURE])] > nodes[node, SPLIT]
                node = root + int(nodes[node, LEFT]) + goes_right
            total[row] += nodes[node, VALUE]
    return total


@compiled
def grow(
    codes: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    depth: int,
    leaf: int,
    tried: int,
    seed: int,
) -> np.ndarray:
    """Grows one tree on `rows`, which it reorders.

    Each split looks at `tried` features; VALUE is the share of defaults.
    """
    np.random.seed(seed)
    most = min(2 * (len(rows) // leaf) + 1, 2 ** min(depth + 1, 30))
    tree = np.zeros((most, 6))
    features = np.arange(len(codes))
    counts = np.zeros((_LEVELS, 4))
    shares = np.empty((len(rows), 2))
    spans = [(0, len(rows), 0)]  # per node, where its rows start and end, and its depth
    node = 0
    while node < len(spans):
        start, end, level = spans[node]
        members = rows[start:end]
        bad = 0.0
        total = 0.0
        for position, row in enumerate(members):
            shares[position, _WEIGHT] = weights[row]
            shares[position, _BAD_WEIGHT] = weights[row] * y[row]
            total += weights[row]
            bad += weights[row] * y[row]
        tree[node, VALUE] = bad / max(total, 1e-300)
        tree[node, COVER] = len(members)
        if level < depth and len(members) >= 2 * leaf and 0 < bad < total:
            for k in range(len(codes)):
                if k >= tried and tree[node, GAIN] > 0:
                    break
                if tried < len(codes):
                    other = np.random.randint(k, len(codes))
                    features[k], features[other] = features[other], features[k]
                column = codes[features[k]]
                gain, split = _best_split(column, members, shares, counts, bad, total, leaf)
                if gain > tree[node, GAIN] + 1e-13 * total:
                    tree[node, GAIN] = gain
                    tree[node, FEATURE] = features[k]
                    tree[node, SPLIT] = split
        if tree[node, GAIN] > 0:
            middle = start + _partition(codes[int(tree[node, FEATURE])], members, tree[node, SPLIT])
            tree[node, LEFT] = len(spans)
            spans.append((start, middle, level + 1))
            spans.append((middle, end, level + 1))
        node += 1
    return tree[:node].copy()


@compiled
def _best_split(
    codes: np.ndarray,
    members: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
    bad: float,
    total: float,
    leaf: int,
) -> tuple[float, int]:
    for position in range(len(members)):
        code = codes[members[position]]
        counts[code, _WEIGHT] += shares[position, _WEIGHT]
        counts[code, _BAD_WEIGHT] += shares[position, _BAD_WEIGHT]
        counts[code, _ROWS] += 1
    best = 0.0
    split = 0
    left = 0.0
    left_bad = 0.0
    left_rows = 0.0
    for level in range(_LEVELS):
        if counts[level, _ROWS]:
            left += counts[level, _WEIGHT]
            left_bad += counts[level, _BAD_WEIGHT]
            left_rows += counts[level, _ROWS]
            counts[level, _WEIGHT] = counts[level, _BAD_WEIGHT] = counts[level, _ROWS] = 0.0
            if leaf <= left_rows <= len(members) - leaf and min(left, total - left) > 1e-12 * total:
                gain = (left_bad - left * bad / total) ** 2 * total / (left * (total - left))
                if gain > best:
                    best = gain
                    split = level
    return best, split


@compiled
def _partition(codes: np.ndarray, members: np.ndarray, split: float) -> int:
    middle = 0
    for position in range(len(members)):
        row = members[position]
        members[position] = members[middle]
        members[middle] = row
        middle += codes[row] <= split
    return middle
