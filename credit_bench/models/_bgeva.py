"""Fits the binary generalised extreme value additive model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.special import chdtrc

from credit_bench.features.binning import quantile_edges
from credit_bench.features.logit import with_intercept
from credit_bench.models._base import LARGEST, FitWarning
from credit_bench.models._glm import RESCUE_RIDGE, LinearClassifier
from credit_bench.models._likelihood import ExtremeValue, Logit, Problem, inverse, maximise_smooth

_MOST_SMOOTHS = 64  # unless named: a fit's time grows with their cube
_FIRST_PENALTY = 100.0  # of a spline, which so starts nearly straight
_MOST_TESTED_ROWS = 5000


class Spline:
    """Expands a column into a cubic spline, with knots at quantiles.

    The columns hold no constant and no line, and continue straight past the ends.
    """

    def __init__(self, values: np.ndarray, size: int) -> None:
        distinct = np.unique(values)
        self.low = distinct[0]
        self.width = distinct[-1] - distinct[0]
        breaks = np.quantile((distinct - self.low) / self.width, np.linspace(0, 1, size - 2))
        self.knots = np.r_[[0] * 3, breaks, [1] * 3]
        # Knot intervals count as equally long, or bends in an outlier's interval would cost
        # nothing.
        half = np.diff(breaks) / 2
        nodes = np.concatenate([breaks[:-1] + half * (1 + side / np.sqrt(3)) for side in (-1, 1)])
        bends = BSpline(self.knots, np.eye(size), 3)(nodes, 2) * np.tile(half, 2)[:, None] ** 2
        _, roughness, directions = np.linalg.svd(bends, full_matrices=False)
        roughness = np.maximum(roughness[: size - 2], 1e-9 * roughness[0])
        self.mixing = directions[: size - 2].T / roughness
        self.line = np.zeros((2, size - 2))
        sample = values[:: max(len(values) // 20_000, 1)]
        straight = with_intercept((sample - self.low) / self.width)
        self.line = np.linalg.lstsq(straight, self(sample))[0]
        scale = np.sqrt((self(sample) ** 2).sum(axis=1).mean())
        self.mixing = self.mixing / scale
        self.line = self.line / scale

    def __call__(self, values: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """Gives the basis columns, or their combination by `coefficients`."""
        combine = np.eye(self.mixing.shape[1]) if coefficients is None else coefficients[:, None]
        position = (values - self.low) / self.width
        inside = np.clip(position, 0, 1)
        curve = BSpline(self.knots, self.mixing @ combine, 3)
        result = curve(inside)
        outside = position != inside
        result[outside] += curve(inside[outside], 1) * (position - inside)[outside, None]
        return result - with_intercept(position) @ (self.line @ combine)


@dataclass(eq=False, repr=False)
class BGEVAClassifier(LinearClassifier):
    """Fits the binary generalised extreme value additive model, for rare defaults.

    PD = exp(−(1 + τη)^(−1/τ)), where η is a sum of penalised splines and linear terms.

    Parameters
    ----------
    tau : float, default=-0.25
        The shape of the link, usually between -1 and 0.
    smooth : bool or sequence, default=True
        True gives a spline to each column with more than `basis_size` values, up to 64 columns.
        False gives linear terms only. A sequence holds the names or positions of the columns to
        smooth.
    basis_size : int, default=10
        How many basis functions a spline has.
    ridge : float, default=0.0
        The penalty on the standardised slopes. 0 gives maximum likelihood.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    coef_ : ndarray of shape (1, features)
        The slopes.
    intercept_ : ndarray of shape (1,)
        The intercept.
    standard_errors_ : ndarray of shape (1 + features,)
        Of the intercept and the slopes.
    log_likelihood_ : float
        Without the penalty.
    edf_ : float
        The effective degrees of freedom.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(2000, 1))
    >>> y = rng.random(2000) < 0.02 + 0.3 * (abs(x[:, 0]) > 1.5)
    >>> pds = BGEVAClassifier(tau=-0.25).fit(x, y).predict_proba([[-2], [0], [2]])[:, 1]
    >>> bool(pds[0] > 5 * pds[1] < pds[2])
    True
    """

    tau: float = -0.25
    smooth: bool | Sequence[int | str] = True
    basis_size: int = 10
    ridge: float = 0.0

    def link(self) -> Logit:
        return ExtremeValue(self.tau)

    def _smoothed(self, x: np.ndarray, y: np.ndarray) -> list[int]:
        if not np.isfinite(self.tau) or self.basis_size < 4:
            raise ValueError(
                "tau must be a finite number, usually between -1 and 0, and basis_size at least 4."
            )
        if isinstance(self.smooth, bool | np.bool_):
            asked = list(range(x.shape[1])) if self.smooth else []
        else:
            names = self.column_names()
            asked = [names.index(each) if isinstance(each, str) else each for each in self.smooth]
        able = [j for j in asked if len(np.unique(x[:, j])) > self.basis_size]
        if not isinstance(self.smooth, bool | np.bool_) or len(able) <= _MOST_SMOOTHS:
            return able
        message = (
            f"Only the {_MOST_SMOOTHS} strongest columns have splines; the others are linear. "
            "See `smooth`."
        )
        warnings.warn(message, FitWarning, stacklevel=2)
        able.sort(key=lambda j: -_spread_of_rates(x[:, j], y))
        return sorted(able[:_MOST_SMOOTHS])

    def _estimate(
        self, x: np.ndarray, problem: Problem, names: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        self.splines_ = {j: Spline(x[:, j], self.basis_size) for j in self._smoothed(x, problem.y)}
        self.curves_: dict[int, np.ndarray] = {}
        self.smooth_terms_: dict[int, tuple[float, float]] = {}
        linear = problem.design.shape[1]
        width = self.basis_size - 2
        if not self.splines_:
            self.edf_ = float(np.linalg.matrix_rank(problem.gram(np.ones(len(x)))))
            return super()._estimate(x, problem, names)
        blocks = {
            j: slice(linear + k * width, linear + (k + 1) * width)
            for k, j in enumerate(self.splines_)
        }
        curved = [spline(x[:, j]) for j, spline in self.splines_.items()]
        problem = replace(problem, design=np.hstack([problem.design, *curved]))
        penalty = np.full(problem.design.shape[1], _FIRST_PENALTY)
        penalty[0] = 0
        penalty[1:linear] = max(self.ridge, RESCUE_RIDGE)
        beta = maximise_smooth(problem, penalty, list(blocks.values()))
        covariance = inverse(problem.derivatives(beta)[1], penalty)
        freedom = 1 - np.diag(covariance) * penalty
        if problem.clusters is not None:
            covariance = problem.covariance(beta, penalty, smooth=True)
        self.edf_ = float(freedom.sum())
        self.log_likelihood_ = problem.log_likelihood(beta)
        for j, block in blocks.items():
            term = np.r_[1 + j, block]
            edf = float(freedom[term].sum())
            self.curves_[j] = beta[block]
            own = covariance[np.ix_(term, term)]
            self.smooth_terms_[j] = edf, _wald_p(problem.design[:, term], beta[term], own, edf)
        return beta[:linear], covariance[:linear, :linear]

    def terms(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, -LARGEST, LARGEST)
        effects = super().terms(x)
        for j, spline in self.splines_.items():
            effects[:, j] += spline(x[:, j], self.curves_[j])[:, 0]
        return effects

    def _eta(self, x: np.ndarray) -> np.ndarray:
        return self.terms(x).sum(axis=1) + self.intercept_[0]

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table, under these names of the columns or else the fitted ones.

        It is a logit's table, with `edf`. A smooth term has no single estimate, and its p-value is
        approximate.
        """
        table = super().summary(names).assign(edf=1.0)
        for j, (edf, p_value) in self.smooth_terms_.items():
            table.iloc[1 + j] = np.nan, np.nan, np.nan, p_value, edf
        return table


def _spread_of_rates(values: np.ndarray, y: np.ndarray) -> float:
    """Measures how far the default rate varies between a column's deciles, in whatever shape."""
    decile = np.searchsorted(quantile_edges(values, 10), values)
    excess = np.bincount(decile, y - y.mean())
    return float((excess**2 / np.maximum(np.bincount(decile), 1)).sum())


def _wald_p(columns: np.ndarray, beta: np.ndarray, covariance: np.ndarray, edf: float) -> float:
    """Tests a whole term against zero, in as many directions as it has degrees of freedom."""
    root: Any = np.linalg.qr(columns[:: max(len(columns) // _MOST_TESTED_ROWS, 1)], mode="r")
    variances, directions = np.linalg.eigh(root @ covariance @ root.T)
    rank = min(max(int(np.ceil(edf - 0.05)), 1), len(variances))
    along = (directions.T @ root @ beta)[-rank:]
    statistic = (along**2 / np.maximum(variances[-rank:], 1e-300)).sum()
    return float(chdtrc(rank, statistic))
