"""Builds the classic scorecard: bins, weights of evidence, a logit and whole points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, repeat
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from typing_extensions import override

from credit_bench.features.binning import Bins, bin_numbers, information_value
from credit_bench.features.logit import LEAST_RIDGE, fit_logit, with_intercept
from credit_bench.features.optimal_bins import CLEAR, SHAPES, Limits
from credit_bench.metrics.weighting import Weights, in_rare_rows, or_ones
from credit_bench.models._base import BinaryClassifier, both_classes, weighted_rows
from credit_bench.models._scorecard_bins import OTHER, Binner, Choice, ranked_levels
from credit_bench.models.protocols import PointsTable, ScorecardVariable


@dataclass(eq=False, repr=False)
class ScorecardClassifier(BinaryClassifier):
    """Builds a scorecard: the most informative bins, a logit on their evidence, and whole points.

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
        By column position, why it is not on the scorecard.

    Examples
    --------
    >>> x = np.arange(200.0)[:, None]
    >>> model = ScorecardClassifier().fit(x, np.arange(200) % 10 < x[:, 0] // 50)
    >>> bool(model.points([[10]]) > model.points([[190]]))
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
        woe = np.column_stack([bins(column) for bins, column in zip(self.bins_, x.T, strict=True)])
        self._forced_in = [j for j, choice in enumerate(choices) if choice.get("use")]
        self.left_out_ = self._unusable(woe, choices)
        self._fit_slopes(woe, flags, weights, directions)
        self._calibration: tuple[float, float] | None = None
        return self

    def _unusable(self, woe: np.ndarray, choices: list[Choice]) -> dict[int, str]:
        """Say why each column is left out that no other column could make useful."""
        information = {
            j: information_value(bins.rows, bins.defaults)
            for j, bins in enumerate(self.bins_)
            if choices[j].get("use") is not False
        }
        best = max(information.values(), default=0)  # which always stays
        reasons = {}
        for j in range(len(choices)):
            if j not in information:
                reasons[j] = "The modeller has left it out."
            elif not np.ptp(woe[:, j]):
                reasons[j] = "All its rows fall into one bin."
            elif information[j] < min(self.min_information, best) and j not in self._forced_in:
                needed = f"{self.min_information:g} is needed"
                reasons[j] = f"Its information value is {information[j]:.3f}, and {needed}."
        return reasons

    def _fit_slopes(
        self, woe: np.ndarray, y: np.ndarray, weights: Weights, directions: Sequence[int]
    ) -> None:
        """Fit the logit, and leave out the columns whose slope has the wrong sign.

        A higher weight of evidence is safer, so a slope should be negative. A positive one may stay
        if it is forced in or clear, but never under a monotone constraint.
        """
        ridge = max(self.ridge, LEAST_RIDGE)
        while True:
            kept = [j for j in range(woe.shape[1]) if j not in self.left_out_]
            design = with_intercept(woe[:, kept])
            beta = fit_logit(design, y, ridge, weights)
            wrong = []
            for j, z in zip(kept, _z_values(design, beta, y, weights, ridge)[1:], strict=True):
                may_stay = j in self._forced_in or (self.keep_reversed and z > CLEAR)
                if z > 0 and (directions[j] or not may_stay):
                    wrong.append((z, j))
            if not wrong:
                break
            _, worst = min(wrong)  # the least clear, since another may become clear without it
            reason = "Beside the other variables, its points would run against its default rates."
            self.left_out_[worst] = reason
        self.intercept_ = beta[:1].copy()
        self.coef_ = np.zeros((1, woe.shape[1]))
        self.coef_[0, kept] = beta[1:]

    def _choices(self) -> list[Choice]:
        names = self.column_names()
        own = self.own_bins or {}
        if unknown := [name for name in own if name not in names]:
            raise ValueError(f"own_bins names '{unknown[0]}', which is no column.")
        for name, choice in own.items():
            has_disorder = (np.diff(choice.get("edges") or []) <= 0).any()
            if has_disorder or choice.get("shape") not in (None, *SHAPES):
                raise ValueError(
                    f"In own_bins, '{name}' needs rising edges, or one of the shapes "
                    f"{', '.join(SHAPES)}."
                )
        return [own.get(name, {}) for name in names]

    def _numbered(self, X: Any, other: float) -> Any:
        """Turns text into its level's rank. A level that is not listed becomes `other`."""
        texts = getattr(self, "levels_", None)
        if not texts or not hasattr(X, "iloc") or max(texts) >= X.shape[1]:
            return X
        numbered = X.copy()
        for j, levels in self.levels_.items():
            numbered.isetitem(j, _ranks(X.iloc[:, j], levels, other))
        return numbered

    def bin_numbers(self, X: ArrayLike) -> np.ndarray:
        """Gives each row's bin in each column."""
        x = self._scoring(self._numbered(X, self._other_rank), ensure_all_finite="allow-nan")
        columns = zip(self.bins_, x.T, strict=True)
        return np.column_stack(
            [bin_numbers(values, bins.edges, bins.special) for bins, values in columns]
        )

    def hold_calibration(self, intercept: float, slope: float) -> None:
        """Makes the points give the PD after this map of the log-odds."""
        self._calibration = intercept, slope

    def card(self) -> PointsTable:
        """Gives the scorecard as it is printed, with its bins and points."""
        is_whole = self._is_whole
        intercept, slope = self._calibration or (0.0, 1.0)
        per_point = -np.log(2) / self.double_points
        offset = -np.log(self.base_odds) - per_point * self.base_points
        base = (intercept + slope * self.intercept_[0] - offset) / per_point
        variables = []
        for j, bins in enumerate(self.bins_):
            points = slope * self.coef_[0, j] * bins.woe / per_point
            variables.append(self._variable(j, np.rint(points) + 0.0 if is_whole else points))
        if is_whole:
            base = round(base)
        return PointsTable(base, variables, offset, per_point, self._calibration, is_whole)

    def _variable(self, j: int, points: np.ndarray) -> ScorecardVariable:
        bins = self.bins_[j]
        left_out = self.left_out_.get(j)
        is_forced_in = j in self._forced_in
        if left_out is None and not (points.any() or is_forced_in):
            left_out = "None of its bins is worth a whole point."
        variable = ScorecardVariable(
            j, [], None, [], [], points, points[bins.rows > 0].max(), left_out
        )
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

    def _points_per_column(self, X: ArrayLike) -> np.ndarray:
        numbers = self.bin_numbers(X)
        variables = self.card().variables
        return np.column_stack([each.points[numbers[:, each.column]] for each in variables])

    def terms(self, X: ArrayLike) -> np.ndarray:
        """Gives each column's part of the log-odds.

        The first also has what rounding the base has added.
        """
        points = self._points_per_column(X)
        scorecard = self.card()
        _, slope = scorecard.calibration or (0.0, 1.0)
        terms = scorecard.per_point * points / slope
        terms[:, 0] += scorecard.raw_log_odds(scorecard.base) - self.intercept_[0]
        return terms

    @override
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        # From the total, so that rows with the same points have the very same probability.
        totals = self.points(X)
        return both_classes(expit(self.card().raw_log_odds(totals)))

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
        return self._points_per_column(X).sum(axis=1) + self.card().base

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Give the model as a table, under these names of the columns or else the fitted ones.

        It has the points per bin. A borrower's total is the base plus one line per variable.
        """
        scorecard = self.card()
        names = self.column_names(names)
        lines: list[tuple] = [("(base)", "every borrower", scorecard.base)]
        for variable in scorecard.used:
            bins = self.bins_[variable.column]
            figures = variable.points, bins.rows, bins.defaults, bins.woe
            lines += zip(repeat(names[variable.column]), variable.labels, *figures, strict=False)
        columns = ["term", "bin", "points", "rows", "defaults", "woe"]
        table = pd.DataFrame(dict(zip(columns, line, strict=False)) for line in lines)
        return table.set_index("term")


def _z_values(
    design: np.ndarray, beta: np.ndarray, y: np.ndarray, weights: Weights, ridge: float
) -> np.ndarray:
    pds = expit(design @ beta)
    counts = or_ones(in_rare_rows(weights, y), len(y))
    information = (design.T * (counts * pds * (1 - pds))) @ design
    information += ridge * np.eye(len(beta))
    return beta / np.sqrt(np.diag(np.linalg.inv(information)))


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
