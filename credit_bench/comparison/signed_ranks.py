"""Tests of models over many data sets (Demšar 2006; Benavoli et al. 2017)."""

import numpy as np
import pandas as pd
from scipy import stats

from credit_bench.comparison.ties import LEVEL

_POSTERIOR_DRAWS = 50_000
_PRIOR_WEIGHT = 0.5  # of one made-up data set on which the two models are equal


def friedman_p(ranks: pd.DataFrame) -> float:
    """This form of the statistic allows for ties.

    SciPy's needs three models, and we may have two.
    """
    data_sets, models = ranks.shape
    centred = ranks - (models + 1) / 2
    spread = (centred**2).to_numpy().sum()
    if not spread:
        return 1.0
    statistic = (models - 1) * data_sets**2 * (centred.mean() ** 2).sum() / spread
    return float(stats.chi2.sf(statistic, models - 1))


def critical_difference(data_sets: int, models: int) -> float:
    """Nemenyi's: mean ranks that are nearer than this cannot be told apart."""
    quantile = stats.studentized_range.ppf(1 - LEVEL, models, np.inf)
    return float(quantile * np.sqrt(models * (models + 1) / (12 * data_sets)))


def wilcoxon_p(gaps: np.ndarray) -> float:
    return float(stats.wilcoxon(gaps).pvalue) if gaps.any() else 1.0


def signed_rank_sum(gains: np.ndarray) -> float:
    """The ranks of the gains less those of the losses. Its sign is the side that Wilcoxon tests."""
    differing = gains[gains != 0]
    return float(np.sign(differing) @ stats.rankdata(np.abs(differing)))


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    raised = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(raised, 1)[np.argsort(order)]


def fewest_data_sets(comparisons: int) -> int:
    """With fewer, a model that wins on every one still fails Wilcoxon's test with Holm's."""
    return int(np.log2(2 * comparisons / LEVEL)) + 1


def bayesian_signed_rank(gains: np.ndarray, negligible: float) -> tuple[float, float, float]:
    """The chances that a model is better, about equal and worse.

    baycomp gives the same, in a Python loop over the draws that is slower.
    """
    if not gains.any():
        return 0.0, 1.0, 0.0
    gains = np.r_[0, gains]
    pair_means = (gains[:, None] + gains) / 2
    prior = np.r_[_PRIOR_WEIGHT, np.ones(len(gains) - 1)]
    weights = np.random.default_rng(0).dirichlet(prior, _POSTERIOR_DRAWS)
    above, below = (
        (weights @ np.heaviside(side * pair_means - negligible, 0.5) * weights).sum(axis=1)
        for side in (1, -1)
    )
    equal = 1 - above - below
    likeliest = np.bincount(np.argmax([above, equal, below], axis=0), minlength=3)
    better, alike, worse = likeliest / _POSTERIOR_DRAWS
    return better, alike, worse
