"""Fits a booster on all defaults and a sample of the good borrowers, where defaults are rare.

Most good borrowers are plainly safe, and teach it little. So each is kept with a chance that grows
with its risk, and then counts for those that were left out. The weighted loss is that of all rows,
short of some noise. A sample that ignores the risk is as quick, but costs more AUC.
"""

import numpy as np

from credit_bench.features.pairs import fit_pilot
from credit_bench.learners.base import Watch
from credit_bench.learners.fitting import Job, Objective, Prepared
from credit_bench.learners.member import Member
from credit_bench.metrics.weighting import Weights, of_rows, or_ones

_GOODS_PER_DEFAULT = 25
_FEWEST_GOODS = 5000
_LARGEST_SHARE = 0.5  # of the good borrowers; keeping more would save too little
_LEAST_CHANCE = 0.25  # of the mean chance, so that no row gets a huge weight
_PILOT_GOODS_PER_DEFAULT = 10
_PILOT_ROUNDS = 30
_PILOT_LEAVES = 8
_PILOT_RATE = 0.2


def kept_share(y: np.ndarray) -> float:
    """Returns the share of good borrowers to keep. It is 1 where thinning would not pay."""
    defaults = int(np.count_nonzero(y))
    goods = len(y) - defaults
    wanted = max(_GOODS_PER_DEFAULT * defaults, _FEWEST_GOODS)
    if not defaults or wanted > _LARGEST_SHARE * goods:
        return 1.0
    return wanted / goods


def fit_thinned(objective: Objective, job: Job, rows: Prepared) -> tuple[Member, np.ndarray | None]:
    """Fits as `objective.fit` does, on samples of the training rows and of the watched rows.

    Every trial gets the same samples, so that trials differ by their settings alone.
    """
    if kept_share(rows.y) == 1:
        return objective.fit(job, rows)
    if "thinned" not in rows.shared:
        rows.shared["thinned"] = thinned_rows(rows, job.seed)
    sample = rows.shared["thinned"]
    member, curve = objective.fit(job, sample)
    if job.may_be_stored:
        member.estimator = member.learner.recounted(sample.x, sample.weights)
    return member, curve


def thinned_rows(rows: Prepared, seed: int) -> Prepared:
    """Draws both samples. Only the training rows decide which of them are kept."""
    share = kept_share(rows.y)
    tested = rows.tested
    rng = np.random.default_rng(seed)
    odds, tested_odds = _pilot_odds(rows, tested.x, rng)
    importance = odds * _relative(rows.weights, len(odds))
    tested_importance = tested_odds * _relative(tested.weights, len(tested_odds))
    scale = _scale_for(importance[rows.y == 0], share)
    at, weights = _draw(_chances(scale * importance, share), rows.y, rows.weights, rng)
    chances = _chances(scale * tested_importance, share)
    watched, watched_weights = _draw(chances, tested.y, tested.weights, rng)
    watch = Watch(tested.x[watched], tested.y[watched], watched_weights)
    return Prepared(
        rows.preparation, rows.x[at], rows.y[at], rows.amount[at], rows.firm[at], weights, watch
    )


def _draw(
    chances: np.ndarray, y: np.ndarray, weights: Weights, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the positions of the rows that are drawn, and the weights that they now have."""
    chances = np.where(y == 1, 1.0, chances)
    at = np.flatnonzero(rng.random(len(y)) < chances)
    return at, or_ones(of_rows(weights, at), len(at)) / chances[at]


def _pilot_odds(
    rows: Prepared, watched: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Gives a small booster's odds of default, for the training rows and for the watched rows."""
    chance = _PILOT_GOODS_PER_DEFAULT * rows.y.mean()
    at = np.flatnonzero((rows.y == 1) | (rng.random(len(rows.y)) < chance))
    pilot = fit_pilot(rows.x[at], rows.y[at], _PILOT_ROUNDS, _PILOT_LEAVES, _PILOT_RATE)

    def odds(x: np.ndarray) -> np.ndarray:
        if not len(x):  # the final model watches no rows
            return np.empty(0)
        return np.exp(pilot.predict(x, raw_score=True, num_threads=1))

    return odds(rows.x), odds(watched)


def _relative(weights: Weights, rows: int) -> np.ndarray:
    if weights is None or not rows:
        return np.ones(rows)
    return weights / weights.mean()


def _chances(scaled_importance: np.ndarray, share: float) -> np.ndarray:
    return np.clip(scaled_importance, _LEAST_CHANCE * share, 1)


def _scale_for(importance: np.ndarray, share: float) -> float:
    """Gives the factor at which these rows' chances have the mean `share`."""
    from scipy.optimize import brentq

    def surplus(log_scale: float) -> float:
        return _chances(np.exp(log_scale) * importance, share).mean() - share

    # At one end every chance is the least, and at the other every chance is 1.
    lowest = np.log(_LEAST_CHANCE * share / importance.max())
    highest = -np.log(importance.min())
    return float(np.exp(brentq(surplus, lowest, highest)))
