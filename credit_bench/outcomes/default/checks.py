"""Makes a validator's checks of a benchmark's PDs, by grade, cut-off, period and segment."""

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import TOLERANCE
from credit_bench.features.binning import quantile_edges
from credit_bench.judging.migration import panel_moves
from credit_bench.judging.splits import HOLDOUT, charted_rows, out_of_fold, rows_where
from credit_bench.metrics.curves import Sweep, sweep
from credit_bench.metrics.folds import FoldRankings
from credit_bench.metrics.levels import DefaultRates
from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.significance import (
    herfindahl,
    hosmer_lemeshow_of_grades,
    spiegelhalter,
)
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.outcomes.pds.yardstick import named_tests
from credit_bench.records import RatingChecks, Row
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.policy import grade_numbers

SPECIFICITIES = np.array([0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99])
_MOST_GROUPS = 60  # periods or segments in one table
_DECILES = 10
# The columns that a step needs. It copies its rows, which on a large table takes much memory.
_GROUPED = ["repeat", "fold", "y", "score", "tested", "weight"]


def rating_checks(
    table: pd.DataFrame, scale: dict[str, float], pools_folds: bool = False, horizon: int = 1
) -> RatingChecks:
    """Makes all the checks of one model's predictions, which are joined to the rows' roles."""
    grade = grade_numbers(table["pd"].to_numpy(), scale)
    table = table.assign(grade=grade, tested=uncertain(tested_pds(table)))
    judged, part = charted_rows(table)
    pds = judged["tested"].to_numpy()
    decile = np.searchsorted(quantile_edges(pds, _DECILES, weights_in(judged)), pds)
    filled, hosmer_lemeshow_p = _tested(judged, judged["grade"].to_numpy())
    deciles, _ = _tested(judged, decile)
    grades = filled.reindex(range(len(scale))).fillna({"rows": 0, "defaults": 0})
    checks = RatingChecks(
        rows=part,
        grades=grades.assign(grade=list(scale), highest_pd=list(scale.values())).to_dict("records"),
        deciles=deciles.to_dict("records"),
        hosmer_lemeshow_p=hosmer_lemeshow_p,
        spiegelhalter_p=spiegelhalter_of(judged),
        herfindahl=herfindahl(grades["rows"].to_numpy()),
        score_psi=_stability(table),
        cutoffs=cutoff_table(judged, SPECIFICITIES),
        periods=[],
        segments=[],
        migration=None,
    )
    once = rows_where(table, ~table["row"].duplicated())
    if pools_folds:
        once["fold"] = once["fold"].clip(upper=0)
    if "chart_period" in once:
        once["period"] = once["chart_period"]
    if "period" in once:
        in_order = once.filter([*_GROUPED, "period"]).iloc[np.argsort(once["time"], kind="stable")]
        checks.update(periods=_per_group(in_order, "period"))
    if moves := panel_moves(table, scale, horizon):
        checks.update(migration=[row[: len(scale)] for row in moves.counts], moves=moves)
    if "segment" in once:
        segmented = once[once["row"].isin(judged["row"])]
        checks.update(segments=_per_group(segmented.sort_values("segment"), "segment"))
    return checks


def tested_pds(table: pd.DataFrame) -> np.ndarray:
    """Gives the PDs to test. Without weights, those are at the sample's own default rate."""
    on_sample = "sample_pd" in table and "weight" not in table
    return table["sample_pd" if on_sample else "pd"].to_numpy()


def _tested(table: pd.DataFrame, group: np.ndarray) -> tuple[pd.DataFrame, float]:
    """Gives each group's counts and tests, and Hosmer and Lemeshow's p-value over all of them."""
    rates = DefaultRates(table, table["tested"].to_numpy())
    members = table.groupby(group).indices
    lines = []
    for at in members.values():
        level = rates.of(at)
        of_the_light = {"level_p": level.p_values(TOLERANCE).too_low}
        lines.append(_counts(table.iloc[at]) | named_tests(level) | of_the_light)
    groups = pd.DataFrame(lines, list(members))
    rows = groups.pop("independent_rows").to_numpy()
    defaults = rows * groups["default_rate"].to_numpy()
    return groups, hosmer_lemeshow_of_grades(rows, defaults, groups["mean_pd"].to_numpy())


def _counts(rows: pd.DataFrame) -> dict[str, float]:
    weights = weights_in(rows)
    y = rows["y"].to_numpy()
    return {
        "rows": len(y) if weights is None else weights.sum(),
        "defaults": y.sum() if weights is None else weights @ y,
        "mean_pd": mean(rows["tested"].to_numpy(), weights),
        "default_rate": mean(y, weights),
    }


def spiegelhalter_of(table: pd.DataFrame) -> float:
    """Gives the p-value of Spiegelhalter's test.

    Only independent rows have an exact test, and it is the stricter one for few defaults.
    """
    sample = DefaultRates(table, table["tested"].to_numpy()).sample
    if "weight" in table:
        return sample.spiegelhalter()
    exact = spiegelhalter(sample.y, sample.pd)
    return exact if pd.Index(sample.firm).is_unique else max(exact, sample.spiegelhalter())


def _stability(table: pd.DataFrame) -> float:
    """Gives the PSI of the holdout's PDs, over the deciles of the development rows."""
    development = out_of_fold(table)
    held = rows_where(table, table["fold"] == HOLDOUT)
    before = Histogram.of(development["pd"].to_numpy(), weights=weights_in(development))
    return before.psi(before.count(held["pd"].to_numpy(), weights_in(held)))


def sweep_of(table: pd.DataFrame) -> Sweep:
    y, score, amount = (table[name].to_numpy() for name in ("y", "score", "amount"))
    return sweep(y, score, amount, weights_in(table))


def cutoff_table(table: pd.DataFrame, specificities: np.ndarray) -> list[Row]:
    """Shows what lending would look like at the lowest cut-off that reaches each specificity."""
    cuts = sweep_of(table)
    at = np.searchsorted(-cuts.specificity, -specificities + 1e-12, side="right") - 1
    goods = cuts.goods[-1] - cuts.goods[at]
    bads = cuts.bads[-1] - cuts.bads[at]
    ordered = table[["score", "pd"]].sort_values("score")
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "specificity": cuts.specificity[at],
            "cutoff_score": cuts.cutoff[at],
            "cutoff_pd": np.interp(cuts.cutoff[at], ordered["score"], ordered["pd"]),
            "approval_rate": (goods + bads) / (cuts.goods[-1] + cuts.bads[-1]),
            "bad_rate": bads / (goods + bads),
            "lgd": cuts.bad_amount[-1] - cuts.bad_amount[at],
            "declined_amount": cuts.good_amount[at] / cuts.good_amount[-1],
            "accepted_goods": goods,
            "accepted_defaults": bads,
            "declined_goods": cuts.goods[at],
            "declined_defaults": cuts.bads[at],
        }
    return pd.DataFrame(columns).to_dict("records")


def _per_group(table: pd.DataFrame, by: str) -> list[Row]:
    largest = table[by].value_counts().index[:_MOST_GROUPS]
    groups = table[by].where(table[by].isin(largest), "(others)")
    return [
        {by: name, "part": _part_of(rows), **_counts(rows), "auc": _auc_within_folds(rows)}
        for name, rows in table.groupby(groups, sort=False)
    ]


def _part_of(rows: pd.DataFrame) -> str:
    held = rows["fold"] == HOLDOUT
    if held.all():
        return "holdout"
    return "out-of-fold and holdout" if held.any() else "out-of-fold"


def _auc_within_folds(rows: pd.DataFrame) -> float:
    fold = rows.groupby(["repeat", "fold"]).ngroup().to_numpy()
    one_firm = np.zeros(len(rows), int)
    y, score = rows["y"].to_numpy(), rows["score"].to_numpy()
    rankings = FoldRankings(y, score, np.ones(len(rows)), one_firm, fold, weights_in(rows))
    return float(rankings.draws(np.ones((1, 1)))["auc"][0])
