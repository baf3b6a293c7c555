"""Balances the classes of training rows. Unlike imbalanced-learn's, these take missing values and categories."""

import warnings

import numpy as np

from credit_bench.features.encoders import rank_gauss
from credit_bench.features.selection import normal_scores

_NEIGHBOURS = 5


def resample(
    method: str, x: np.ndarray, y: np.ndarray, categorical: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The new rows, and for each the real row whose label, amount and categories it has."""
    rng = np.random.default_rng(seed)
    few, many = sorted((np.flatnonzero(y == 1), np.flatnonzero(y == 0)), key=len)
    if method == "undersample":
        source = np.sort(np.r_[few, rng.choice(many, len(few), replace=False)])
        return x[source], source
    wanted = len(many) - len(few)
    if method == "oversample" or len(few) < 2:
        parents = rng.choice(few, wanted)
        made = x[parents]
    else:
        made, parents = (_smote if method == "smote" else _robrose)(x, few, categorical, wanted, rng)
    return np.vstack([x, made]), np.r_[np.arange(len(x)), parents]


def nearest_others(points: np.ndarray, neighbours: int = _NEIGHBOURS) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors

    return NearestNeighbors(n_neighbors=min(neighbours, len(points) - 1)).fit(points).kneighbors(return_distance=False)


def _smote(
    x: np.ndarray, few: np.ndarray, categorical: np.ndarray, wanted: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Chawla et al. (2002). Categories and blanks come from the nearer parent."""
    flags = [column[:, None] == np.unique(column)[:50] for column in np.nan_to_num(x[few][:, categorical], nan=-2).T]
    near = nearest_others(np.column_stack([normal_scores(x[:, ~categorical])[few], *flags]))
    start = rng.integers(len(few), size=wanted)
    end, step = near[start, rng.integers(near.shape[1], size=wanted)], rng.random(wanted)
    parents = few[np.where(step < 0.5, start, end)]
    between = x[few[start]] + step[:, None] * (x[few[end]] - x[few[start]])
    return np.where(categorical | np.isnan(between), x[parents], between), parents


def _robrose(
    x: np.ndarray, few: np.ndarray, categorical: np.ndarray, wanted: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Noise around the defaults that are no outliers. It is drawn in normal scores, as ratios have wild tails."""
    columns = [j for j in np.flatnonzero(~categorical) if len(np.unique(x[few, j][~np.isnan(x[few, j])])) > 2]
    if not columns:
        parents = rng.choice(few, wanted)
        return x[parents], parents
    scores = normal_scores(x[:, columns])[few]
    covariance, usual = _robust_spread(scores, rng)
    chosen = rng.choice(np.flatnonzero(usual), wanted)
    width = 0.5 * (4 / ((len(columns) + 2) * usual.sum())) ** (1 / (len(columns) + 4))
    noisy = scores[chosen] + width * rng.multivariate_normal(np.zeros(len(columns)), covariance, wanted, method="eigh")
    made = x[few[chosen]]
    for j, column in zip(columns, noisy.T, strict=True):
        curve = rank_gauss(x[~np.isnan(x[:, j]), j])
        made[:, j] = np.where(np.isnan(made[:, j]), np.nan, np.interp(column, curve.values, curve.knots))
    return made, few[chosen]


def _robust_spread(scores: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import chdtri
    from sklearn.covariance import LedoitWolf, MinCovDet

    sample = rng.permutation(scores)[:500]
    sample += rng.normal(0, 1e-3, sample.shape)  # tied values would make the determinant zero
    enough = len(sample) > 2 * sample.shape[1]  # the minimum covariance determinant needs that many
    with warnings.catch_warnings(action="ignore"):
        fitted = (MinCovDet(support_fraction=0.9, random_state=0) if enough else LedoitWolf()).fit(sample)
    distance = fitted.mahalanobis(scores)
    return fitted.covariance_, distance <= max(chdtri(scores.shape[1], 0.001), np.median(distance))
