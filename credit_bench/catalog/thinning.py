"""Where defaults are rare, a booster learns from all of them and a sample of the good borrowers.

Most good borrowers are plainly safe, and teach it little. So each is kept with a chance that grows
with its risk, and then counts for those that were left out. The weighted loss is that of all rows,
short of some noise. A sample that ignores the risk is as quick, but costs more AUC.
"""

from dataclasses import dataclass

import numpy as np

from credit_bench.catalog.fitting import Prepared
from credit_bench.catalog.stopping import Watch
from credit_bench.features.pilot import fit_pilot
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
    """Of the good borrowers. It is 1 where thinning would not pay."""
    defaults = int(np.count_nonzero(y))
    goods = len(y) - defaults
    wanted = max(_GOODS_PER_DEFAULT * defaults, _FEWEST_GOODS)
    if not defaults or wanted > _LARGEST_SHARE * goods:
        return 1.0
    return wanted / goods


@dataclass
class _Sample:
    """The positions of the rows that were drawn, and the weights that they now have."""

    at: np.ndarray
    weights: np.ndarray

    @classmethod
    def draw(
        cls, chances: np.ndarray, y: np.ndarray, weights: Weights, rng: np.random.Generator
    ) -> "_Sample":
        chances = np.where(y == 1, 1.0, chances)
        at = np.flatnonzero(rng.random(len(y)) < chances)
        return cls(at, or_ones(of_rows(weights, at), len(at)) / chances[at])


@dataclass
class Thinning:
    """One split's samples: of its training rows, and of the rows that stop a booster early."""

    training: _Sample
    watched: _Sample

    @classmethod
    def of(cls, rows: Prepared, watch: Watch, seed: int) -> "Thinning | None":
        """Only the training rows decide which of them are kept."""
        share = kept_share(rows.y)
        if share == 1:
            return None
        rng = np.random.default_rng(seed)
        odds, watched_odds = _pilot_odds(rows, watch.x, rng)
        importance = odds * _relative(rows.weights, len(odds))
        watched_importance = watched_odds * _relative(watch.weights, len(watched_odds))
        scale = _scale_for(importance[rows.y == 0], share)
        chances = _chances(scale * importance, share)
        watched_chances = _chances(scale * watched_importance, share)
        training = _Sample.draw(chances, rows.y, rows.weights, rng)
        watched = _Sample.draw(watched_chances, watch.y, watch.weights, rng)
        return cls(training, watched)

    def of_training(self, rows: Prepared) -> Prepared:
        at = self.training.at
        return Prepared(
            rows.preparation,
            rows.x[at],
            rows.y[at],
            rows.amount[at],
            rows.firm[at],
            self.training.weights,
            thinned_from=len(rows.y),
        )

    def of_watch(self, watch: Watch) -> Watch:
        at = self.watched.at
        return Watch(watch.x[at], watch.y[at], self.watched.weights)


def _pilot_odds(
    rows: Prepared, watched: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A small booster's odds of default, for the training rows and for the watched rows."""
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
    """The factor at which these rows' chances have the mean `share`."""
    from scipy.optimize import brentq

    def surplus(log_scale: float) -> float:
        return _chances(np.exp(log_scale) * importance, share).mean() - share

    # At one end every chance is the least, and at the other every chance is 1.
    lowest = np.log(_LEAST_CHANCE * share / importance.max())
    highest = -np.log(importance.min())
    return float(np.exp(brentq(surplus, lowest, highest)))
