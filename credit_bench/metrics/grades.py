"""Measures one probability per ordered grade (Rosciano 2025), and rank graduation."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from credit_bench.errors import InputError
from credit_bench.metrics.binary import checked_weights, finite
from credit_bench.metrics.folds import weighted_mean
from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.weighting import Weights, of_rows, or_ones, rank_shares

_FLOOR = 1e-4  # probabilities sum to one, so one eigenvalue is always zero


def whitening(reference: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Gives the ZCA-cor matrix W of training probabilities; a row p whitens to W·p."""
    covariance = np.cov(reference, rowvar=False, aweights=weights)
    variance = np.diag(covariance)
    # A constant column correlates with nothing.
    spread = np.sqrt(np.where(variance > 1e-24, variance, np.inf))
    correlation = covariance / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    inverse_root = (vectors / np.sqrt(np.maximum(values, _FLOOR))) @ vectors.T
    return inverse_root / np.sqrt(np.maximum(variance, _FLOOR))


def whiten(probabilities: np.ndarray, reference: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Gives the probabilities under the whitening of `reference`, whose rows have these weights."""
    # einsum treats every row alike, where BLAS may round equal rows apart and so break their tie.
    return np.einsum("nk,jk->nj", probabilities, whitening(reference, weights))


def pooled_ranks(whitened: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Gives whitened values as ranks over all grades together, on a scale of 0 to 1."""
    per_cell = np.repeat(or_ones(weights, len(whitened)), whitened.shape[1])
    half_a_rank = 0.5 / max(per_cell.sum(), whitened.size)  # ranks count from 1
    return rank_shares(whitened.ravel(), per_cell).reshape(whitened.shape) + half_a_rank


def weights_of_grades(whitened: np.ndarray, weights: Weights, ranked: bool = False) -> np.ndarray:
    """Gives the Gini weights, from probabilities that are whitened already."""
    if ranked:
        whitened = pooled_ranks(whitened, weights)
    means = np.abs(np.average(whitened, axis=0, weights=weights))
    return means / means.sum()


def mid_ranks(values: np.ndarray) -> np.ndarray:
    """Gives ranks from 1, where tied values share their mean rank."""
    return pd.Series(values).rank().to_numpy()


def gini_weights(
    probabilities: ArrayLike,
    reference: ArrayLike | None = None,
    ranked: bool = False,
    *,
    sample_weight: ArrayLike | None = None,
) -> np.ndarray:
    """Weigh the grades as Rosciano (2025) does: by their absolute whitened means.

    Parameters
    ----------
    probabilities : array-like of shape (rows, grades)
        One probability per grade.
    reference : array-like of shape (rows, grades), optional
        Training probabilities, which the whitening is learnt from. By default `probabilities`.
    ranked : bool, default=False
        Take the means of ranks that are pooled over all grades.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    ndarray of shape (grades,)
        Weights that add up to 1.

    Examples
    --------
    >>> gini_weights([[0.9, 0.1], [0.1, 0.9]]).round(2).tolist()
    [0.5, 0.5]
    """
    scored = finite(probabilities, "probabilities", ndim=2)
    training = scored if reference is None else finite(reference, "reference", ndim=2)
    if training.shape[1] != scored.shape[1] or min(training.shape) < 2:
        raise InputError(
            "probabilities and reference need the same columns, one per grade, and two rows or "
            "more."
        )
    weights = checked_weights(sample_weight, scored, two_classes=False)
    whitened = whiten(scored, training, weights if reference is None else None)
    return weights_of_grades(whitened, weights, ranked)


def gini_auc(
    y: ArrayLike,
    probabilities: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Average the AUCs of each grade against the rest, under the Gini weights.

    Parameters
    ----------
    y : array-like of shape (rows,)
        The true grades, counted from 0.
    probabilities : array-like of shape (rows, grades)
        One probability per grade.
    reference : array-like of shape (rows, grades), optional
        Training probabilities, as for `gini_weights`.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        0.5 for chance, and 1 for a perfect model.

    Examples
    --------
    >>> gini_auc([0, 1, 2], [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]])
    1.0
    """
    grades = finite(y, "y")
    scored = finite(probabilities, "probabilities", len(grades), ndim=2)
    if not np.isin(grades, np.arange(scored.shape[1])).all() or grades.min() == grades.max():
        raise InputError(
            f"y must hold two or more of the column numbers 0 to {scored.shape[1] - 1}. Recode it "
            "first."
        )
    weights = checked_weights(sample_weight, grades)
    rankings = [Ranking(grades == k, column, weights=weights) for k, column in enumerate(scored.T)]
    aucs = np.array([ranking.point()["auc"] for ranking in rankings])
    return float(weighted_mean(aucs, gini_weights(scored, reference, sample_weight=weights)))


def rga(y: ArrayLike, score: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Measure rank graduation accuracy (Giudici and Raffinetti 2025).

    It is the AUC for any ordered target.

    Parameters
    ----------
    y : array-like of shape (rows,)
        The target, as numbers.
    score : array-like of shape (rows,)
        Higher where `y` is expected to be higher.
    sample_weight : array-like of shape (rows,), optional
        How many borrowers each row stands for.

    Returns
    -------
    float
        0.5 for chance, and 1 where the score has the order of `y`.

    Examples
    --------
    >>> rga([1.0, 2.0, 5.0], [0.1, 0.2, 0.3])
    1.0
    """
    target = finite(y, "y")
    if target.min() == target.max():
        raise InputError("y is constant, so it has no order to reproduce.")
    scores = finite(score, "score", len(target))
    weights = or_ones(checked_weights(sample_weight, target), len(target))
    centred = weights * (target - np.average(target, weights=weights))
    # The order of y itself gives the best sum, and its reverse gives minus that.
    best = rank_shares(target, weights) @ centred
    return float(0.5 + rank_shares(scores, weights) @ centred / best / 2)


def mahalanobis(y: np.ndarray, whitened: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Gives distances between the grades' mean rows, or NaN for an absent grade.

    They are measured under the pooled covariance within grades.
    """
    grades = whitened.shape[1]
    means = np.full((grades, grades), np.nan)
    for grade in np.unique(y):
        means[grade] = np.average(whitened[y == grade], 0, of_rows(weights, y == grade))
    residuals = whitened - means[y]
    weights = or_ones(weights, len(y))
    freedom = max(len(y) - len(np.unique(y)), 1)
    pooled = (residuals.T * weights / weights.mean()) @ residuals / freedom
    gaps = means[:, None] - means[None]
    inverse = np.linalg.pinv(np.round(pooled, 12), rcond=1e-8, hermitian=True)
    return np.sqrt(np.maximum(np.einsum("abi,ij,abj->ab", gaps, inverse, gaps), 0))


class GradeAucs:
    """Works out the AUCs of one model's grade probabilities, for any number of bootstrap draws."""

    def __init__(
        self,
        y: np.ndarray,
        probabilities: np.ndarray,
        whitened: np.ndarray,
        firm: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        grades = probabilities.shape[1]
        self._firm = firm
        self._weights = weights
        self._whitened = whitened
        self._plain = [
            Ranking(y == k, probabilities[:, k], None, firm, weights) for k in range(grades)
        ]
        self._white = [Ranking(y == k, whitened[:, k], None, firm, weights) for k in range(grades)]
        truth = np.eye(grades)[y]
        self._micro = Ranking(
            truth.ravel(), probabilities.ravel(), None, firm.repeat(grades), weights.repeat(grades)
        )
        self._pairs = []
        for grade, other in permutations(np.unique(y), 2):
            rows = (y == grade) | (y == other)
            score = probabilities[rows, grade]
            self._pairs.append(Ranking(y[rows] == grade, score, None, firm[rows], weights[rows]))

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        """Gives each metric for each row of `counts`, which says how often each firm counts."""

        def aucs(rankings: list[Ranking]) -> np.ndarray:
            found = [ranking.draws(counts)["auc"] for ranking in rankings]
            return np.reshape(found, (-1, len(counts)))

        rows = counts[:, self._firm] * self._weights
        weights = np.abs(rows @ self._whitened).T
        plain = aucs(self._plain)
        pairs = aucs(self._pairs)
        return {
            "rows": rows.sum(axis=1),
            "macro_auc": weighted_mean(plain, np.ones_like(plain)),
            "micro_auc": self._micro.draws(counts)["auc"],
            "hand_till": weighted_mean(pairs, np.ones_like(pairs)),
            "gini_auc": weighted_mean(plain, weights),
            "gini_auc_whitened": weighted_mean(aucs(self._white), weights),
        }


@dataclass
class GradeAgreement:
    """Works out the log loss and the metrics of the likeliest grade, which need no folds."""

    y: np.ndarray
    probabilities: np.ndarray
    whitened: np.ndarray
    firm: np.ndarray
    weights: np.ndarray

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        """Gives each metric for each row of `counts`, which says how often each firm counts."""
        grades = self.probabilities.shape[1]
        cell = self.y * grades + self.probabilities.argmax(axis=1)
        loss = -np.log(np.clip(self.probabilities[np.arange(len(self.y)), self.y], 1e-15, 1))
        rows = counts[:, self.firm] * self.weights
        totals = rows.sum(axis=1)
        cells = np.array([np.bincount(cell, row, grades**2) for row in rows])
        with np.errstate(invalid="ignore", divide="ignore"):
            confusion = (cells / totals[:, None]).reshape(-1, grades, grades)
            weights = np.abs(rows @ self.whitened)
            return {"log_loss": rows @ loss / totals} | _agreement(confusion, weights)


def agreement(confusion: np.ndarray) -> dict[str, float]:
    """Measures how near the predicted grades are, from the shares of true by predicted grade."""
    with np.errstate(invalid="ignore", divide="ignore"):
        figures = _agreement(confusion[None], np.ones((1, len(confusion))))
    return {key: float(figures[key][0]) for key in ("accuracy", "within_one_notch", "kappa")}


def _agreement(confusion: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Measures the predicted grade, from shares of draws by true grade by predicted grade."""
    hits = np.einsum("dkk->dk", confusion)
    actual = confusion.sum(axis=2)
    predicted = confusion.sum(axis=1)
    grades = np.arange(hits.shape[1])
    notches = np.abs(grades[:, None] - grades)
    by_chance = np.einsum("da,db,ab->d", actual, predicted, notches**2)
    weights = np.where(actual > 0, weights, 0)

    def over_grades(values: np.ndarray) -> np.ndarray:
        return weighted_mean(values.T, weights.T)

    return {
        "accuracy": hits.sum(axis=1),
        "within_one_notch": (confusion * (notches <= 1)).sum(axis=(1, 2)),
        "kappa": 1 - (confusion * notches**2).sum(axis=(1, 2)) / by_chance,
        "gini_accuracy": over_grades(1 - actual - predicted + 2 * hits),
        "gini_precision": over_grades(np.nan_to_num(hits / predicted)),
        "gini_recall": over_grades(hits / actual),
        "gini_f1": over_grades(2 * hits / (actual + predicted)),
    }
