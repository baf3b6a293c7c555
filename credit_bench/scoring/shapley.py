"""Shapley values by sampling, for a model that cannot be solved exactly.

Each walk goes from a background row to the row itself, one variable at a time. Every background row
is used, since only all of them together have the centre of the development data.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from credit_bench.learners.base import COVER, FEATURE, LEFT, MISSING_LEFT, RIGHT, SPLIT, VALUE
from credit_bench.learners.families import LinearRate, Network
from credit_bench.learners.fitting import RateMember
from credit_bench.learners.member import Member
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.weighting import Weights, or_ones
from credit_bench.models.protocols import Additive, Indexed, Linked
from credit_bench.scoring.scorer import Scorer

Curve = Callable[[np.ndarray], np.ndarray]
_SMALLEST_STEP = 1e-7  # under this, the slope of a curve is lost in rounding
_CHECKED_ROWS = 20
_TOLERANCE = 1e-4  # boosters predict in single precision
_trees: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
_ROWS = 32
_LEAF = -1  # shap's mark for a node with no children
Output = Callable[[np.ndarray], np.ndarray]
_CELLS = 2_000_000  # of sampled rows that are predicted at once


@dataclass
class Shapley:
    """Each row's values per variable, and the base that they are measured from."""

    values: np.ndarray
    base: np.ndarray  # per row, though equal on all but for rounding
    exact: bool = True

    def through(self, curve: Curve) -> "Shapley":
        """The values of a monotone function of the output."""
        total = self.values.sum(axis=1)
        step = np.where(np.abs(total) < _SMALLEST_STEP, _SMALLEST_STEP, total)
        slope = (curve(self.base + step) - curve(self.base)) / step
        return Shapley(self.values * slope[:, None], curve(self.base), self.exact)


def _weighted(parts: list[tuple[float, Shapley]]) -> Shapley:
    values = np.sum([weight * part.values for weight, part in parts], axis=0)
    base = np.sum([weight * part.base for weight, part in parts], axis=0)
    return Shapley(values, base, all(part.exact for _, part in parts))


def shapley_values(scorer: Scorer, x: np.ndarray, in_bulk: bool = False) -> Shapley:
    """`in_bulk` solves trees with our own routine, which gives the same values many times faster on
    many rows.
    """
    scorer = scorer.policy.additive_view(scorer)
    recipe = scorer.recipe
    background = recipe.restored(np.array(scorer.description.background, float))

    def sampled(score: Curve) -> Shapley:
        def output(divided: np.ndarray) -> np.ndarray:
            return scorer.policy.explained(score(recipe.restored(divided)))

        starts = recipe.divided(background)
        values = sampled_values(output, recipe.divided(x), starts, scorer.used_variables)
        return Shapley(values, np.full(len(x), output(starts).mean()), exact=False)

    if not scorer.policy.is_additive:
        return sampled(scorer.score)
    parts = []
    for part, members in scorer.parts:
        solved = [_of_member(member, x, background, in_bulk) for member in members]
        if all(solved):
            found = _weighted([(1 / len(solved), each) for each in solved if each])
        else:
            found = sampled(partial(scorer.part_score, members))
        # A blend of one model still maps it.
        if len(scorer.parts) == 1 and part.calibration.kind == "none":
            return found
        parts.append(
            (part.weight, found.through(scorer.policy.from_explained).through(part.calibration))
        )
    return _weighted(parts).through(scorer.policy.explained)


def _of_member(
    member: Member, x: np.ndarray, background: np.ndarray, in_bulk: bool
) -> Shapley | None:
    """One member's values in log-odds, summed from its prepared columns back to the variables."""
    prepared = member.preparation.transform(x)
    if isinstance(member, RateMember):
        return _of_regressor(member, prepared, member.preparation.transform(background), in_bulk)
    if isinstance(member.learner, Network) and member.preparation.kind == "linear":
        return _of_network(member, prepared, member.preparation.transform(background))
    found = _of_trees(member, prepared, in_bulk)
    if found is None:
        found = _of_terms(member.estimator, prepared, member.preparation.transform(background))
    if found is None:
        return None
    if scale := member.scale:
        in_units = Shapley(found.values / scale.unit, (found.base - scale.centre) / scale.unit)
        found = in_units.through(scale.log_odds)
    # A setting such as a custom link could make a model differ from what its type suggests.
    given = member.from_prepared(prepared[:_CHECKED_ROWS])[:, 1]
    rebuilt = expit(found.base + found.values.sum(axis=1))[:_CHECKED_ROWS]
    if not np.allclose(rebuilt, given, atol=_TOLERANCE):
        return None
    values = member.preparation.by_variable(found.values)
    of_no_variable = found.values.sum(axis=1) - values.sum(axis=1)  # such as a hazard's step
    return Shapley(values, found.base + of_no_variable, exact=not member.preparation.pairs)


def _of_network(member: Member, prepared: np.ndarray, background: np.ndarray) -> Shapley:
    origins = member.preparation.origins
    values = np.zeros((len(prepared), len(member.preparation.recipe.names)))
    values[:, np.unique(origins)] = network_values(
        member.estimator, prepared, background, origins, log_odds
    )
    base = log_odds(member.from_prepared(background)[:, 1]).mean()
    return Shapley(values, np.full(len(values), base), exact=False)


def _known_trees(member: Member) -> list[np.ndarray] | None:
    if member.estimator not in _trees:
        _trees[member.estimator] = member.learner.trees()
    return _trees[member.estimator]


def _tree_values(member: Member, prepared: Any, in_bulk: bool) -> np.ndarray | None:
    values = member.learner.own_shapley_values(prepared, in_bulk)
    if values is not None:
        return values
    trees = _known_trees(member)
    if trees is None:
        return None
    if not in_bulk:
        return library_values(trees, prepared)
    from credit_bench.scoring.treeshap import tree_shapley

    return tree_shapley(trees, np.asarray(prepared))


def _of_regressor(
    member: RateMember, prepared: Any, background: Any, in_bulk: bool
) -> Shapley | None:
    estimator = member.estimator
    if isinstance(member.learner, LinearRate) and len(np.atleast_2d(estimator.coef_)) == 1:
        slopes, usual = np.ravel(estimator.coef_), np.asarray(background).mean(axis=0)
        base = usual @ slopes + np.ravel(estimator.intercept_)[0]
        found = Shapley((np.asarray(prepared) - usual) * slopes, np.full(len(prepared), base))
        if isinstance(estimator, Indexed):
            found = found.through(lambda index: estimator.rate(index[:, None]))
    elif (values := _tree_values(member, prepared, in_bulk)) is not None:
        base = member.margin(prepared[:1])[0] - values[0].sum()
        found = Shapley(values, np.full(len(values), base))
        if member.learner.link != "identity":
            found = found.through(member.from_margin)
    else:
        return None
    given = member.from_prepared(prepared[:_CHECKED_ROWS])[:, 0]
    rebuilt = (found.base + found.values.sum(axis=1))[:_CHECKED_ROWS]
    if not np.allclose(rebuilt, given, atol=_TOLERANCE):
        return None
    return Shapley(
        member.preparation.by_variable(found.values), found.base, not member.preparation.pairs
    )


def _of_trees(member: Member, prepared: Any, in_bulk: bool) -> Shapley | None:
    values = _tree_values(member, prepared, in_bulk)
    if values is None:
        return None
    pds = member.estimator.predict_proba(prepared[:_CHECKED_ROWS])[:, 1]
    in_log_odds = member.learner.sums_margins
    outputs = log_odds(pds) if in_log_odds else pds
    middling = np.abs(pds - 0.5).argmin()  # where a probability loses the least to rounding
    base = outputs[middling] - values[middling].sum()
    found = Shapley(values, np.full(len(values), base))
    return found if in_log_odds else found.through(log_odds)


def _of_terms(estimator: Any, prepared: Any, background: Any) -> Shapley | None:
    """In an additive model, a column's value is its term less the term's mean."""
    slopes = np.asarray(getattr(estimator, "coef_", []))
    if slopes.ndim != 2 or len(getattr(estimator, "intercept_", [])) != len(slopes):
        return None
    contrast = np.array([-1.0, 1.0] if len(slopes) == 2 else [1.0])  # LDA has one line per class

    def terms(rows: Any) -> np.ndarray:
        if isinstance(estimator, Additive):
            return estimator.terms(rows)
        return np.asarray(rows) * (contrast @ slopes)

    usual = terms(background).mean(axis=0)
    base = usual.sum() + contrast @ estimator.intercept_
    found = Shapley(terms(prepared) - usual, np.full(len(prepared), base))
    if isinstance(estimator, Linked):
        return found.through(lambda predictor: log_odds(estimator.link().pd(predictor)))
    return found


def background_of(x: np.ndarray, weights: Weights = None) -> list[list[float | None]]:
    """Each column holds evenly spaced quantiles, blanks included, in an order of its own."""
    shares = (np.arange(_ROWS) + 0.5) / _ROWS
    quantiles = np.empty((_ROWS, x.shape[1]))
    for position, column in enumerate(x.T):
        order = np.argsort(column)
        totals = or_ones(weights, len(x))[order].cumsum()
        places = np.searchsorted(totals, shares * totals[-1], "right")
        quantiles[:, position] = column[order[places]]
    shuffled = np.random.default_rng(0).permuted(quantiles, axis=0)
    return [[None if np.isnan(value) else value for value in row] for row in shuffled.tolist()]


def library_values(trees: list[np.ndarray], prepared: Any) -> np.ndarray:
    """One value per row and prepared column, on the scale that the trees add up on."""
    import shap

    model = {"trees": [_for_shap(tree) for tree in trees], "input_dtype": np.float64}
    return shap.TreeExplainer(model).shap_values(
        np.asarray(prepared, float), check_additivity=False
    )


def _for_shap(tree: np.ndarray) -> dict[str, np.ndarray]:
    is_leaf = tree[:, LEFT] == 0
    left = np.where(is_leaf, _LEAF, tree[:, LEFT]).astype(int)
    right = np.where(is_leaf, _LEAF, tree[:, RIGHT]).astype(int)
    return {
        "children_left": left,
        "children_right": right,
        "children_default": np.where(tree[:, MISSING_LEFT] > 0, left, right),
        "features": np.where(is_leaf, _LEAF, tree[:, FEATURE]).astype(int),
        "thresholds": tree[:, SPLIT].copy(),
        "values": tree[:, [VALUE]].copy(),
        "node_sample_weight": tree[:, COVER].copy(),
    }


def _orders(variables: int, count: int) -> Iterator[np.ndarray]:
    """In opposite pairs, whose errors tend to cancel."""
    rng = np.random.default_rng(0)
    order = np.arange(variables)
    for number in range(count):
        order = order[::-1] if number % 2 else rng.permutation(variables)
        yield order


def _blocks(rows: int, cells_per_row: int) -> Iterator[slice]:
    step = max(_CELLS // cells_per_row, 1)
    return (slice(*ends) for ends in pairwise([*range(0, rows, step), rows]))


def sampled_values(
    output: Output, x: np.ndarray, background: np.ndarray, used: list[int]
) -> np.ndarray:
    """One value per row and variable. Only the variables in `used` can move the output."""
    values = np.zeros(x.shape)
    starts = output(background)
    for number, order in enumerate(_orders(len(used), len(background))):
        switched = np.tri(len(used), dtype=bool)[:, np.argsort(order)]
        for block in _blocks(len(x), len(used) * x.shape[1]):
            walk = np.where(switched, x[block, None, used], background[number, used])
            path = np.zeros((len(walk) * len(used), x.shape[1]), order="F")
            path[:, used] = walk.reshape(-1, len(used))
            outputs = output(path).reshape(-1, len(used))
            values[block, np.take(used, order)] += np.diff(outputs, prepend=starts[number])
    return values / len(background)


def network_values(
    network: Any, x: np.ndarray, background: np.ndarray, origins: list[int], curve: Output
) -> np.ndarray:
    """The same walks through scikit-learn's network, on prepared columns and many times faster.

    Its first layer is linear, so each step only adds one variable's part to that layer's sums.
    There is one value per distinct origin. `curve` turns the network's PDs into the output.
    """
    slopes = network.coefs_[0]
    width = slopes.shape[1]
    rest = copy.copy(network)
    rest.coefs_ = [np.eye(width), *network.coefs_[1:]]
    rest.n_features_in_ = width
    _, first_columns = np.unique(origins, return_index=True)
    variables = len(first_columns)
    starts = curve(network.predict_proba(background)[:, 1])
    usual = np.add.reduceat(background[:, :, None] * slopes, first_columns, axis=1)
    values = np.zeros((len(x), variables))
    for block in _blocks(len(x), slopes.size):
        own = np.add.reduceat(x[block, :, None] * slopes, first_columns, axis=1)
        for number, order in enumerate(_orders(variables, len(background))):
            sums = usual[number].sum(axis=0) + (own - usual[number])[:, order].cumsum(axis=1)
            pds = rest.predict_proba(sums.reshape(-1, width))[:, 1]
            outputs = curve(pds).reshape(-1, variables)
            values[block, order] += np.diff(outputs, prepend=starts[number])
    return values / len(background)
