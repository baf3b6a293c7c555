"""Maps one column, a number or a category, by what was learnt from its training values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit, ndtri

from credit_bench.features.binning import RARE, bin_edges, monotone_bins
from credit_bench.metrics.weighting import (
    Weights,
    distinct_counts,
    in_rare_rows,
    mean,
    middle_shares,
    of_rows,
    or_ones,
    quantiles,
)

_MOST_DUMMIES = 30
_PRIOR_DEFAULTS = 5  # a level's rate is shrunk as if it had this many average defaults more
_PARTS = 5  # of the firms, for the cross-fitted code
_CERTAIN = 1e-6
Code = Callable[[np.ndarray], np.ndarray]
_KNOTS = 1024
_LEVELS = 256  # of the uniform and copula codes
LARGEST = 1e30  # learners work in single precision


def slots(values: np.ndarray) -> np.ndarray:
    """Numbers a category's values: missing is slot 0, unseen is slot 1, and the levels follow."""
    return np.where(np.isnan(values), -2, values).astype(np.intp) + 2


@dataclass
class Lookup:
    """Encodes a category by `table`, which has one row per slot and one column per name."""

    table: np.ndarray
    names: list[str]
    uses_labels: bool = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.table[slots(values)]


def fit_category(
    name: str,
    levels: list[str],
    values: np.ndarray,
    y: np.ndarray,
    by_rate: bool,
    weights: Weights = None,
) -> Lookup:
    """Fits one 0/1 column per common level, or for many levels one column of their risk."""
    slot = slots(values)
    words = ["(missing)", "(unseen)", *levels]
    counts = np.bincount(slot, minlength=len(words))
    fewest_rows = min(RARE, max(len(y) // 20, 2))  # a very small table has a lower bar
    common = np.flatnonzero(counts >= fewest_rows)
    all_are_rare = len(common) < 2 and np.count_nonzero(counts) > _MOST_DUMMIES
    if by_rate or len(common) > _MOST_DUMMIES or all_are_rare:
        return Lookup(_risk(slot, y, len(words), weights)[:, None], [name], uses_labels=True)
    reference = counts.argmax()
    common = common[common != reference]
    table = np.arange(len(words))[:, None] == common
    names = [f"{name} = {words[position]}" for position in common]
    other = ~table.any(axis=1)
    other[reference] = False
    if counts[other].sum() >= RARE:
        table = np.column_stack([table, other])
        names.append(f"{name} = (other)")
    return Lookup(table.astype(np.float32), names)


def _risk(slot: np.ndarray, y: np.ndarray, size: int, weights: Weights) -> np.ndarray:
    """Gives each level's shrunken log-odds of default, or of a worse grade, against the average."""
    share = y / max(y.max(), 1)
    weights = or_ones(in_rare_rows(weights, y), len(y))
    rate = float(np.clip(mean(share, weights), _CERTAIN, 1 - _CERTAIN))
    added = _PRIOR_DEFAULTS / min(rate, 1 - rate)
    defaults = np.bincount(slot, share * weights, size) + added * rate
    rows = np.bincount(slot, weights, size) + added
    return logit(defaults / rows) - logit(rate)


def cross_fitted_risk(
    values: np.ndarray, y: np.ndarray, firm: np.ndarray, weights: Weights = None
) -> np.ndarray:
    """Gives the code for training rows, from other firms' labels only.

    With its own label in it, a model would overfit.
    """
    slot = slots(values)
    risk = np.zeros(len(y))
    part = np.unique(firm, return_inverse=True)[1] % _PARTS
    for number in range(_PARTS):
        own = part == number
        if not own.all():
            per_level = _risk(slot[~own], y[~own], slot.max() + 1, of_rows(weights, ~own))
            risk[own] = per_level[slot[own]]
    return risk


@dataclass
class Curve:
    """Encodes a number by straight lines between knots, and is flat past the ends."""

    knots: np.ndarray
    values: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(x), np.nan, np.interp(x, self.knots, self.values))


@dataclass
class Steps:
    """Encodes a number by one value per bin."""

    edges: np.ndarray
    values: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(x), np.nan, self.values[np.searchsorted(self.edges, x)])


@dataclass
class Scale:
    """Centres and scales, after a signed logarithm or before a logistic curve if asked."""

    centre: float = 0.0
    spread: float = 1.0
    shape: str = "none"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, -LARGEST, LARGEST)
        if self.shape == "log":
            x = np.sign(x) * np.log1p(np.abs(x))
        z = (x - self.centre) / self.spread
        return expit(z) if self.shape == "logistic" else z


def rank_gauss(known: np.ndarray, weights: Weights = None) -> Curve:
    """Fits the curve from values to the normal scores of their mid-ranks.

    The knots are evenly spaced in the score, so the tails keep their detail.
    """
    levels, counts = distinct_counts(known, weights)
    scores = ndtri(middle_shares(counts))
    if len(levels) > _KNOTS:
        above = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS))
        kept = np.unique(np.r_[above, np.maximum(above - 1, 0)])
        levels = levels[kept]
        scores = scores[kept]
    return Curve(levels, scores)


def _levels(known: np.ndarray, weights: Weights, gaussian: bool) -> Steps:
    edges = bin_edges(known, _LEVELS, weights)
    shares = middle_shares(np.bincount(np.searchsorted(edges, known), weights))
    return Steps(edges, ndtri(shares) if gaussian else shares)


def _standard(known: np.ndarray, weights: Weights, shape: str = "none") -> Scale:
    values = Scale(shape=shape)(known)
    centre = mean(values, weights)
    spread = float(np.sqrt(mean((values - centre) ** 2, weights)))
    return Scale(centre, spread or 1.0, shape)


def _logistic(known: np.ndarray, weights: Weights) -> Scale:
    low, middle, high = quantiles(known, [0.25, 0.5, 0.75], weights)
    spread = (high - low) / (2 * np.log(3))  # puts the quartiles at 0.25 and 0.75
    return Scale(float(middle), float(spread or _standard(known, weights).spread), "logistic")


def _winsorise(known: np.ndarray, weights: Weights) -> Curve:
    ends = quantiles(known, [0.01, 0.99], weights)
    scale = _standard(np.clip(known, ends[0], ends[1]), weights)
    return Curve(ends, scale(ends))


def _as_it_is(known: np.ndarray) -> Scale:
    """Maps a column of two values to 0 and 1, as LightGBM's extra trees never split 36 from 60."""
    low = known.min()
    high = known.max()
    if low < high and ((known == low) | (known == high)).all():
        return Scale(float(low), float(high - low))
    return Scale()


_ENCODERS: dict[str, Callable[[np.ndarray, Weights], Code]] = {
    "rank_gauss": rank_gauss,
    "uniform": partial(_levels, gaussian=False),
    "copula": partial(_levels, gaussian=True),
    "logistic": _logistic,
    "winsorise": _winsorise,
    "log": partial(_standard, shape="log"),
    "standard": _standard,
    "none": lambda known, weights: Scale(),
    "flags": lambda known, weights: _as_it_is(known),
}


def fit_encoder(
    name: str, values: np.ndarray, y: np.ndarray, direction: int = 0, weights: Weights = None
) -> Code:
    """Fits the encoder of this name to a number's training values."""
    if name == "woe":
        bins = monotone_bins(values, y, direction=direction, weights=weights)
        bins.woe = -bins.woe  # as a feature it rises with risk
        return bins
    known = ~np.isnan(values)
    if not known.any():
        return Scale()
    return _ENCODERS[name](values[known], of_rows(weights, known))


def slope_of(code: Code) -> float:
    """Gives how far a straight code moves per unit of its variable, and NaN for any other code."""
    if isinstance(code, Scale) and code.shape == "none":
        return 1 / code.spread
    if isinstance(code, Curve) and len(code.knots) == 2 and code.knots[0] < code.knots[1]:
        return float(np.diff(code.values)[0] / np.diff(code.knots)[0])
    return np.nan
