"""Shapley values per variable, which add up with their base to the model's output.

The output is the log-odds of the raw score, or the expected grade. Trees and additive models are solved exactly on
their own scale, then each row is stretched by one positive factor onto the output's. Other models are sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit, logit

from credit_bench.catalog.boosters import Booster, CatBoost
from credit_bench.catalog.fitting import Member
from credit_bench.explain.trees import trees_of
from credit_bench.explain.treeshap import tree_shapley
from credit_bench.validation.scorer import Scorer

Curve = Callable[[np.ndarray], np.ndarray]
_trees: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@dataclass
class Shapley:
    values: np.ndarray
    base: np.ndarray  # per row, though equal on all but for rounding
    exact: bool = True

    def through(self, curve: Curve) -> "Shapley":
        total = self.values.sum(axis=1)
        step = np.where(np.abs(total) < 1e-7, 1e-7, total)
        slope = (curve(self.base + step) - curve(self.base)) / step
        return Shapley(self.values * slope[:, None], curve(self.base), self.exact)


def _weighted(parts: list[tuple[float, Shapley]]) -> Shapley:
    values, base = (
        np.sum([weight * getattr(part, name) for weight, part in parts], axis=0) for name in ("values", "base")
    )
    return Shapley(values, base, all(part.exact for _, part in parts))


def log_odds(pds: np.ndarray) -> np.ndarray:
    return logit(np.clip(pds, 1e-9, 1 - 1e-9))


def output_of(scorer: Scorer, score: np.ndarray) -> np.ndarray:
    return log_odds(score) if score.ndim == 1 else scorer.policy.risk(score)


def shapley_values(scorer: Scorer, x: np.ndarray) -> Shapley:
    recipe, background = scorer.recipe, scorer.recipe.restored(np.array(scorer.description.background, float))

    def sampled(score: Callable[[np.ndarray], np.ndarray]) -> Shapley:
        output = lambda rows: output_of(scorer, score(recipe.restored(rows)))  # noqa: E731
        return _sampled(output, recipe.divided(x), recipe.divided(background))

    if scorer.score(background[:1]).ndim > 1:
        return sampled(scorer.score)
    parts = []
    for part, members in scorer.parts:
        each = [found for member in members if (found := _exact(member, x, background))]
        found = (
            _weighted([(1 / len(each), one) for one in each])
            if len(each) == len(members)
            else sampled(partial(scorer.part_score, members))
        )
        if len(scorer.parts) == 1 and part.calibration.kind == "none":  # a blend of one model still maps it
            return found
        parts.append((part.weight, found.through(expit).through(part.calibration)))
    return _weighted(parts).through(log_odds)


def _exact(member: Member, x: np.ndarray, background: np.ndarray) -> Shapley | None:
    """One member's values in log-odds, summed from its prepared columns back to the variables."""
    estimator, prepared = member.estimator, member.preparation.transform(x)
    found = _of_trees(estimator, prepared) or _of_terms(estimator, prepared, member.preparation.transform(background))
    if found is None:
        return None
    # A setting such as a custom link could make a model differ from what its type suggests.
    given = member.from_prepared(prepared[:20])[:, 1]
    if not np.allclose(expit(found.base + found.values.sum(axis=1))[:20], given, atol=1e-4):
        return None
    return Shapley(found.values @ np.eye(x.shape[1])[member.preparation.origins], found.base)


def _known_trees(estimator: Any) -> list[np.ndarray] | None:
    if estimator not in _trees:
        _trees[estimator] = trees_of(estimator)
    return _trees[estimator]


def deep_leaves(scorer: Scorer) -> int:
    """What a row costs. Small trees cost next to nothing, since many rows share one answer."""
    trees = (tree for _, members in scorer.parts for each in members for tree in _known_trees(each.estimator) or [])
    return sum(len(tree) // 2 for tree in trees if len(tree) > 125)


def _of_trees(estimator: Any, prepared: Any) -> Shapley | None:
    if isinstance(estimator, CatBoost):
        import catboost

        found = estimator.model.get_feature_importance(
            catboost.Pool(prepared, thread_count=1),
            "ShapValues",
            thread_count=1,
            shap_mode="UsePreCalc" if len(prepared) > 50 else "Auto",
        )
        return Shapley(found[:, :-1], found[:, -1])
    if (trees := _known_trees(estimator)) is None:
        return None
    values, first = tree_shapley(trees, np.asarray(prepared)), estimator.predict_proba(prepared[:20])[:, 1]
    in_log_odds = isinstance(estimator, Booster) or hasattr(estimator, "decision_function")
    middling = np.abs(first - 0.5).argmin()  # where a probability loses the least to rounding
    base = (log_odds(first) if in_log_odds else first)[middling] - values[middling].sum()
    found = Shapley(values, np.full(len(values), base))
    return found if in_log_odds else found.through(log_odds)


def _of_terms(estimator: Any, prepared: Any, background: Any) -> Shapley | None:
    """In an additive model, a column's value is its term less the term's mean."""
    slopes = np.asarray(getattr(estimator, "coef_", []))
    if slopes.ndim != 2 or len(getattr(estimator, "intercept_", [])) != len(slopes):
        return None
    contrast = np.array([-1.0, 1.0] if len(slopes) == 2 else [1.0])  # LDA has one line per class
    terms = getattr(estimator, "_effects", lambda rows: np.asarray(rows) * (contrast @ slopes))
    usual = terms(background).mean(axis=0)
    found = Shapley(terms(prepared) - usual, np.full(len(prepared), usual.sum() + contrast @ estimator.intercept_))
    return found.through(lambda eta: log_odds(estimator._link().pd(eta))) if hasattr(estimator, "_link") else found


def _sampled(output: Curve, x: np.ndarray, background: np.ndarray) -> Shapley:
    """From each background row to the row itself, one variable at a time, in pairs of opposite orders.

    Every background row is used, since only all of them together have the centre of the development data.
    """
    rng, (rows, variables) = np.random.default_rng(0), x.shape
    values, starts, order = np.zeros(x.shape), output(background), np.arange(variables)
    step = max(2_000_000 // variables**2, 1)
    for number, start in enumerate(background):
        order = order[::-1] if number % 2 else rng.permutation(variables)
        switched = np.tri(variables, dtype=bool)[:, np.argsort(order)]
        for first in range(0, rows, step):
            path = output(np.where(switched, x[first : first + step, None], start).reshape(-1, variables))
            values[first : first + step, order] += np.diff(path.reshape(-1, variables), prepend=starts[number])
    return Shapley(values / len(background), np.full(rows, starts.mean()), exact=False)
