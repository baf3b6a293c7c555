"""The back-test of lifetime PDs: that of a default flag, at the longest step that can be tested."""

import numpy as np

from credit_bench.config.backtest import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, plural
from credit_bench.metrics.survival import steps_and_state
from credit_bench.monitoring.backtest import graded, run_backtest
from credit_bench.monitoring.reference import Reference
from credit_bench.monitoring.results import Backtest, CurvePoint
from credit_bench.monitoring.tested_rows import new_rows, set_aside_seen_rows
from credit_bench.outcomes.default_flag import backtest_page
from credit_bench.outcomes.default_flag.backtest_page import short_table
from credit_bench.outcomes.lifetime.curves import observed, observed_interval, predicted_curve
from credit_bench.outcomes.lifetime.measures import known_at
from credit_bench.outcomes.lifetime.policy import LifetimePolicy
from credit_bench.report.blocks import Section, words
from credit_bench.report.plots import INK, PALETTE, PERCENT, band, chart, line
from credit_bench.scoring.development import Discrimination
from credit_bench.scoring.scorer import Description

__all__ = ["of_model", "sections", "short_table"]


def of_model(
    book: Book, description: Description, settings: BacktestSettings, findings: Findings
) -> Backtest:
    policy = description.policy
    assert isinstance(policy, LifetimePolicy)
    if book.horizon != policy.horizon or book.data.protected:
        raise InputError("A model of lifetime PDs takes no --horizon or --protected. Remove them.")
    set_aside_seen_rows(book, description.columns.history is not None, findings)
    seen = new_rows(book.rows).query("is_known")
    step = int(steps_and_state(seen["y"].to_numpy())[0].max(initial=0)) or policy.horizon
    reference = Reference.of_model(description)
    if step < policy.horizon:
        findings.warn(
            "open",
            f"No start is seen for more than {plural(step, 'period')}, so the PDs up to that step "
            "are tested. Their ranking and spread have no reference. Add later periods to test "
            "more.",
        )
        reference.discrimination, reference.bands = Discrimination(), None
        reference.pd_histograms, reference.grade_counts = [], []
    _as_default_flag(book, step)
    graded(book, policy.scale)
    backtest = run_backtest(description.name, book, reference, policy.scale, settings)
    if len(seen):
        figures = zip(
            predicted_curve(seen, step),
            observed(seen, step),
            *observed_interval(seen, step),
            strict=True,
        )
        backtest.curve = [
            CurvePoint(step=number, mean_pd=pd, default_rate=rate, low=low, high=high)
            for number, (pd, rate, low, high) in enumerate(figures, 1)
        ]
    return backtest


def _as_default_flag(book: Book, step: int) -> None:
    """Those of a period's loans that stay in view stand in for those that are lost to it."""
    rows = book.rows
    known = rows[rows["is_known"]]
    flags, stands_for = known_at(known, step, known["period_number"].to_numpy())
    is_closed = rows["period_number"].isin(known["period_number"][stands_for > 0])
    tested = known.index[stands_for > 0]
    rows = rows.assign(
        y=-1, is_known=False, is_closed=is_closed, pd=rows[f"pd_{step}"], declined=False
    )
    rows.loc[tested, "y"] = flags[stands_for > 0]
    rows.loc[tested, "is_known"] = True
    if not np.isin(stands_for, (0, 1)).all():
        rows["weight"] = rows.get("weight", 1.0)
        rows.loc[tested, "weight"] = stands_for[stands_for > 0]
        rows = rows[rows["is_known"] | ~rows["is_closed"]]
    book.rows = rows
    book.data = book.data.model_copy(update={"horizon": step})


def sections(backtest: Backtest) -> list[Section]:
    charts, *others = backtest_page.sections(backtest)
    if backtest.curve:
        steps, pds, rates, low, high = zip(
            *(dict(point).values() for point in backtest.curve), strict=True
        )
        traces = [
            band(steps, low, high, INK),
            line("Observed", steps, rates, INK, mode="markers"),
            line("Mean PD", steps, pds, PALETTE[0]),
        ]
        across = {"dtick": len(steps) // 13 + 1}
        charts.blocks.append(chart(words("lifetime_book"), traces, across, PERCENT))
    return [charts, *others]
