"""The classic scorecard: bins, weights of evidence, a logit and whole points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from typing_extensions import override

from credit_bench.features.binning import (
    Bins,
    bin_numbers,
    information_value,
)
from credit_bench.features.optimal_bins import SHAPES, Limits
from credit_bench.models._base import BinaryClassifier, both_classes, weighted_rows
from credit_bench.models._scorecard_bins import OTHER, Binner, Choice, fit_slopes, ranked_levels
from credit_bench.models.protocols import CardVariable, PointsCard


@dataclass(eq=False, repr=False)
class ScorecardClassifier(BinaryClassifier):
    """A scorecard: the bins with the most information, a logit on their evidence, and whole points.

    It takes blanks, and a DataFrame's text columns. A borrower's total gives the PD exactly.

    Parameters
    ----------
    bins : int, default=40
        The fine bins that a number starts from.
    min_information : float, default=0.005
        A variable with a lower information value is left out.
    ridge : float, default=10.0
        The penalty on the slopes.
    base_points : float, default=600
        The points at the odds `base_odds`.
    base_odds : float, default=50
        Non-defaults per default.
    double_points : float, default=20
        This many points more halve the odds of default.
    monotone : sequence of int, optional
        Per column, 1 if risk must rise with it, -1 if it must fall, and 0 if the data decides.
    special : sequence of sequences of float, optional
        Per column, the codes that each get a bin of their own.
    min_share : float, default=0.05
        The least share of the rows in a bin. A single value that differs clearly may have less.
    min_defaults : float, default=5
        The fewest defaults in a bin.
    max_bins : int, default=10
        The most bins of a variable, beside those for blanks and codes.
    keep_reversed : bool, default=True
        Keep a variable whose points run against its own default rates, if the data shows that
        clearly. Debt may look safe alone, since large firms have more of it, and be risky beside
        their assets.
    own_bins : mapping, optional
        By column name, the modeller's `edges`, `groups` or `shape`, and `use` to force it in or
        out.

    Attributes
    ----------
    classes_ : ndarray
        The labels in sorted order. The second is the default.
    coef_ : ndarray of shape (1, features)
        The slope of each column's weight of evidence.
    intercept_ : ndarray of shape (1,)
        The intercept.
    bins_ : list
        Each column's edges, counts and weights of evidence.
    left_out_ : dict
        By column position, why it is not on the card.

    Examples
    --------
    >>> x = np.arange(200.0)[:, None]
    >>> card = ScorecardClassifier().fit(x, np.arange(200) % 10 < x[:, 0] // 50)
    >>> bool(card.points([[10]]) > card.points([[190]]))
    True
    """

    _is_whole = True  # whether its points are rounded
    _other_rank = OTHER  # of a level that it does not list

    bins: int = 40
    min_information: float = 0.005
    ridge: float = 10.0
    base_points: float = 600
    base_odds: float = 50
    double_points: float = 20
    monotone: Sequence[int] | None = None
    special: Sequence[Sequence[float]] | None = None
    min_share: float = 0.05
    min_defaults: float = 5
    max_bins: int = 10
    keep_reversed: bool = True
    own_bins: Mapping[str, Choice] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @override
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        if min(self.bins, self.max_bins) < 2 or not self.double_points > 0 < self.base_odds:
            raise ValueError(
                "bins and max_bins must be at least 2, and double_points and base_odds above 0."
            )
        texts = _text_columns(X)
        self.levels_: dict[int, list[str]] = {j: [] for j in texts}
        x, flags = self._training(self._numbered(X, OTHER), y, ensure_all_finite="allow-nan")
        counted, weights = weighted_rows(sample_weight, flags)
        x = np.array(x[counted], order="F")
        flags = flags[counted]
        choices = self._choices()
        limits = Limits(self.min_share, self.min_defaults, self.max_bins)
        binner = Binner(flags, weights, self.bins, limits)
        directions = self.monotone or [0 for _ in choices]
        self.bins_: list[Bins] = []
        for j, choice in enumerate(choices):
            if j in texts:
                self.levels_[j] = ranked_levels(texts[j][counted], flags, weights, choice)
                x[:, j] = _ranks(texts[j][counted], self.levels_[j], OTHER)
                self.bins_.append(binner.of_category(x[:, j], len(self.levels_[j]), choice))
            else:
                special = self.special[j] if self.special else ()
                self.bins_.append(binner.of_number(x[:, j], choice, directions[j], special))
        slopes = fit_slopes(
            woe=np.column_stack(
                [bins(column) for bins, column in zip(self.bins_, x.T, strict=True)]
            ),
            y=flags,
            weights=weights,
            information=[information_value(bins.rows, bins.defaults) for bins in self.bins_],
            use=[choice.get("use") for choice in choices],
            is_bound=[bool(direction) for direction in directions],
            least_information=self.min_information,
            ridge=self.ridge,
            keep_reversed=self.keep_reversed,
        )
        self.intercept_ = np.array([slopes.intercept])
        self.coef_ = slopes.slopes[None]
        self.left_out_ = slopes.left_out
        self._forced_in = [j for j, choice in enumerate(choices) if choice.get("use")]
        self._calibration: tuple[float, float] | None = None
        return self

    def _choices(self) -> list[Choice]:
        names = self.column_names()
        own = self.own_bins or {}
        if unknown := [name for name in own if name not in names]:
            raise ValueError(f"own_bins names '{unknown[0]}', which is no column.")
        for name, choice in own.items():
            if (
                choice.get("shape") not in (None, *SHAPES)
                or (np.diff(choice.get("edges") or []) <= 0).any()
            ):
                raise ValueError(
                    f"In own_bins, '{name}' needs rising edges, or one of the shapes "
                    f"{', '.join(SHAPES)}."
                )
        return [own.get(name, {}) for name in names]

    def _numbered(self, X: Any, other: float) -> Any:
        """Text becomes its level's rank. A level that the card does not list becomes `other`."""
        if (
            not getattr(self, "levels_", None)
            or not hasattr(X, "iloc")
            or max(self.levels_) >= X.shape[1]
        ):
            return X
        numbered = X.copy()
        for j, levels in self.levels_.items():
            numbered.isetitem(j, _ranks(X.iloc[:, j], levels, other))
        return numbered

    def bin_numbers(self, X: ArrayLike) -> np.ndarray:
        """Each row's bin in each column."""
        x = self._scoring(self._numbered(X, self._other_rank), ensure_all_finite="allow-nan")
        columns = zip(self.bins_, x.T, strict=True)
        return np.column_stack(
            [bin_numbers(values, bins.edges, bins.special) for bins, values in columns]
        )

    def hold_calibration(self, intercept: float, slope: float) -> None:
        """Makes the points give the PD after this map of the log-odds."""
        self._calibration = intercept, slope

    def card(self) -> PointsCard:
        """Its bins and points."""
        is_whole = self._is_whole
        intercept, slope = self._calibration or (0.0, 1.0)
        per_point = -np.log(2) / self.double_points
        offset = -np.log(self.base_odds) - per_point * self.base_points
        base = (intercept + slope * self.intercept_[0] - offset) / per_point
        variables = []
        for j, bins in enumerate(self.bins_):
            points = slope * self.coef_[0, j] * bins.woe / per_point
            variables.append(self._variable(j, np.rint(points) + 0.0 if is_whole else points))
        return PointsCard(
            round(base) if is_whole else base,
            variables,
            offset,
            per_point,
            self._calibration,
            is_whole,
        )

    def _variable(self, j: int, points: np.ndarray) -> CardVariable:
        bins = self.bins_[j]
        left_out = self.left_out_.get(j)
        is_forced_in = j in self._forced_in
        if left_out is None and not (points.any() or is_forced_in):
            left_out = "None of its bins is worth a whole point."
        variable = CardVariable(j, [], None, [], [], points, points[bins.rows > 0].max(), left_out)
        variable.is_reversed = bool(self.coef_[0, j] > 0)
        if j in self.levels_:
            ends = [0, *(int(edge) + 1 for edge in bins.edges), len(self.levels_[j])]
            variable.groups = [self.levels_[j][start:end] for start, end in pairwise(ends)]
            variable.labels = [", ".join(group) or "no level" for group in variable.groups]
            variable.labels += ["any other", "missing"] if bins.special else ["missing or other"]
        else:
            variable.edges = bins.edges.tolist()
            variable.special = list(bins.special)
            codes = [f"the code {_exactly(code)}" for code in bins.special]
            variable.labels = [*_ranges(variable.edges), *codes, "missing"]
        return variable

    def _points_per_column(self, X: ArrayLike) -> tuple[PointsCard, np.ndarray]:
        numbers = self.bin_numbers(X)
        card = self.card()
        return card, np.column_stack(
            [each.points[numbers[:, each.column]] for each in card.variables]
        )

    def terms(self, X: ArrayLike) -> np.ndarray:
        """Each column's part of the log-odds.

        The first also has what rounding the base has added.
        """
        card, points = self._points_per_column(X)
        intercept, slope = card.calibration or (0.0, 1.0)
        terms = card.per_point * points / slope
        terms[:, 0] += (
            card.offset + card.per_point * card.base - intercept
        ) / slope - self.intercept_[0]
        return terms

    @override
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        # From the total, so that rows with the same points have the very same probability.
        card, points = self._points_per_column(X)
        return both_classes(expit(card.raw_log_odds(card.base + points.sum(axis=1))))

    def points(self, X: ArrayLike) -> np.ndarray:
        """Give each borrower's total.

        Parameters
        ----------
        X : array-like of shape (rows, features)
            The borrowers.

        Returns
        -------
        ndarray of shape (rows,)
            More points are safer.
        """
        card, points = self._points_per_column(X)
        return card.base + points.sum(axis=1)

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table, under these names of the columns or else the fitted ones.

        The points per bin. A borrower's total is the base plus one line per variable.
        """
        card = self.card()
        lines: list[dict[str, Any]] = [
            {"term": "(base)", "bin": "every borrower", "points": card.base}
        ]
        for variable in card.used:
            bins = self.bins_[variable.column]
            for place, label in enumerate(variable.labels):
                lines.append(
                    {
                        "term": self.column_names(names)[variable.column],
                        "bin": label,
                        "points": variable.points[place],
                        "rows": bins.rows[place],
                        "defaults": bins.defaults[place],
                        "woe": bins.woe[place],
                    }
                )
        return pd.DataFrame(lines).set_index("term")


def _text_columns(X: Any) -> dict[int, pd.Series]:
    if not isinstance(X, pd.DataFrame):
        return {}
    is_number = [pd.api.types.is_numeric_dtype(dtype) for dtype in X.dtypes]
    return {j: X.iloc[:, j] for j in range(X.shape[1]) if not is_number[j]}


def _ranks(column: pd.Series, levels: list[str], other: float) -> np.ndarray:
    cell, distinct = pd.factorize(column)
    rank = pd.Index(levels, dtype="str").get_indexer(distinct.astype("str"))
    return np.append(np.where(rank < 0, other, rank), np.nan)[cell]


def _ranges(edges: list[float]) -> list[str]:
    if not edges:
        return ["any value"]
    shown = [_exactly(edge) for edge in edges]
    between = [f"above {low} to {high}" for low, high in pairwise(shown)]
    return [f"up to {shown[0]}", *between, f"above {shown[-1]}"]


def _exactly(number: float) -> str:
    return repr(float(number)).removesuffix(".0")
