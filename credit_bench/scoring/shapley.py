"""Splits each borrower's score into one Shapley value per variable.

The values are exact for trees, and for models that add up one term per column. For other models
they are sampled: each walk goes from a background row to the row itself, one variable at a time.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit, exprel, log_softmax

from credit_bench.learners.base import Booster
from credit_bench.learners.catboost import CatBoost
from credit_bench.learners.families import LinearRate, Network
from credit_bench.learners.fitting import RateMember
from credit_bench.learners.member import Member
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.weighting import Weights, or_ones
from credit_bench.models.protocols import Additive, Indexed, Linked
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.treeshap import tree_shapley

Curve = Callable[[np.ndarray], np.ndarray]
_BACKGROUND_ROWS = 32
_SMALLEST_STEP = 1e-7  # under this, the slope of a curve is lost in rounding
_CHECKED_ROWS = 20
_TOLERANCE = 1e-4  # boosters predict in single precision
_CELLS = 2_000_000  # of sampled rows that are predicted at once
# Reading a booster's trees takes ten times as long as one row's values, so it is done once.
_trees: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@runtime_checkable
class Expecting(Protocol):
    """Marks a policy that explains the mean of its classes' worth, such as the expected grade."""

    @property
    def class_worth(self) -> np.ndarray: ...


@dataclass
class Shapley:
    """Holds each row's values per variable, and the base that they are measured from."""

    values: np.ndarray
    base: np.ndarray  # per row, though equal on all but for rounding
    exact: bool = True

    def through(self, curve: Curve) -> "Shapley":
        """Returns the values of a monotone function of the output."""
        total = self.values.sum(axis=1)
        step = np.where(np.abs(total) < _SMALLEST_STEP, _SMALLEST_STEP, total)
        slope = (curve(self.base + step) - curve(self.base)) / step
        return Shapley(self.values * slope[:, None], curve(self.base), self.exact)


def background_of(x: np.ndarray, weights: Weights = None) -> list[list[float | None]]:
    """Returns the made-up rows that the values are measured from.

    Each column holds evenly spaced quantiles, blanks included, in an order of its own.
    """
    shares = (np.arange(_BACKGROUND_ROWS) + 0.5) / _BACKGROUND_ROWS
    quantiles = np.empty((_BACKGROUND_ROWS, x.shape[1]))
    for position, column in enumerate(x.T):
        order = np.argsort(column)
        totals = or_ones(weights, len(x))[order].cumsum()
        places = np.searchsorted(totals, shares * totals[-1], "right")
        quantiles[:, position] = column[order[places]]
    shuffled = np.random.default_rng(0).permuted(quantiles, axis=0)
    return [[None if np.isnan(value) else value for value in row] for row in shuffled.tolist()]


def shapley_values(scorer: Scorer, x: np.ndarray) -> Shapley:
    """Returns values that add up to what the model's policy explains, such as the log-odds."""
    scorer = scorer.policy.additive_view(scorer)
    policy = scorer.policy
    recipe = scorer.recipe
    background = recipe.restored(np.array(scorer.description.background, float))

    def sampled(score: Curve) -> Shapley:
        def output(divided: np.ndarray) -> np.ndarray:
            return policy.explained(score(recipe.restored(divided)))

        starts = recipe.divided(background)
        values = sampled_values(output, recipe.divided(x), starts, scorer.used_variables)
        return Shapley(values, np.full(len(x), output(starts).mean()), exact=False)

    if isinstance(policy, Expecting):
        # A blend averages probabilities, so it averages its parts' values too.
        shares = []
        for part, members in scorer.parts:
            found = _of_expectation(members, policy.class_worth, x, background)
            found = found or sampled(partial(scorer.part_score, members))
            shares.append((part.weight, found))
        return _weighted(shares)
    if not policy.is_additive:
        return sampled(scorer.score)
    parts = []
    for part, members in scorer.parts:
        found = _mean([_of_member(member, x, background) for member in members])
        found = found or sampled(partial(scorer.part_score, members))
        # A blend of one model still maps it.
        if len(scorer.parts) == 1 and part.calibration.kind == "none":
            return found
        parts.append((part.weight, found.through(policy.from_explained).through(part.calibration)))
    return _weighted(parts).through(policy.explained)


def _weighted(parts: list[tuple[float, Shapley]]) -> Shapley:
    values = np.sum([weight * part.values for weight, part in parts], axis=0)
    base = np.sum([weight * part.base for weight, part in parts], axis=0)
    return Shapley(values, base, all(part.exact for _, part in parts))


def _mean(solved: list[Shapley | None]) -> Shapley | None:
    """Averages the members' values, or returns None if those of any must be sampled."""
    if not all(solved):
        return None
    return _weighted([(1 / len(solved), each) for each in solved if each])


def _of_expectation(
    members: list[Member], worth: np.ndarray, x: np.ndarray, background: np.ndarray
) -> Shapley | None:
    """Returns the values of the classes' mean worth, or None if they must be sampled."""
    if len(worth) > 2:
        return _mean([_of_classes(member, worth, x, background) for member in members])
    # Members of two classes are averaged in log-odds, as those of a default flag are.
    found = _mean([_of_member(member, x, background) for member in members])
    if found is None:
        return None
    return found.through(lambda odds: worth[0] + (worth[1] - worth[0]) * expit(odds))


def _of_classes(
    member: Member, worth: np.ndarray, x: np.ndarray, background: np.ndarray
) -> Shapley | None:
    """Solves a forest, whose leaves hold probabilities, or a booster with a margin per class."""
    preparation = member.preparation
    prepared = preparation.transform(np.vstack([background, x]))
    chances = member.from_prepared(prepared)[:, member.seen]
    worth = worth[member.seen]
    is_booster = isinstance(member.learner, Booster)
    if is_booster:
        margins = _margin_values(member, prepared)
        values = None if margins is None else _through_softmax(margins, chances, worth)
    else:
        trees = _read_once(member, partial(member.learner.trees_of_mean, worth))
        values = _solved(trees, prepared)
    if values is None:
        return None
    base = chances @ worth - values.sum(axis=1)
    # Under a setting such as one model for each class, the rows would not share one base.
    if np.ptp(base[: len(background)]) > _TOLERANCE:
        return None
    own = slice(len(background), None)
    is_exact = not is_booster and not preparation.pairs
    return Shapley(preparation.by_variable(values[own]), base[own], is_exact)


def _margin_values(member: Member, prepared: Any) -> np.ndarray | None:
    """Returns the values of a booster's margins, by row, class and column."""
    learner = member.learner
    if len(member.seen) <= 2:  # its training rows lacked the other classes, so it has one margin
        return None
    if isinstance(learner, CatBoost) and learner.is_plain:
        return learner.shapley_values(prepared)
    by_class = _read_once(member, learner.trees_by_class) or [None]
    solved = [_solved(trees, prepared) for trees in by_class]
    found = [values for values in solved if values is not None]
    return np.stack(found, axis=1) if len(found) == len(solved) else None


def _through_softmax(margins: np.ndarray, chances: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """Turns the values of the classes' margins into those of the classes' mean worth.

    From the base to a row, a class's probability moves by its logarithmic mean times the move of
    its logarithm. That gives each margin one slope, under which the values add up with no rest.
    """
    at_row = np.log(np.maximum(chances, np.finfo(float).tiny))
    at_base = log_softmax(at_row - margins.sum(axis=2), axis=1)
    means = np.exp(at_base) * exprel(at_row - at_base)
    centre = means @ worth / means.sum(axis=1)
    slopes = means * (worth - centre[:, None])
    return np.einsum("rk,rkc->rc", slopes, margins)


def _of_member(member: Member, x: np.ndarray, background: np.ndarray) -> Shapley | None:
    """Returns one member's values in log-odds or in rates, or None if they must be sampled."""
    preparation = member.preparation
    prepared = preparation.transform(x)
    usual = preparation.transform(background)
    is_rate = isinstance(member, RateMember)
    if isinstance(member.learner, Network) and preparation.kind == "linear":
        return _of_network(member, prepared, usual)
    if isinstance(member, RateMember):
        found = _of_regressor(member, prepared, usual)
    else:
        found = _of_trees(member, prepared) or _of_terms(member.estimator, prepared, usual)
    if found is None:
        return None
    if scale := member.scale:
        in_units = Shapley(found.values / scale.unit, (found.base - scale.centre) / scale.unit)
        found = in_units.through(scale.log_odds)
    # A setting such as a custom link could make a model differ from what its type suggests.
    given = member.from_prepared(prepared[:_CHECKED_ROWS])[:, -1]
    total = (found.base + found.values.sum(axis=1))[:_CHECKED_ROWS]
    if not np.allclose(total if is_rate else expit(total), given, atol=_TOLERANCE):
        return None
    values = preparation.by_variable(found.values)
    # A hazard's step is a column of no variable, so its value goes to the base.
    of_no_variable = 0 if is_rate else found.values.sum(axis=1) - values.sum(axis=1)
    return Shapley(values, found.base + of_no_variable, exact=not preparation.pairs)


def _of_regressor(member: RateMember, prepared: Any, background: Any) -> Shapley | None:
    estimator = member.estimator
    if isinstance(member.learner, LinearRate) and len(np.atleast_2d(estimator.coef_)) == 1:
        slopes = np.ravel(estimator.coef_)
        usual = np.asarray(background).mean(axis=0)
        base = usual @ slopes + np.ravel(estimator.intercept_)[0]
        found = Shapley((np.asarray(prepared) - usual) * slopes, np.full(len(prepared), base))
        if isinstance(estimator, Indexed):
            return found.through(lambda index: estimator.rate(index[:, None]))
        return found
    values = _tree_values(member, prepared)
    if values is None:
        return None
    base = member.margin(prepared[:1])[0] - values[0].sum()
    found = Shapley(values, np.full(len(values), base))
    return found if member.learner.link == "identity" else found.through(member.from_margin)


def _of_trees(member: Member, prepared: Any) -> Shapley | None:
    values = _tree_values(member, prepared)
    if values is None:
        return None
    pds = member.estimator.predict_proba(prepared[:_CHECKED_ROWS])[:, 1]
    in_log_odds = member.learner.sums_margins
    outputs = log_odds(pds) if in_log_odds else pds
    middling = np.abs(pds - 0.5).argmin()  # where a probability loses the least to rounding
    base = outputs[middling] - values[middling].sum()
    found = Shapley(values, np.full(len(values), base))
    return found if in_log_odds else found.through(log_odds)


def _tree_values(member: Member, prepared: Any) -> np.ndarray | None:
    learner = member.learner
    if isinstance(learner, CatBoost) and learner.is_plain:  # its routine is as quick as ours
        return learner.shapley_values(prepared)
    return _solved(_read_once(member, learner.trees), prepared)


def _read_once(member: Member, read_trees: Callable[[], Any]) -> Any:
    if member.estimator not in _trees:
        _trees[member.estimator] = read_trees()
    return _trees[member.estimator]


def _solved(trees: list[np.ndarray] | None, prepared: Any) -> np.ndarray | None:
    if trees is None:
        return None
    try:
        return tree_shapley(trees, np.asarray(prepared))
    except ValueError:  # a path has more features than the exact routine can hold
        return None


def _of_terms(estimator: Any, prepared: Any, background: Any) -> Shapley | None:
    """Solves an additive model, where a column's value is its term less the term's mean."""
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


def sampled_values(
    output: Curve, x: np.ndarray, background: np.ndarray, used: list[int]
) -> np.ndarray:
    """Returns one value per row and variable. Only the variables in `used` can move the output.

    Every background row is used, since only all together have the centre of the development data.
    """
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


def _of_network(member: Member, x: np.ndarray, background: np.ndarray) -> Shapley:
    """Takes the same walks through scikit-learn's network, on prepared columns, in half the time.

    Its first layer is linear, so each step only adds one variable's part to that layer's sums.
    """
    network = member.estimator
    slopes = network.coefs_[0]
    width = slopes.shape[1]
    rest = copy.copy(network)
    rest.coefs_ = [np.eye(width), *network.coefs_[1:]]
    rest.n_features_in_ = width
    used, first_columns = np.unique(member.preparation.origins, return_index=True)
    starts = log_odds(network.predict_proba(background)[:, 1])
    usual = np.add.reduceat(background[:, :, None] * slopes, first_columns, axis=1)
    values = np.zeros((len(x), len(member.preparation.recipe.names)))
    for block in _blocks(len(x), slopes.size):
        own = np.add.reduceat(x[block, :, None] * slopes, first_columns, axis=1)
        for number, order in enumerate(_orders(len(used), len(background))):
            sums = usual[number].sum(axis=0) + (own - usual[number])[:, order].cumsum(axis=1)
            pds = rest.predict_proba(sums.reshape(-1, width))[:, 1]
            outputs = log_odds(pds).reshape(-1, len(used))
            values[block, used[order]] += np.diff(outputs, prepend=starts[number])
    return Shapley(values / len(background), np.full(len(x), starts.mean()), exact=False)


def _orders(variables: int, count: int) -> Iterator[np.ndarray]:
    """Yields random orders of the variables in opposite pairs, whose errors tend to cancel."""
    rng = np.random.default_rng(0)
    order = np.arange(variables)
    for number in range(count):
        order = order[::-1] if number % 2 else rng.permutation(variables)
        yield order


def _blocks(rows: int, cells_per_row: int) -> list[slice]:
    step = max(_CELLS // cells_per_row, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]
