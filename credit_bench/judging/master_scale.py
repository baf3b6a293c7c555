"""Builds a master scale from PDs and outcomes, and tests any scale as a validator would."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pydantic import AliasChoices, Field

from credit_bench.errors import InputError, plural
from credit_bench.features.binning import bin_edges
from credit_bench.features.optimal_bins import FineBins, Limits, rising_merging
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.low_default import pluto_tasche
from credit_bench.metrics.weighting import (
    effective_rows,
    in_rare_rows,
    independent_rows,
    or_ones,
    weights_in,
)
from credit_bench.records import Record
from credit_bench.scoring.policy import grades_of
from credit_bench.scoring.scorer import PeriodMeans

CROWDED = 0.3  # of the borrowers in one grade
FEWEST_DEFAULTS = 5  # in a grade
_MOST_SHARES = (CROWDED, 0.4, 0.5, 1.0)  # the first that the defaults allow
_LEAST_SHARE = 0.01
_FINE_BINS = 100


class GradeLine(Record):
    """Describes one grade of a scale, on the rows that `calibrate` uses."""

    grade: str
    highest_pd: float
    borrowers: float
    share: float
    mean_pd: float | None  # the best estimate
    grade_pd: float | None = None  # with the margins
    defaults: float | None = None
    default_rate: float | None = None
    riskier_p: float | None = None  # of the claim that it is no riskier than the grade before
    upper_bound: float | None = None  # Pluto and Tasche's
    with_outcomes: float | None = None  # the borrowers that the default rate is of
    fit_p: float | None = None  # of the claim that its mean PD is right, within the tolerance


def _counts_are_weighted(rating: dict[str, Any]) -> bool:
    """Tells it from the counts, since a rating of format 3 does not say so."""
    counts = [line.borrowers for line in rating["grades"]]
    return bool(counts) and sum(counts) != rating["rows"]


class Rating(Record):
    """Holds a new level and scale, with the tests of them."""

    source: str  # which rows
    rows: int
    level: str  # where it comes from, in words
    is_policy: bool  # whether the user chose any of it
    mean_pd_before: float | None = None  # these two repeat the means, for a model of PDs
    mean_pd: float | None = None
    shift: float  # from the level that the model was fitted with, as `level_shift` is
    long_run_rate: float | None
    period_rates: dict[str, float]
    floor: float
    margins: dict[str, float]
    confidence: float  # of the bounds
    grades_before: list[GradeLine] = []
    grades: list[GradeLine] = []
    herfindahl: float | None = None
    auc: float | None = None  # of the PDs, without the floor
    floored_auc: float | None = None
    grade_auc: float | None = None
    is_built: bool = False  # whether the scale was built on these rows
    points: str = ""  # how a scorecard's total gives the PD
    risk_name: str = "PD"
    mean_before: float = Field(validation_alias=AliasChoices("mean_before", "mean_pd_before"))
    mean_after: float = Field(validation_alias=AliasChoices("mean_after", "mean_pd"))
    period_means: dict[str, PeriodMeans] = {}  # of a long-run level
    graded_step: int | None = None  # whose PD the grades' bounds are for, if that is not the last
    shift_in_economy: float | None = None  # beside a long-run level
    rows_with_outcomes: int | None = None  # where the mean PDs are of those alone
    is_weighted: bool = Field(default_factory=_counts_are_weighted)


def build_scale(rows: pd.DataFrame, grades: int) -> dict[str, float]:
    """Finds the most informative grades whose default rates rise, on rows with outcomes."""
    pds, y = rows["pd"].to_numpy(), rows["y"].to_numpy()
    weights = or_ones(in_rare_rows(weights_in(rows), y), len(y))
    levels = np.unique(pds)
    edges = levels[:-1] if len(levels) <= _FINE_BINS else bin_edges(pds, _FINE_BINS, weights)
    number = np.searchsorted(edges, pds)
    fine = FineBins(
        goods=np.bincount(number, weights * (1 - y)),
        bads=np.bincount(number, weights * y),
        rows=np.bincount(number),
        is_single=np.zeros(number.max() + 1, bool),
    )
    for most_share in _MOST_SHARES:
        limits = Limits(_LEAST_SHARE, FEWEST_DEFAULTS, grades, most_share)
        if merging := rising_merging(fine, limits):
            # Midway between two borrowers, so that rounding moves neither.
            cuts = merging.starts[1:]
            bounds = [(pds[number < at].max() + pds[number >= at].min()) / 2 for at in cuts]
            return {f"R{place}": float(bound) for place, bound in enumerate([*bounds, 1.0], 1)}
    raise InputError(
        f"These rows have {plural(int(y.sum()), 'default')}, which allow no {grades} grades with "
        f"rising default rates and {FEWEST_DEFAULTS} defaults each. Ask for fewer grades, give "
        "more rows, or give your own scale with --master-scale."
    )


def grade_lines(rows: pd.DataFrame, scale: dict[str, float]) -> list[GradeLine]:
    weights = borrowers_in(rows)
    pds, y = rows["pd"].to_numpy(), rows["y"].to_numpy()
    grade = grades_of(rows, scale)
    is_known = rows["is_known"].to_numpy()

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(grade, weights * values, len(scale))

    table = pd.DataFrame({"grade": list(scale), "highest_pd": list(scale.values())})
    table["borrowers"] = summed(np.ones(len(rows)))
    table["share"] = table["borrowers"] / weights.sum()
    table["mean_pd"] = pd.Series(summed(pds)) / table["borrowers"]
    if is_known.any():
        table["defaults"] = summed(is_known * y)
        table["default_rate"] = table["defaults"] / summed(is_known)
        table["with_outcomes"] = summed(is_known)
    return [GradeLine.model_validate(line) for line in table.to_dict("records")]


def add_tests(
    lines: list[GradeLine], rows: pd.DataFrame, confidence: float, correlation: float, horizon: int
) -> None:
    """Tests each grade on rows with outcomes. Weighted or repeated rows count as what they show."""
    from scipy.stats import fisher_exact  # slow to import

    scale = {line.grade: line.highest_pd for line in lines}
    grade = grades_of(rows, scale)
    y = rows["y"].to_numpy()
    weights = borrowers_in(rows)
    repeats = _rows_per_default(rows, horizon)
    by_class = []
    for of_class in (weights * y, weights * (1 - y)):
        share = effective_rows(of_class) / (of_class.sum() or 1) / repeats
        by_class.append(np.rint(share * np.bincount(grade, of_class, len(lines))))
    counts = np.column_stack(by_class)
    filled = np.flatnonzero(counts.sum(axis=1))
    for safer, riskier in pairwise(filled):
        test = fisher_exact(counts[[riskier, safer]], alternative="greater")
        lines[riskier].update(riskier_p=test.pvalue)
    weights = or_ones(in_rare_rows(weights_in(rows), y), len(y)) if y.any() else np.ones(len(y))
    weights = weights / repeats
    borrowers, defaults = (np.bincount(grade, each, len(lines)) for each in (weights, weights * y))
    bounds = pluto_tasche(borrowers, defaults, confidence, correlation)
    for line, bound in zip(lines, bounds, strict=True):
        line.update(upper_bound=bound)


def _rows_per_default(rows: pd.DataFrame, horizon: int) -> float:
    """Counts the rows that show one default, such as a firm's loans and snapshots in a horizon."""
    defaults = rows[rows["y"] == 1].reindex(columns=["firm", "period_number"], fill_value=0)
    if defaults.empty:
        return 1.0
    since = defaults.sort_values(["firm", "period_number"]).groupby("firm")["period_number"].diff()
    event = (~(since < horizon)).cumsum().to_numpy()
    return len(event) / independent_rows(None, event, len(event))


def add_grade_pds(lines: list[GradeLine], floor: float, margin: float, years: float = 1) -> None:
    """Sets each grade's PD. An empty grade may get a borrower, and has the middle of its range.

    `years` is the horizon of the PDs, where the bounds are for one year.
    """
    bounds = [line.highest_pd for line in lines]
    for line, lowest in zip(lines, [bounds[0] / 2, *bounds], strict=False):
        middle = np.sqrt(lowest * line.highest_pd)
        best = line.mean_pd or max(1 - (1 - middle) ** years if years > 1 else middle, floor)
        line.update(grade_pd=min(best * (1 + margin), 1.0))
