"""The AUC that the reference would have had in a period's circumstances.

An AUC falls without any fault of the model where the riskiest borrowers have no outcome, because
they were refused, and in a year with many defaults.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from credit_bench.metrics.probabilities import uncertain
from credit_bench.scoring.development import Bands, Ranking
from credit_bench.validation.yardstick import Allowance

_SHIFTS = np.linspace(-3, 3, 121)  # of the probit of the PDs, from any good year to any bad one


def allowance(reference: Bands | None, period: Bands) -> Allowance:
    if reference is None:
        return Allowance()
    all_goods, all_defaults = np.array(reference.goods), np.array(reference.defaults)
    ends = _ends(reference)
    kept = np.divide(
        _known_between(period, ends),
        _known_between(reference, ends),
        out=np.zeros(len(all_goods)),
        where=all_goods + all_defaults > 0,
    )
    kept = np.minimum(kept / (np.median(kept[: len(kept) // 3 + 1]) or 1), 1)
    goods, defaults = kept * all_goods, kept * all_defaults
    if not (goods.any() and defaults.any()):
        return Allowance()
    auc, variance = _auc_and_variance(all_goods, all_defaults)
    auc_of_part, variance_of_part = _auc_and_variance(goods, defaults)
    rate = sum(period.defaults) / (sum(period.defaults) + sum(period.goods))
    expected = auc_of_part - _fall_at_rate(goods, defaults, np.array(reference.pds), rate)
    error_factor = np.sqrt(variance_of_part / variance) if variance else 1.0
    return Allowance(max(auc - expected, 0.0), max(error_factor, 1.0))


def of_part(whole: Ranking, bands: Bands, part: Bands) -> Ranking:
    """The AUC and its error where only some of the bands are kept."""
    auc, variance = _auc_and_variance(np.array(bands.goods), np.array(bands.defaults))
    own_auc, own_variance = _auc_and_variance(np.array(part.goods), np.array(part.defaults))
    return Ranking(
        value=whole.value and whole.value - auc + own_auc,
        error=(whole.error or 0) * np.sqrt(own_variance / (variance or 1)),
        firms=round(whole.firms * sum(part.defaults) / sum(bands.defaults)),
    )


def _ends(bands: Bands) -> np.ndarray:
    """Of the bands, as shares of the borrowers from the safest on."""
    return np.r_[0, np.cumsum(bands.borrowers)] / sum(bands.borrowers)


def _known_between(bands: Bands, ends: np.ndarray) -> np.ndarray:
    known = np.r_[0, np.cumsum(np.add(bands.goods, bands.defaults))] / sum(bands.borrowers)
    return np.diff(np.interp(ends, _ends(bands), known))


def _fall_at_rate(goods: np.ndarray, defaults: np.ndarray, pds: np.ndarray, rate: float) -> float:
    """What the AUC loses if one common factor raises the default rate to `rate`.

    It follows from the PDs, since the few defaults of the safe bands would make it noisy.
    """
    borrowers = goods + defaults
    chances = ndtr(ndtri(uncertain(pds)) + _SHIFTS[:, None])
    rates = chances @ borrowers / borrowers.sum()
    own_rate = defaults.sum() / borrowers.sum()
    then, now = (
        ndtr(ndtri(uncertain(pds)) + shift)
        for shift in np.interp([own_rate, max(rate, own_rate)], rates, _SHIFTS)
    )
    before, after = (
        _auc_and_variance(borrowers * (1 - each), borrowers * each)[0] for each in (then, now)
    )
    return before - after


def _auc_and_variance(goods: np.ndarray, defaults: np.ndarray) -> tuple[float, float]:
    """The variance is that which the defaults cause, which is nearly all of it."""
    safer = (goods.cumsum() - goods / 2) / (goods.sum() or 1)
    auc = np.average(safer, weights=defaults)
    return float(auc), float(np.average((safer - auc) ** 2, weights=defaults) / defaults.sum())
