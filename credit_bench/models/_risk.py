"""Stage one of RCS (Kanmaz 2023): many PD models, each on a balanced sub-sample."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from credit_bench.features.binning import quantile_edges
from credit_bench.features.logit import deviance, fit_logit, with_intercept
from credit_bench.metrics.curves import sweep
from credit_bench.models._base import BinaryClassifier, centre_and_spread, generator
from credit_bench.models._networks import standardised
from credit_bench.models.protocols import Risk

_MODELS = {"logit": 100, "gnn": 10, "gat": 10}
_GRAPH_ROWS, _SCANNED_ROWS = 3000, 100_000


def sub_samples(
    y: np.ndarray, amount: np.ndarray | None, ratio: float, most: int | None, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """All defaults and `ratio` times as many others, whose amounts follow those of all applicants."""
    bads, goods = np.flatnonzero(y), np.flatnonzero(1 - y)
    bad_count = min(len(bads), int(most / (1 + ratio))) if most else len(bads)
    good_count = int(np.clip(round(ratio * bad_count), 1, len(goods)))
    known = np.zeros(len(y)) if amount is None else np.nan_to_num(amount)
    band = np.searchsorted(quantile_edges(known, 10), known)
    acceptance = (np.bincount(band) / np.maximum(np.bincount(band, 1 - y), 1))[band[goods]]
    acceptance /= acceptance.max()
    proposals = min(len(goods), int(2 * good_count / acceptance.mean()) + 20)
    while True:
        proposed = rng.choice(len(goods), proposals, replace=False)
        rejected = rng.random(proposals) > acceptance[proposed]
        accepted_first = proposed[np.argsort(rejected, kind="stable")]
        yield np.r_[rng.choice(bads, bad_count, replace=False), goods[accepted_first[:good_count]]]


def best_g_mean(y: np.ndarray, pds: np.ndarray) -> tuple[float, float]:
    """The highest G-mean, and the lowest PD that is refused there."""
    cuts = sweep(y, pds)
    best = int(cuts.g_mean.argmax())
    return float(cuts.g_mean[best]), float(cuts.cutoff[max(best - 1, 0)])


class BaggedRiskClassifier(BinaryClassifier):
    """The median PD of `n_models` sub-models: 100 logits by default, or 10 graph networks.

    `source` is "logit", "gnn" or "gat". The graph models need the `neural` extra, and store training rows.

    >>> x = np.random.default_rng(0).normal(size=(500, 1))
    >>> BaggedRiskClassifier(random_state=0).fit(x, x[:, 0] > 1.5).predict([[0], [3]]).tolist()
    [False, True]
    """

    def __init__(
        self,
        source: str = "logit",
        n_models: int | None = None,
        class_ratio: float = 1.0,
        neighbours: int = 10,
        ridge: float = 1.0,
        random_state: Any = None,
    ) -> None:
        self.source = source
        self.n_models = n_models
        self.class_ratio = class_ratio
        self.neighbours = neighbours
        self.ridge = ridge
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, amount: ArrayLike | None = None) -> Self:
        x, flags = self._training(X, y)
        amounts = None if amount is None else np.asarray(amount, float)
        if (
            self.source not in _MODELS
            or self.class_ratio <= 0
            or (amounts is not None and amounts.shape != flags.shape)
        ):
            raise ValueError("source must be logit, gnn or gat, class_ratio above 0, and amount one value per row.")
        self.centre_, self.spread_ = centre_and_spread(x)
        rng, graph = generator(self.random_state), self.source != "logit"
        draws = sub_samples(flags, amounts, self.class_ratio, _GRAPH_ROWS if graph else None, rng)
        z = np.ascontiguousarray(standardised(x, self.centre_, self.spread_))
        samples = (
            (z[rows], flags[rows]) for _, rows in zip(range(self.n_models or _MODELS[self.source]), draws, strict=False)
        )
        if graph:
            from credit_bench.models._graphs import GraphModel

            self.graphs_ = [GraphModel(self.source, *sample, self.neighbours, rng) for sample in samples]
        else:
            self.logits_ = np.array(
                [fit_logit(with_intercept(rows), bad, max(self.ridge, 1e-3)) for rows, bad in samples]
            )
        return self

    def _members(self, x: np.ndarray) -> np.ndarray:
        """One row of PDs per sub-model."""
        z = standardised(x, self.centre_, self.spread_)
        if self.source == "logit":
            return expit(self.logits_ @ with_intercept(z).T)
        return np.array([graph(z) for graph in self.graphs_])

    def _across(self, x: np.ndarray, summarise: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.concatenate([summarise(self._members(x[start : start + 8192])) for start in range(0, len(x), 8192)])

    def _pd(self, x: np.ndarray) -> np.ndarray:
        return self._across(x, lambda pds: np.median(pds, axis=0))

    def _risk(self, x: np.ndarray, y: np.ndarray) -> Risk:
        if self.source != "logit":
            both = self._across(x, lambda pds: np.column_stack([pds.max(axis=0), np.median(pds, axis=0)]))
            return Risk(both[:, 0], best_g_mean(y, both[:, 1])[1])
        scanned = (y == 1) | (np.arange(len(y)) % -(-len(y) // _SCANNED_ROWS) == 0)
        design = with_intercept(standardised(x[scanned], self.centre_, self.spread_))
        threshold = min(best_g_mean(y[scanned], expit(design @ beta))[1] for beta in self.logits_)
        return Risk(self._across(x, lambda pds: pds.max(axis=0)), threshold)


def class_ratio_study(
    X: ArrayLike,
    y: ArrayLike,
    amount: ArrayLike | None = None,
    ratios: Sequence[float] = (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4),
    n_models: int = 30,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Per ratio of non-defaults to defaults, the sub-logits' mean G-mean, threshold and McFadden pseudo-R².

    The first two are measured on all of the given rows, and the last on each logit's own sub-sample.
    """
    x, flags = BaggedRiskClassifier()._training(X, y)
    design, rng, lines = with_intercept(standardised(x, *centre_and_spread(x))), generator(random_state), []
    for ratio in ratios:
        draws = sub_samples(flags, None if amount is None else np.asarray(amount, float), ratio, None, rng)
        for _, rows in zip(range(n_models), draws, strict=False):
            eta, bad = design @ fit_logit(design[rows], flags[rows], 1.0), flags[rows]
            null = deviance(np.full(len(rows), np.log(bad.sum() / (1 - bad).sum())), bad)
            lines.append((ratio, *best_g_mean(flags, expit(eta)), 1 - deviance(eta[rows], bad) / null))
    return (
        pd.DataFrame(lines, columns=["class_ratio", "g_mean", "threshold", "pseudo_r2"]).groupby("class_ratio").mean()
    )
