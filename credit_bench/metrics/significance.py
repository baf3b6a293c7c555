"""Tests whether two models differ, and whether PDs match the defaults that followed."""

import numpy as np
import pandas
from scipy import special

from credit_bench.metrics.weighting import Weights, middle_shares, or_ones

_LEAST_EXPECTED = 5  # defaults in a group, the customary floor for a chi-square test
_LARGE_VARIANCE = 20  # of a count of defaults; from here on it is as good as normal
_SIMULATIONS = 9999
_BAND_WIDTH = 0.25  # in log-odds
_FARTHEST_FACTOR = 8  # standard deviations
_FACTOR_POINTS = 4001


def two_sided_p(difference: float, error: float) -> float:
    if error > 1e-12:
        return float(2 * special.ndtr(-abs(difference) / error))
    if np.isnan(error + difference):
        return float("nan")
    return 1.0 if abs(difference) < 1e-12 else 0.0


def _placements(
    y: np.ndarray, score: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives per default the share of good rows under it, and per good row of defaults above it."""
    bad = y == 1
    _, block = np.unique(score, return_inverse=True)
    goods_below = middle_shares(np.bincount(block, weights * ~bad))
    bads_below = middle_shares(np.bincount(block, weights * bad))
    return goods_below[block[bad]], 1 - bads_below[block[~bad]]


def _influences(
    y: np.ndarray, score: np.ndarray, weights: np.ndarray, period: np.ndarray | None
) -> tuple[float, np.ndarray]:
    """Gives the AUC within periods, weighted by defaults, and each row's part of its error."""
    period = np.zeros(len(y), int) if period is None else period
    placements, shares = np.zeros((2, len(y)))
    is_bad = y == 1
    for at in pandas.Series(period).groupby(period).indices.values():
        bads, goods = at[is_bad[at]], at[~is_bad[at]]
        if len(bads) and len(goods):
            placements[bads], of_goods = _placements(y[at], score[at], weights[at])
            placements[goods] = of_goods - np.average(of_goods, weights=weights[goods])
            shares[bads] = weights[bads]
            shares[goods] = weights[goods] * weights[bads].sum() / weights[goods].sum()
    if not shares.any():
        return float("nan"), shares
    shares /= shares[is_bad].sum()
    area = float(shares[is_bad] @ placements[is_bad])
    return area, shares * (placements - area * is_bad)


def _error(influences: np.ndarray, y: np.ndarray, firm: np.ndarray) -> float:
    """Gives DeLong's standard error, with each firm's rows of one class taken together."""
    variance = 0.0
    for of_class in (y == 1, y != 1):
        per_firm = np.bincount(pandas.factorize(firm[of_class])[0], influences[of_class])
        if len(per_firm) < 2:
            return float("nan")
        variance += float(per_firm @ per_firm) * len(per_firm) / (len(per_firm) - 1)
    return float(np.sqrt(variance))


def delong(
    y: np.ndarray,
    score: np.ndarray,
    other: np.ndarray,
    weights: Weights = None,
    firm: np.ndarray | None = None,
) -> dict[str, float]:
    """Gives the AUC's standard error and interval, and the paired p-value (DeLong et al. 1988)."""
    weights = or_ones(weights, len(y))
    firm = np.arange(len(y)) if firm is None else firm
    area, ours = _influences(y, score, weights, None)
    other_area, theirs = _influences(y, other, weights, None)
    se = _error(ours, y, firm)
    low, high = np.clip(area + special.ndtri([0.025, 0.975]) * se, 0, 1)
    p = two_sided_p(area - other_area, _error(ours - theirs, y, firm))
    return {"se": se, "low": float(low), "high": float(high), "p": p}


def auc_and_error(
    y: np.ndarray,
    score: np.ndarray,
    firm: np.ndarray,
    weights: Weights = None,
    period: np.ndarray | None = None,
) -> tuple[float, float]:
    """Gives the AUC and its standard error. A default is compared only within its own period."""
    area, influences = _influences(y, score, or_ones(weights, len(y)), period)
    return area, float("nan") if np.isnan(area) else _error(influences, y, firm)


def corrected_t_test(differences: np.ndarray, test_to_train: float) -> float:
    """Gives the two-sided p-value of differences per fold (Nadeau and Bengio 2003)."""
    differences = differences[np.isfinite(differences)]
    if len(differences) < 2:
        return float("nan")
    error = np.sqrt((1 / len(differences) + test_to_train) * differences.var(ddof=1))
    if error < 1e-12:
        return two_sided_p(differences.mean(), 0.0)
    return float(2 * special.stdtr(len(differences) - 1, -abs(differences.mean()) / error))


def grade_tests(rows: np.ndarray, defaults: np.ndarray, pd: np.ndarray) -> dict[str, np.ndarray]:
    """Tests each grade on one side. A small p-value says that the grade's PD is too low."""
    z = (defaults - rows * pd) / np.sqrt(rows * pd * (1 - pd))
    tail = special.betainc(np.where(defaults > 0, defaults, 1), rows - defaults + 1, pd)
    return {
        "binomial_p": np.where(defaults > 0, tail, 1.0),
        "jeffreys_p": special.betainc(defaults + 0.5, rows - defaults + 0.5, pd),
        "z_p": special.ndtr(-z),
        "z": z,
    }


def correlated_tail(rows: float, defaults: float, pd: float, correlation: float) -> float:
    """Gives the chance of so many defaults or more, if one normal factor moves all borrowers."""
    if not defaults:
        return 1.0
    # A fine grid, since for many rows the binomial tail is nearly a step in the factor.
    factor = np.linspace(-_FARTHEST_FACTOR, _FARTHEST_FACTOR, _FACTOR_POINTS)
    density = np.exp(-(factor**2) / 2)
    shifted = special.ndtri(pd) - np.sqrt(correlation) * factor
    given_factor = special.ndtr(shifted / np.sqrt(1 - correlation))
    tails = special.betainc(defaults, rows - defaults + 1, given_factor)
    return float(np.average(tails, weights=density))


def hosmer_lemeshow(z: np.ndarray) -> float:
    """Gives the p-value of Hosmer and Lemeshow's test, for a large sample.

    The PDs were not fitted on these rows, so no degrees of freedom are lost.
    """
    return float(special.chdtrc(len(z), np.sum(z**2)))


def hosmer_lemeshow_of_grades(rows: np.ndarray, defaults: np.ndarray, pd: np.ndarray) -> float:
    """Gives the p-value over all grades, for a sample of any size.

    One default in a grade that expects a tenth of one would decide the sum, so sparse grades join
    their neighbours. Where counts are still small, the statistic's distribution is simulated.
    """
    group = _filled_groups(rows * np.minimum(pd, 1 - pd))
    sizes = np.bincount(group, rows)
    expected = np.bincount(group, rows * pd)
    variance = expected * (1 - expected / sizes)

    def statistic(counts: np.ndarray) -> np.ndarray:
        return ((counts - expected) ** 2 / variance).sum(axis=-1)

    observed = np.bincount(group, defaults)
    if variance.min() >= _LARGE_VARIANCE:
        return hosmer_lemeshow((observed - expected) / np.sqrt(variance))
    simulated = _simulated_defaults(sizes, expected / sizes)
    return _share_as_large(statistic(simulated), statistic(observed))


def _filled_groups(expected: np.ndarray) -> np.ndarray:
    """Numbers the grades so that adjacent ones share a group until it expects enough defaults."""
    group = np.zeros(len(expected), int)
    number = 0
    gathered = 0.0
    for grade, count in enumerate(expected):
        group[grade] = number
        gathered += count
        if gathered >= _LEAST_EXPECTED:
            number += 1
            gathered = 0.0
    return np.minimum(group, max(number - 1, 0))  # what is left over joins the last full group


def _simulated_defaults(rows: np.ndarray, pd: np.ndarray) -> np.ndarray:
    whole = np.ceil(rows - 1e-9).clip(1).astype(int)  # weighted rows count as a fractional number
    return np.random.default_rng(0).binomial(whole, pd * rows / whole, (_SIMULATIONS, len(rows)))


def _share_as_large(simulated: np.ndarray, observed: np.ndarray | float) -> float:
    return float(((simulated >= observed * (1 - 1e-9)).sum() + 1) / (len(simulated) + 1))


def spiegelhalter(y: np.ndarray, pd: np.ndarray) -> float:
    """Gives the two-sided p-value of the Brier score's excess.

    With few expected defaults it is simulated.
    """
    weight = 1 - 2 * pd
    excess = np.sum((y - pd) * weight)
    if np.sum(pd * (1 - pd)) >= _LARGE_VARIANCE:
        return two_sided_p(excess, np.sqrt(np.sum(weight**2 * pd * (1 - pd))))
    # Rows with PDs this close are drawn as one binomial count.
    band = np.unique(np.round(special.logit(pd) / _BAND_WIDTH), return_inverse=True)[1]
    rows = np.bincount(band)
    mean_pd = np.bincount(band, pd) / rows
    counts = np.vstack([np.bincount(band, y), _simulated_defaults(rows, mean_pd)])
    observed, *simulated = np.abs((counts - rows * mean_pd) @ (1 - 2 * mean_pd))
    return _share_as_large(np.array(simulated), observed)


def herfindahl(counts: np.ndarray) -> float:
    """Gives the sum of squared shares, which is 1 if one grade holds everyone."""
    return float(np.sum((counts / counts.sum()) ** 2))


def psi(base: np.ndarray, target: np.ndarray) -> float:
    """Gives the population stability index of two sets of counts.

    A bin empty on one side counts half a row there.
    """
    used = (base > 0) | (target > 0)
    before = np.maximum(base[used], 0.5) / base.sum()
    after = np.maximum(target[used], 0.5) / target.sum()
    return float(np.sum((before - after) * np.log(before / after)))
