"""Runs a whole back-test of a book whose rows have their predictions, for every outcome."""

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

_NO_CYCLE_SEEN = (
    "There are too few periods to show a cycle, so a bad year cannot be told from a wrong level."
)


def shared_figures(tested: Tested) -> dict[str, Any]:
    """Gives the figures of a period that every outcome prints."""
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
    """Tests each period, sets its lights, and advises. `record` makes what the outcome prints."""
    examiner = Examiner(book, yardstick, reference, settings)
    tested = examiner.examine_all(record)
    judge = Judge(tested, yardstick, settings)
    periods, overall = judge.periods, judge.overall
    narrator = Narrator(judge, reference.name)
    has_outcomes = book.rows["is_known"].any()
    for period in tested:
        period.lights = period.record.lights = judge.lights(period)
        period.record.light = worst(list(period.lights.values()))
        if period.record.light == "green" and has_outcomes and period.level is None:
            period.record.light = "none"  # a steady population does not show that the model works
        period.record.cause = narrator.cause(period)
        period.record.findable_ratio = judge.findable_ratio(period)
        period.record.findable_fall = judge.findable_fall(period)
    advised = Adviser(judge, examiner.rows_of).advise()
    cycle = examiner.cycle_for(None)
    if overall.level and settings.correlation is None:
        if spread := if_shown(cycle).spread:
            findings.note("cycle", _on_the_cycle(spread, yardstick))
        elif not examiner.can_see_a_cycle:
            findings.note("cycle", _NO_CYCLE_SEEN)
    if overall.level and reference.long_run and (later := means_of(periods, yardstick)):
        findings.note("long_run", _on_the_long_run(*reference.over_all_years(later), yardstick))
    # The periods' records are added last, since the constructor would make plain values of them.
    return Backtest[Any](
        name=name,
        light=worst([period.record.light for period in tested]),
        summary=narrator.summary(has_outcomes),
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
        is_weighted="weight" in book.rows,
    ).model_copy(update={"periods": [each.record for each in periods], "overall": overall.record})


def _on_the_cycle(spread: float, yardstick: Yardstick) -> str:
    return (
        f"The periods stray from their {yardstick.predictions} by more than chance, "
        f"{yardstick.describe_spread(spread)}. The tests of the level allow for such a cycle. "
        "To test each period as it came, add --correlation 0."
    )


def _on_the_long_run(predicted: float, observed: float, yardstick: Yardstick) -> str:
    return (
        "The model has a long-run level, so only two years or more together can fault it. Over "
        f"these periods and those that it was set on, the mean {yardstick.risk_name} is "
        f"{predicted:{yardstick.form}}, and the mean {yardstick.outcome_name} is "
        f"{observed:{yardstick.form}}."
    )


def _facts_of(reference: Reference, yardstick: Yardstick) -> ReferenceFacts:
    counts = np.array(reference.grade_counts)
    facts = {
        "name": reference.name,
        "source": reference.source,
        "auc": None,
        "grade_auc": reference.norm.grade_auc,
        "herfindahl": herfindahl(counts) if len(counts) else None,
        "concentration_index": concentration_index(counts),
        yardstick.ranking_key: reference.norm.ranking.value,
    }
    return ReferenceFacts.model_validate(facts)
