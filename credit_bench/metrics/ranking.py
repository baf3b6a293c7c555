"""Works out every metric that depends on the order of scores, in one pass over the sorted rows.

Rows are sorted once. A bootstrap draw only changes how often each firm counts, so it costs one more
pass.
"""

import numpy as np

from credit_bench.compiled import compiled, inlined
from credit_bench.metrics.weighting import Weights

# What one pass finds, in the order of its columns. The last four let folds be combined.
_FIGURES = (
    *("auc", "ks", "pr_auc", "h_measure", "emp", "emp_fraction", "lgd", "declined_amount"),
    *("missed", "defaults", "good_amount", "rows"),
)
_WIDTH = len(_FIGURES)
_AUC, _KS, _PR_AUC, _H_MEASURE, _EMP, _EMP_FRACTION, _LGD, _DECLINED_AMOUNT = range(8)
_MISSED, _DEFAULTS, _GOOD_AMOUNT, _ROWS = range(8, _WIDTH)
# Verbraken et al. (2014): the chances that a default loses nothing and everything, and a loan's
# return.
EMP_NO_LOSS, EMP_FULL_LOSS, EMP_RETURN = 0.55, 0.1, 0.2644
# The columns of the running sums, and those of the hull.
_GOODS, _BADS, _GOODS_LENT, _BADS_LENT = range(4)


class Ranking:
    """Holds rows from the riskiest to the safest, with tied scores kept as one block."""

    def __init__(
        self,
        y: np.ndarray,
        score: np.ndarray,
        amount: np.ndarray | None = None,
        firm: np.ndarray | None = None,
        weights: Weights = None,
    ) -> None:
        order = np.argsort(-score, kind="stable")
        self._bad = y[order].astype(np.float64)
        self._amount = np.ones(len(y)) if amount is None else amount[order].astype(np.float64)
        self._firm = np.zeros(len(y), np.int32) if firm is None else firm[order].astype(np.int32)
        self._weight = np.ones(len(y)) if weights is None else weights[order].astype(np.float64)
        self._edges = np.flatnonzero(np.r_[True, np.diff(score[order]) != 0, True])

    def draws(
        self, counts: np.ndarray, specificity: float = 0.9, severity: float = 0.0
    ) -> dict[str, np.ndarray]:
        """Gives each metric for each draw of firms, or NaN where a draw has one class only."""
        rows = self._bad, self._amount, self._weight, self._firm, self._edges
        counts = np.ascontiguousarray(counts, float)
        values = _measure(*rows, counts, float(specificity), float(severity))
        return dict(zip(_FIGURES, values.T, strict=True))

    def point(self, specificity: float = 0.9, severity: float = 0.0) -> dict[str, float]:
        """Gives each metric with every firm counted once."""
        once = np.ones((1, self._firm.max() + 1))
        found = self.draws(once, specificity, severity)
        return {key: float(values[0]) for key, values in found.items()}


@compiled
def _measure(
    bad: np.ndarray,
    amount: np.ndarray,
    weights: np.ndarray,
    firm: np.ndarray,
    edges: np.ndarray,
    counts: np.ndarray,
    specificity: float,
    severity: float,
) -> np.ndarray:
    values = np.full((len(counts), _WIDTH), np.nan)
    sums = np.zeros((len(bad) + 1, 4))
    hull = np.zeros((len(edges) + 1, 2))
    for draw in range(len(counts)):
        goods = bads = good_amount = bad_amount = 0.0
        for row in range(len(bad)):
            weight = counts[draw, firm[row]] * weights[row]
            as_bad = weight * bad[row]
            goods += weight - as_bad
            bads += as_bad
            good_amount += (weight - as_bad) * amount[row]
            bad_amount += as_bad * amount[row]
            sums[row + 1, _GOODS] = goods
            sums[row + 1, _BADS] = bads
            sums[row + 1, _GOODS_LENT] = good_amount
            sums[row + 1, _BADS_LENT] = bad_amount
        values[draw, _DEFAULTS] = bads
        values[draw, _GOOD_AMOUNT] = good_amount
        values[draw, _ROWS] = goods + bads
        if goods > 0 and bads > 0:
            corners = _walk_roc(sums, edges, hull, values[draw])
            _integrate_hull(hull, corners, severity if severity > 0 else bads / goods, values[draw])
            _cut(sums, edges, specificity, values[draw])
    return values


@compiled
def _walk_roc(sums: np.ndarray, edges: np.ndarray, hull: np.ndarray, out: np.ndarray) -> int:
    """Works out AUC, KS and average precision, fills `hull`, and returns its number of corners."""
    goods = sums[-1, _GOODS]
    bads = sums[-1, _BADS]
    area = gap = precision = 0.0
    corners = 1
    for block in range(len(edges) - 1):
        start = edges[block]
        end = edges[block + 1]
        fp_before = sums[start, _GOODS]
        tp_before = sums[start, _BADS]
        fp = sums[end, _GOODS]
        tp = sums[end, _BADS]
        if tp > tp_before:
            area += (tp - tp_before) * (goods - (fp + fp_before) / 2)
            gap = max(gap, abs(tp * goods - fp * bads), abs(tp_before * goods - fp_before * bads))
            precision += (tp - tp_before) * tp / (tp + fp)
            corners = _extend_hull(hull, corners, fp, tp)
    out[_AUC] = area / (goods * bads)
    out[_KS] = gap / (goods * bads)
    out[_PR_AUC] = precision / bads
    return _extend_hull(hull, corners, goods, bads)


@inlined
def _extend_hull(hull: np.ndarray, corners: int, fp: float, tp: float) -> int:
    while corners > 1:
        fp0 = hull[corners - 2, _GOODS]
        tp0 = hull[corners - 2, _BADS]
        fp1 = hull[corners - 1, _GOODS]
        tp1 = hull[corners - 1, _BADS]
        if (tp1 - tp0) * (fp - fp0) > (tp - tp0) * (fp1 - fp0):
            break
        corners -= 1
    hull[corners, _GOODS] = fp
    hull[corners, _BADS] = tp
    return corners + 1


@compiled
def _integrate_hull(hull: np.ndarray, corners: int, severity: float, out: np.ndarray) -> None:
    """Gives the H-measure and EMP, as sums over the segments of the hull."""
    goods = hull[corners - 1, _GOODS]
    bads = hull[corners - 1, _BADS]
    total = goods + bads
    shape = 1 + 1 / severity
    partial_loss = 1 - EMP_NO_LOSS - EMP_FULL_LOSS
    loss = profit = refused = 0.0
    for corner in range(1, corners):
        good = (hull[corner, _GOODS] - hull[corner - 1, _GOODS]) / total
        bad = (hull[corner, _BADS] - hull[corner - 1, _BADS]) / total
        loss += _least_loss(good, bad, shape)
        if bad > EMP_RETURN * good:
            even = EMP_RETURN * good / bad  # the loss rate above which refusing pays
            profit += bad * (EMP_FULL_LOSS * (1 - even) + partial_loss * (1 - even) ** 2 / 2)
            refused += (good + bad) * (EMP_FULL_LOSS + partial_loss * (1 - even))
    out[_H_MEASURE] = 1 - loss / _least_loss(goods / total, bads / total, shape)
    out[_EMP] = profit
    out[_EMP_FRACTION] = refused


@compiled
def _least_loss(good: float, bad: float, b: float) -> float:
    """Gives the mean of min(c·good, (1−c)·bad) over c ~ Beta(2, b), in closed form."""
    c = bad / (good + bad)
    refusing = 2 * (1 - (1 - c) ** b * (1 + b * c + b * (b + 1) * c * c / 2))
    accepting = b * (1 - c) ** (b + 1) * (1 + (b + 1) * c)
    return (good * refusing + bad * accepting) / (2 + b)


@compiled
def _cut(sums: np.ndarray, edges: np.ndarray, specificity: float, out: np.ndarray) -> None:
    """Works out the money at one specificity. The block at the cut is refused in proportion."""
    goods = sums[-1, _GOODS]
    bads = sums[-1, _BADS]
    allowed = (1 - specificity) * goods
    low = 0
    high = len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if sums[edges[middle], _GOODS] <= allowed + 1e-12 * goods:  # 1 − 0.9 is a hair under 0.1
            low = middle
        else:
            high = middle
    before = sums[edges[low]]
    after = sums[edges[high]]
    share = 1.0
    if after[_GOODS] > before[_GOODS]:
        share = (allowed - before[_GOODS]) / (after[_GOODS] - before[_GOODS])
        share = min(max(share, 0.0), 1.0)
    bads_lent = after[_BADS_LENT] - before[_BADS_LENT]
    goods_lent = after[_GOODS_LENT] - before[_GOODS_LENT]
    out[_LGD] = sums[-1, _BADS_LENT] - before[_BADS_LENT] - share * bads_lent
    if sums[-1, _GOODS_LENT] > 0:
        out[_DECLINED_AMOUNT] = (before[_GOODS_LENT] + share * goods_lent) / sums[-1, _GOODS_LENT]
    out[_MISSED] = bads - before[_BADS] - share * (after[_BADS] - before[_BADS])
