"""The checks of a rating system: tests per grade, calibration, stability, periods, segments and
migration.
"""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.features.binning import bin_edges, bin_numbers, quantile_edges
from credit_bench.metrics.curves import sweep
from credit_bench.metrics.folds import FoldRankings
from credit_bench.metrics.significance import (
    grade_tests,
    herfindahl,
    hosmer_lemeshow_of_grades,
    psi,
    spiegelhalter,
)
from credit_bench.records import RatingChecks, Row
from credit_bench.scoring.policies import grade_numbers
from credit_bench.validation.measures import sample_pds
from credit_bench.validation.splits import HOLDOUT

SPECIFICITIES = np.array([0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99])
_MOST_GROUPS = 60  # periods or segments in one table
_CERTAIN = 1e-9  # how near a tested PD may come to 0 or 1
_DECILES = 10


def judged_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The holdout, or the out-of-fold rows where there is no holdout with two classes."""
    held = table[table["fold"] == HOLDOUT]
    if held["y"].nunique() > 1:
        return held, "holdout"
    rows = out_of_fold(table)
    # Raw scores have the level of their fold's model, and only PDs can be set side by side.
    if "pd" in rows:
        rows = rows.assign(score=rows["pd"])
    return rows, "out-of-fold"


def out_of_fold(table: pd.DataFrame) -> pd.DataFrame:
    """Each development row once, however many repeats scored it."""
    return table[table["fold"] != HOLDOUT].drop_duplicates("row")


def rating_checks(
    table: pd.DataFrame, scale: dict[str, float], pools_folds: bool = False
) -> RatingChecks:
    """`table` is one model's predictions, joined to the rows' roles."""
    table = table.assign(
        grade=grade_numbers(table["pd"].to_numpy(), scale),
        tested=sample_pds(table).clip(_CERTAIN, 1 - _CERTAIN),
    )
    judged, part = judged_rows(table)
    development = out_of_fold(table)
    held = table[table["fold"] == HOLDOUT]
    pds = judged["tested"].to_numpy()
    decile = np.searchsorted(quantile_edges(pds, _DECILES), pds)
    filled = _tested(judged, judged["grade"])
    grades = filled.reindex(range(len(scale))).fillna({"rows": 0, "defaults": 0})
    checks = RatingChecks(
        rows=part,
        grades=_records(grades.assign(grade=list(scale), highest_pd=list(scale.values()))),
        deciles=_records(_tested(judged, decile)),
        hosmer_lemeshow_p=hosmer_lemeshow_of_grades(
            *filled[["rows", "defaults", "mean_pd"]].to_numpy().T
        ),
        spiegelhalter_p=spiegelhalter(judged["y"].to_numpy(), pds),
        herfindahl=herfindahl(grades["rows"].to_numpy()),
        score_psi=stability(development["pd"].to_numpy(), held["pd"].to_numpy()),
        cutoffs=cutoff_table(judged, SPECIFICITIES),
        periods=[],
        segments=[],
        migration=None,
    )
    once = pd.concat([development, held])
    if pools_folds:
        once["fold"] = once["fold"].clip(upper=0)
    if "chart_period" in once:
        once["period"] = once["chart_period"]
    if "period" in once:
        checks.update(periods=_per_group(once.sort_values("time", kind="stable"), "period"))
    if "time" in once:
        checks.update(migration=_migration(once, len(scale)))
    if "segment" in once:
        segmented = once[once["row"].isin(judged["row"])]
        checks.update(segments=_per_group(segmented.sort_values("segment"), "segment"))
    return checks


def _records(frame: pd.DataFrame) -> list[Row]:
    return frame.to_dict("records")


def _tested(table: pd.DataFrame, by: Any) -> pd.DataFrame:
    groups = table.groupby(by).agg(
        rows=("y", "size"), defaults=("y", "sum"), mean_pd=("tested", "mean")
    )
    tests = grade_tests(*(groups[name].to_numpy() for name in groups))
    return groups.assign(default_rate=groups["defaults"] / groups["rows"], **tests)


def stability(development: np.ndarray, later: np.ndarray) -> float:
    """The PSI over the development rows' deciles, with missing values as one more bin."""
    if not len(later):
        return float("nan")
    edges = bin_edges(development[~np.isnan(development)], _DECILES)
    before = np.bincount(bin_numbers(development, edges), minlength=len(edges) + 2)
    after = np.bincount(bin_numbers(later, edges), minlength=len(edges) + 2)
    return psi(before, after)


def cutoff_table(table: pd.DataFrame, specificities: np.ndarray) -> list[Row]:
    """What lending would look like at the lowest cut-off that reaches each specificity."""
    cuts = sweep(*(table[name].to_numpy() for name in ("y", "score", "amount")))
    at = np.searchsorted(-cuts.specificity, -specificities + 1e-12, side="right") - 1
    goods = cuts.goods[-1] - cuts.goods[at]
    bads = cuts.bads[-1] - cuts.bads[at]
    ordered = table.sort_values("score")
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "specificity": cuts.specificity[at],
            "cutoff_score": cuts.cutoff[at],
            "cutoff_pd": np.interp(cuts.cutoff[at], ordered["score"], ordered["pd"]),
            "approval_rate": (goods + bads) / len(table),
            "bad_rate": bads / (goods + bads),
            "lgd": cuts.bad_amount[-1] - cuts.bad_amount[at],
            "declined_amount": cuts.good_amount[at] / cuts.good_amount[-1],
            "accepted_goods": goods,
            "accepted_defaults": bads,
            "declined_goods": cuts.goods[at],
            "declined_defaults": cuts.bads[at],
        }
    return _records(pd.DataFrame(columns))


def _per_group(table: pd.DataFrame, by: str) -> list[Row]:
    largest = table[by].value_counts().index[:_MOST_GROUPS]
    groups = table[by].where(table[by].isin(largest), "(others)")
    return [
        {
            by: name,
            "part": _part_of(rows),
            "rows": len(rows),
            "defaults": int(rows["y"].sum()),
            "default_rate": rows["y"].mean(),
            "mean_pd": rows["tested"].mean(),
            "auc": _auc_within_folds(rows),
        }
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
    rankings = FoldRankings(
        rows["y"].to_numpy(), rows["score"].to_numpy(), np.ones(len(rows)), one_firm, fold
    )
    return float(rankings.draws(np.ones((1, 1)))["auc"][0])


def _migration(table: pd.DataFrame, grades: int) -> list[list[int]] | None:
    """Counts of moves from one grade (row) to the firm's next (column)."""
    ordered = table.sort_values(["firm", "time"])
    follows = (np.diff(ordered["firm"]) == 0) & (np.diff(ordered["time"]) > 0)
    if not follows.any():
        return None
    grade = ordered["grade"].to_numpy()
    cell = grade[:-1] * grades + grade[1:]
    return np.bincount(cell[follows], minlength=grades**2).reshape(grades, grades).tolist()
