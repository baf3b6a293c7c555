"""A whole back-test of a book whose rows have their predictions, for every outcome."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.advice import Adviser, Narrator
from credit_bench.judging.backtest_records import Backtest, ReferenceFacts
from credit_bench.judging.cycle import if_shown
from credit_bench.judging.lights import Examiner, Judge, Tested, means_of, worst
from credit_bench.judging.reference import Reference
from credit_bench.judging.yardstick import Yardstick
from credit_bench.metrics.levels import Tails
from credit_bench.metrics.significance import herfindahl
from credit_bench.metrics.stability import concentration_index


def shared_figures(tested: Tested) -> dict[str, Any]:
    figures = {
        "period": tested.name,
        "rows": tested.rows,
        "is_holdout": tested.is_holdout,
        "variables": tested.variables,
        **level_p_values(tested.tails),
    }
    if shift := tested.shift:
        figures |= {"psi": shift.psi, "psi_critical": shift.critical, "psi_p": tested.shift_p}
    return figures


def level_p_values(tails: Tails | None) -> dict[str, float]:
    return {"level_p": tails.too_low, "level_high_p": tails.too_high} if tails else {}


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
