"""Turns a period's tests into the record that is printed, for PDs and for numbers."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from credit_bench.metrics.levels import DefaultRate, Level, MeanValue, Swing, Tails
from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.significance import correlated_tail, herfindahl
from credit_bench.metrics.stability import concentration_index
from credit_bench.metrics.weighting import mean, or_ones, weights_in
from credit_bench.monitoring.checks import Tested
from credit_bench.monitoring.migration import migration_of
from credit_bench.monitoring.pd_checks import classical_tests
from credit_bench.monitoring.results import Grade, Period
from credit_bench.scoring.development import Ranking


def _shared_figures(tested: Tested) -> dict[str, Any]:
    figures = {
        "period": tested.name,
        "rows": tested.rows,
        "is_holdout": tested.is_holdout,
        "variables": tested.variables,
        **_p_values(tested.tails),
    }
    if shift := tested.shift:
        figures |= {"psi": shift.psi, "psi_critical": shift.critical, "psi_p": tested.shift_p}
    return figures


def _p_values(tails: Tails | None) -> dict[str, float]:
    return {"level_p": tails.too_low, "level_high_p": tails.too_high} if tails else {}


def number_figures(tested: Tested, rows: pd.DataFrame) -> dict[str, Any]:
    """The fields of a `NumberPeriod`."""
    figures = _shared_figures(tested) | {"spearman": tested.ranking.value}
    known = rows[rows["is_known"]]
    counted = known if len(known) else rows
    figures["predicted"] = mean(counted["risk"].to_numpy(), weights_in(counted))
    if len(known):
        figures["realised"] = mean(known["y"].to_numpy(), weights_in(known))
    if isinstance(level := tested.level, MeanValue):
        figures |= {"level_error": level.error, "t_p": level.tails(level.predicted).too_low}
    if fall := tested.fall:
        figures |= {"spearman_fall": fall.size, "ranking_p": fall.p_value}
    return figures


def pd_period(
    tested: Tested,
    rows: pd.DataFrame,
    grades: list[str],
    by_grade: Ranking,
    reference_grade_auc: float | None,
    correlation: float | None,
) -> Period:
    """`by_grade` is the ranking that the grades give."""
    weights = or_ones(weights_in(rows), len(rows))
    columns = [None, weights, weights * rows["pd"], weights * (rows["y"] == 1)]
    sums = np.array([np.bincount(rows["grade"], each, len(grades)) for each in columns])
    swing = None if correlation is None else tested.swing
    lines = [
        _calibration(sums[:, number], tested.parts.get(name), swing)
        | _p_values(tested.tails_of_parts.get(name))
        | {"grade": name}
        for number, name in enumerate(grades)
    ]
    figures = _shared_figures(tested) | _calibration(sums.sum(axis=1), tested.level, swing)
    figures |= {
        "is_reference": tested.is_reference,
        "auc": tested.ranking.value,
        "auc_error": tested.ranking.error,
        "grade_auc": by_grade.value,
        "herfindahl": herfindahl(sums[1]),
        "concentration_index": concentration_index(sums[1]),
        "grades": [Grade.model_validate(line) for line in lines],
        "migration": migration_of(rows, len(grades)),
        "factor_error": tested.swing.size,
    }
    if fall := tested.fall:
        figures |= {"expected_auc": fall.expected, "auc_fall_error": fall.error}
        figures["auc_fall_p"] = fall.p_value
        if fall.error and reference_grade_auc and by_grade.value and by_grade.error:
            figures["auc_p"] = ndtr((by_grade.value - reference_grade_auc) / by_grade.error)
    return Period.model_validate(figures)


def _calibration(sums: np.ndarray, level: Level | None, swing: Swing | None) -> dict[str, Any]:
    """The mean PD is that of the rows with outcomes, where there are any."""
    rows, borrowers, pds, defaults = sums
    figures = {"rows": rows, "borrowers": borrowers, "mean_pd": pds / borrowers if rows else None}
    if not isinstance(level, DefaultRate):
        return figures
    figures |= classical_tests(level) | {
        "mean_pd": level.predicted,
        "default_rate": level.observed,
        "defaults": int(defaults) if defaults.is_integer() else defaults,
        "too_high_p": level.tails(level.predicted).too_high,
    }
    if swing is not None:
        correlation = swing.own / (1 + swing.own)
        count = level.size * level.observed
        pd = uncertain(level.predicted)
        figures["correlated_p"] = correlated_tail(level.size, count, pd, correlation)
    return figures
