"""A whole back-test of a book whose rows have their PDs."""

import numpy as np

from credit_bench.config.backtest import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.metrics.significance import herfindahl
from credit_bench.metrics.stability import concentration_index
from credit_bench.monitoring.advice import REAL_FALL, REAL_RATIO, advise
from credit_bench.monitoring.checks import Examiner
from credit_bench.monitoring.lights import TOGETHER, Judge, worst
from credit_bench.monitoring.migration import destinations, once_per_period
from credit_bench.monitoring.reference import Reference
from credit_bench.monitoring.results import Backtest, Period, ReferenceFacts
from credit_bench.monitoring.sentences import Narrator, has_held
from credit_bench.monitoring.tested_rows import new_rows
from credit_bench.scoring.scale import grade_numbers


def graded(book: Book, scale: dict[str, float]) -> None:
    """Adds each row's grade, and where its borrower stands one period later."""
    rows = book.rows.assign(grade=grade_numbers(book.rows["pd"].to_numpy(), scale))
    moving = once_per_period(rows)
    rows["destination"] = -1
    rows.loc[moving.index, "destination"] = destinations(moving, len(scale), book.horizon)
    book.rows = rows


def run_backtest(
    name: str, book: Book, reference: Reference, scale: dict[str, float], settings: BacktestSettings
) -> Backtest:
    examiner = Examiner(book, reference, list(scale), settings)
    periods = [
        examiner.examine(rows["period"].iloc[0], rows)
        for _, rows in book.rows.groupby("period_number")
    ]
    overall = periods[0]
    tested = periods
    if len(periods) > 1:
        new = [period for period in periods if not period.is_holdout]
        overall = examiner.examine(TOGETHER, new_rows(book.rows), new or periods)
        tested = [*periods, overall]
    judge = Judge(tested, settings)
    narrator = Narrator(judge, settings, reference.name)
    for period in tested:
        judge.light_up(period)
        period.cause = narrator.cause(period)
    advice, reason = advise(
        [period.lights for period in tested],
        _blind_spots(overall, reference),
        narrator.is_too_high(overall),
    )
    return Backtest(
        name=name,
        light=worst([period.light for period in tested]),
        summary=narrator.summary(periods, overall),
        periods=periods,
        overall=overall,
        reference=_facts_of(reference),
        master_scale=scale,
        thresholds=settings.thresholds,
        correlation=settings.correlation,
        trained_rows=0,
        data_sha256=book.table.sha256,
        tolerance=settings.tolerance,
        two_sided=settings.two_sided,
        advice=advice,
        advice_reason=reason,
    )


def _blind_spots(overall: Period, reference: Reference) -> list[str]:
    if overall.findable_ratio is None:
        return ["no outcome was tested"]
    spots = []
    if overall.findable_ratio > REAL_RATIO:
        spots.append("PDs of half the truth could have been missed")
    is_compared = not overall.is_reference and reference.discrimination.auc is not None
    if is_compared and not has_held(overall):
        spots.append(f"a fall of the AUC by {REAL_FALL} is not ruled out")
    return spots


def _facts_of(reference: Reference) -> ReferenceFacts:
    counts = np.array(reference.grade_counts)
    return ReferenceFacts(
        name=reference.name,
        source=reference.source,
        auc=reference.discrimination.auc,
        grade_auc=reference.discrimination.grade_auc,
        herfindahl=herfindahl(counts) if len(counts) else None,
        concentration_index=concentration_index(counts),
    )
