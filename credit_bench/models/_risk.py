"""Fits stage one of RCS (Kanmaz 2023): many PD models, each on a balanced sub-sample."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from credit_bench.features.binning import quantile_edges
from credit_bench.features.logit import LEAST_RIDGE, deviance, fit_logit, with_intercept
from credit_bench.metrics.curves import sweep
from credit_bench.metrics.weighting import ENOUGH_ROWS, Weights, of_rows, or_ones, within_classes
from credit_bench.models._base import BinaryClassifier, centre_and_spread, generator, weighted_rows
from credit_bench.models._graphs import GraphModel
from credit_bench.models._networks import standardised
from credit_bench.models.protocols import Risk

_MODELS = {"logit": 100, "gnn": 10, "gat": 10}
_GRAPH_ROWS = 3000  # of a graph network's sub-sample

_BLOCK = 8192  # rows that all sub-models score at once


def sub_samples(
    y: np.ndarray,
    amount: np.ndarray | None,
    ratio: float,
    most: int | None,
    rng: np.random.Generator,
    weights: Weights = None,
) -> Iterator[np.ndarray]:
    """Yields all defaults and `ratio` times as many others, with amounts like all applicants'."""
    bads = np.flatnonzero(y)
    goods = np.flatnonzero(1 - y)
    bad_count = min(len(bads), int(most / (1 + ratio))) if most else len(bads)
    good_count = int(np.clip(round(ratio * bad_count), 1, len(goods)))
    known = np.zeros(len(y)) if amount is None else np.nan_to_num(amount)
    band = np.searchsorted(quantile_edges(known, 10, weights), known)
    weights = or_ones(weights, len(y))
    everyone = np.bincount(band, weights)[band[goods]]
    acceptance = everyone / np.bincount(band, weights * (1 - y))[band[goods]]
    acceptance /= acceptance.max()
    proposals = min(len(goods), int(2 * good_count / acceptance.mean()) + 20)
    while True:
        proposed = rng.choice(len(goods), proposals, replace=False)
        rejected = rng.random(proposals) > acceptance[proposed]
        accepted_first = proposed[np.argsort(rejected, kind="stable")]
        yield np.r_[rng.choice(bads, bad_count, replace=False), goods[accepted_first[:good_count]]]


def best_g_mean(y: np.ndarray, pds: np.ndarray, weights: Weights = None) -> tuple[float, float]:
    """Gives the highest G-mean, and the lowest PD that is refused there."""
    cuts = sweep(y, pds, weights=weights)
    best = int(cuts.g_mean.argmax())
    return float(cuts.g_mean[best]), float(cuts.cutoff[max(best - 1, 0)])


@dataclass(eq=False, repr=False)
class BaggedRiskClassifier(BinaryClassifier):
    """Takes the median PD of many sub-models, each fitted on a balanced sub-sample (Kanmaz 2023).

    Parameters
    ----------
    source : {"logit", "gnn", "gat"}, default="logit"
        The kind of sub-model. The graph networks need the `neural` extra, and store training rows.
    n_models : int, optional
        How many sub-models. By default 100 logits, or 10 graph networks.
    class_ratio : float, default=1.0
        Non-defaults per default in each sub-sample.
    neighbours : int, default=10
        Of a row, in the graph networks.
    ridge : float, default=1.0
        The penalty on the standardised slopes of the logits.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    logits_ : ndarray of shape (n_models, 1 + features)
        The coefficients of the logits, where those are the source.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(500, 1))
    >>> BaggedRiskClassifier(random_state=0).fit(x, x[:, 0] > 1.5).predict([[0], [3]]).tolist()
    [False, True]
    """

    source: str = "logit"
    n_models: int | None = None
    class_ratio: float = 1.0
    neighbours: int = 10
    ridge: float = 1.0
    random_state: Any = None

    def fit(  # type: ignore[override]
        self,
        X: ArrayLike,
        y: ArrayLike,
        amount: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.
        y : array-like of shape (rows,)
            Their labels.
        amount : array-like of shape (rows,), optional
            What each borrower is lent. Sub-samples then follow its distribution.
        sample_weight : array-like of shape (rows,), optional
            How many borrowers each row stands for.

        Returns
        -------
        self
            The fitted model.
        """
        x, flags = self._training(X, y)
        amounts = None if amount is None else np.asarray(amount, float)
        has_wrong_amounts = amounts is not None and amounts.shape != flags.shape
        if self.source not in _MODELS or self.class_ratio <= 0 or has_wrong_amounts:
            raise ValueError(
                "source must be logit, gnn or gat, class_ratio above 0, and amount one value per "
                "row."
            )
        kept, weights = weighted_rows(sample_weight, flags)
        x = x[kept]
        flags = flags[kept]
        self.centre_, self.spread_ = centre_and_spread(x, weights)
        rng = generator(self.random_state)
        most = None if self.source == "logit" else _GRAPH_ROWS
        draws = sub_samples(flags, of_rows(amounts, kept), self.class_ratio, most, rng, weights)
        z = np.ascontiguousarray(standardised(x, self.centre_, self.spread_))
        counts = within_classes(or_ones(weights, len(x)), flags)  # the sub-samples stay balanced
        fitted = [
            self._sub_model(z[rows], flags[rows], counts[rows], rng)
            for rows in islice(draws, self.n_models or _MODELS[self.source])
        ]
        if self.source == "logit":
            self.logits_ = np.array(fitted)
        else:
            self.graphs_ = fitted
        return self

    def _sub_model(
        self, z: np.ndarray, y: np.ndarray, counts: np.ndarray, rng: np.random.Generator
    ) -> Any:
        if self.source == "logit":
            return fit_logit(with_intercept(z), y, max(self.ridge, LEAST_RIDGE), counts)
        return GraphModel(self.source, z, y, counts, self.neighbours, rng)

    def _members(self, x: np.ndarray) -> np.ndarray:
        """Gives one row of PDs per sub-model."""
        z = standardised(x, self.centre_, self.spread_)
        if self.source == "logit":
            return expit(self.logits_ @ with_intercept(z).T)
        return np.array([graph(z) for graph in self.graphs_])

    def _across(self, x: np.ndarray, summarise: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        blocks = (x[start : start + _BLOCK] for start in range(0, len(x), _BLOCK))
        return np.concatenate([summarise(self._members(block)) for block in blocks])

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return self._across(x, lambda pds: np.median(pds, axis=0))

    def _risk(self, x: np.ndarray, y: np.ndarray, weights: Weights = None) -> Risk:
        if self.source != "logit":
            both = self._across(x, lambda pds: np.c_[pds.max(axis=0), np.median(pds, axis=0)])
            return Risk(both[:, 0], best_g_mean(y, both[:, 1], weights)[1])
        scanned = (y == 1) | (np.arange(len(y)) % math.ceil(len(y) / ENOUGH_ROWS) == 0)
        design = with_intercept(standardised(x[scanned], self.centre_, self.spread_))
        threshold = min(
            best_g_mean(y[scanned], expit(design @ beta), of_rows(weights, scanned))[1]
            for beta in self.logits_
        )
        return Risk(self._across(x, lambda pds: pds.max(axis=0)), threshold)


def class_ratio_study(
    X: ArrayLike,
    y: ArrayLike,
    amount: ArrayLike | None = None,
    ratios: Sequence[float] = (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4),
    n_models: int = 30,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Measure how the sub-logits of RCS change with the ratio of the classes (Kanmaz 2023).

    Parameters
    ----------
    X : array-like of shape (rows, features)
        Numbers without blanks.
    y : array-like of shape (rows,)
        1 for a default, and 0 otherwise.
    amount : array-like of shape (rows,), optional
        What each borrower is lent. Sub-samples then follow its distribution.
    ratios : sequence of float, default=0.5 to 4
        Non-defaults per default.
    n_models : int, default=30
        Logits per ratio.
    random_state : int, RandomState or None, default=0
        The seed.

    Returns
    -------
    DataFrame
        Per ratio, the mean `g_mean` and `threshold` on all rows, and McFadden's `pseudo_r2` on each
        logit's own sub-sample.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(500, 1))
    >>> class_ratio_study(x, x[:, 0] > 1, ratios=[1, 2]).shape
    (2, 3)
    """
    x, flags = BaggedRiskClassifier()._training(X, y)
    design = with_intercept(standardised(x, *centre_and_spread(x)))
    rng = generator(random_state)
    amounts = None if amount is None else np.asarray(amount, float)
    lines = []
    for ratio in ratios:
        for rows in islice(sub_samples(flags, amounts, ratio, None, rng), n_models):
            eta = design @ fit_logit(design[rows], flags[rows], 1.0)
            bad = flags[rows]
            null = deviance(np.full(len(rows), np.log(bad.sum() / (1 - bad).sum())), bad)
            pseudo_r2 = 1 - deviance(eta[rows], bad) / null
            lines.append((ratio, *best_g_mean(flags, expit(eta)), pseudo_r2))
    table = pd.DataFrame(lines, columns=["class_ratio", "g_mean", "threshold", "pseudo_r2"])
    return table.groupby("class_ratio").mean()
