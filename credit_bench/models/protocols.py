"""Says what other packages may call on an estimator, beside scikit-learn's interface. Private."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from credit_bench.metrics.weighting import Weights


@dataclass
class Risk:
    """Holds each training row's highest PD over the sub-models, and the PD that counts as risky."""

    pd: np.ndarray
    threshold: float


@runtime_checkable
class TwoStage(Protocol):
    """Marks an estimator whose costly first stage can be shared by its variants and trials."""

    def first_stage_key(self) -> str:
        """Gives a key that is equal where first stages give the same result on the same rows."""

    def first_stage(
        self, x: np.ndarray, y: np.ndarray, amount: ArrayLike | None, weights: Weights = None
    ) -> Risk:
        """Fits the first stage."""

    def second_stage(
        self, risk: Risk, y: np.ndarray, weights: Weights = None
    ) -> tuple[Any, dict[str, Any]]:
        """Gives the unfitted learner, and the arguments for its `fit`."""


@runtime_checkable
class Clustering(Protocol):
    """Marks an estimator whose `fit` takes `names`, and each row's firm for its standard errors."""

    clusters_argument: str


@runtime_checkable
class Additive(Protocol):
    """Marks a fitted estimator whose linear predictor is an intercept plus one term per column."""

    def terms(self, x: Any) -> np.ndarray:
        """Gives one term per row and column."""


class Link(Protocol):
    """Maps a linear predictor to a PD."""

    def pd(self, eta: np.ndarray) -> np.ndarray:
        """Gives the PD of each linear predictor."""


@runtime_checkable
class Linked(Protocol):
    """Marks an estimator whose linear predictor need not be the log-odds."""

    def link(self) -> Link:
        """Gives the map from its linear predictor to a PD."""


@runtime_checkable
class Tabulated(Protocol):
    """Marks a fitted estimator with a table of coefficients or points."""

    def column_names(self, names: list[str] | None = None) -> list[str]:
        """Gives these names, or else those that it was fitted with."""

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Gives one line per term."""


@dataclass
class ScorecardVariable:
    """Holds one variable of a scorecard.

    Its bins are the ranges or the groups, then each special code or any other level, and last the
    blanks.
    """

    column: int
    edges: list[float]  # of a number; a value at an edge is in the lower bin
    groups: list[list[str]] | None  # of a category
    special: list[float]
    labels: list[str]
    points: np.ndarray
    most_points: float  # of a bin that training rows were in
    left_out: str | None  # why it is not on the scorecard
    is_reversed: bool = False  # whether its points run against its own default rates


@dataclass
class PointsTable:
    """Holds a scorecard as it is printed.

    A total is the base plus one bin of each variable that is on it.
    """

    base: float
    variables: list[ScorecardVariable]
    # The log-odds of default are `offset` + `per_point` × the total.
    offset: float
    per_point: float
    # The intercept and the slope that the points have gone through, which `predict_proba` undoes.
    calibration: tuple[float, float] | None
    is_whole: bool  # whether its points are whole numbers

    @property
    def used(self) -> list[ScorecardVariable]:
        """Gives the variables that are on the scorecard."""
        return [variable for variable in self.variables if not variable.left_out]

    def raw_log_odds(self, total: Any) -> Any:
        """Gives the estimator's output for these totals: the log-odds before any calibration."""
        intercept, slope = self.calibration or (0.0, 1.0)
        return (self.offset + self.per_point * total - intercept) / slope


@runtime_checkable
class Pointed(Protocol):
    """Marks a fitted scorecard."""

    def card(self) -> PointsTable:
        """Gives its bins and points."""

    def bin_numbers(self, X: Any) -> np.ndarray:
        """Gives each row's bin in each column."""

    def points(self, X: Any) -> np.ndarray:
        """Gives each row's total."""

    def hold_calibration(self, intercept: float, slope: float) -> None:
        """Makes the points give the PD after this map of the log-odds."""


@runtime_checkable
class MadeOfTrees(Protocol):
    """Marks a fitted estimator of ours whose output is a sum over trees."""

    def node_tables(self) -> list[np.ndarray]:
        """Gives each tree's nodes: feature, split, left child (0 in a leaf), value and cover."""


@runtime_checkable
class Indexed(Protocol):
    """Marks a regressor whose answer follows from one sum of slopes per row of `coef_`."""

    form: str  # names that function

    def rate(self, indexes: np.ndarray) -> np.ndarray:
        """Gives the answer for each row of indexes."""
