"""A whole back-test of a book whose rows have their predictions, for every outcome."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.advice import Adviser, Narrator
from credit_bench.judging.backtest_records import Backtest, Grade, Period, ReferenceFacts
from credit_bench.judging.cycle import if_shown
from credit_bench.judging.lights import Examiner, Judge, Tested, means_of, worst
from credit_bench.judging.migration import migration_of
from credit_bench.judging.pd_checks import classical_tests
from credit_bench.judging.reference import Reference
from credit_bench.judging.yardstick import Yardstick
from credit_bench.metrics.levels import DefaultRate, Level, MeanValue, Swing, Tails
from credit_bench.metrics.probabilities import uncertain
from credit_bench.metrics.significance import correlated_tail, herfindahl
from credit_bench.metrics.stability import concentration_index
from credit_bench.metrics.weighting import mean, or_ones, weights_in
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


def run_backtest(
    name: str,
    book: Book,
    yardstick: Yardstick,
    record: Callable[[Tested, pd.DataFrame], Any],
    reference: Reference,
    settings: BacktestSettings,
    findings: Findings,
) -> Backtest[Any]:
    """`record` turns a period's tests and its rows into what the outcome prints."""
    examiner = Examiner(book, yardstick, reference, settings)
    tested = examiner.examine_all(record)
    periods, overall = tested[:-1] or tested, tested[-1]
    judge = Judge(tested, yardstick, settings)
    narrator = Narrator(judge, yardstick, settings, reference.name)
    for period in tested:
        period.lights = period.record.lights = judge.lights(period)
        period.record.light = worst(list(period.lights.values()))
        period.record.cause = narrator.cause(period)
        period.record.findable_ratio = judge.findable_ratio(period)
        period.record.findable_fall = judge.findable_fall(period)
    advised = Adviser(periods, overall, judge, yardstick, settings, examiner.rows_of).advise()
    cycle = examiner.cycle_for(None)
    if overall.level and settings.correlation is None:
        _note_the_cycle(if_shown(cycle).spread, examiner.can_see_a_cycle, yardstick, findings)
    if overall.level and reference.long_run:
        _note_the_long_run(periods, reference, yardstick, findings)
    return Backtest[Any](
        name=name,
        light=worst([period.record.light for period in tested]),
        summary=narrator.summary(periods, overall),
        periods=[],
        overall=None,
        reference=_facts_of(reference, yardstick),
        master_scale={},
        thresholds=settings.thresholds,
        correlation=settings.correlation,
        trained_rows=0,
        data_sha256=book.table.sha256,
        tolerance=settings.tolerance,
        two_sided=settings.two_sided,
        advice=advised.advice,
        advice_reason=advised.reason,
        wrong_since=advised.since,
        cycle_spread=cycle.spread,
    ).model_copy(update={"periods": [each.record for each in periods], "overall": overall.record})


def _note_the_cycle(
    spread: float, can_be_seen: bool, yardstick: Yardstick, findings: Findings
) -> None:
    if spread:
        findings.note(
            "cycle",
            f"The periods stray from their {yardstick.predictions} by more than chance, "
            f"{yardstick.describe_spread(spread)}. The tests of the level allow for such a cycle. "
            "To test each period as it came, add --correlation 0.",
        )
    elif not can_be_seen:
        findings.note(
            "cycle",
            "There are too few periods to show a cycle, so a bad year cannot be told from a wrong "
            "level.",
        )


def _note_the_long_run(
    periods: list[Tested], reference: Reference, yardstick: Yardstick, findings: Findings
) -> None:
    later = means_of(periods, yardstick)
    if not later:
        return
    predicted, observed = reference.over_all_years(later)
    findings.note(
        "long_run",
        "The model has a long-run level, so only two years or more together can fault it. Over "
        f"these periods and those that it was set on, the mean {yardstick.risk_name} is "
        f"{predicted:{yardstick.form}}, and the mean {yardstick.outcome_name} is "
        f"{observed:{yardstick.form}}.",
    )


def _facts_of(reference: Reference, yardstick: Yardstick) -> ReferenceFacts:
    counts = np.array(reference.grade_counts)
    return ReferenceFacts.model_validate(
        {
            "name": reference.name,
            "source": reference.source,
            "auc": None,
            "grade_auc": reference.norm.grade_auc,
            "herfindahl": herfindahl(counts) if len(counts) else None,
            "concentration_index": concentration_index(counts),
            yardstick.ranking_key: reference.norm.ranking.value,
        }
    )
