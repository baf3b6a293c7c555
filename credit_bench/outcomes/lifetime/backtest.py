"""The back-test of lifetime PDs: that of a default flag, at the longest step that can be tested."""

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, plural
from credit_bench.judging.backtest_records import Backtest, CurvePoint
from credit_bench.judging.later_files import new_rows, set_aside_seen_rows
from credit_bench.judging.reference import Reference
from credit_bench.judging.yardstick import with_outcomes
from credit_bench.outcomes.lifetime.measures import LifetimeYardstick, observed, predicted_curve
from credit_bench.outcomes.lifetime.policy import LifetimePolicy
from credit_bench.outcomes.pds import pages
from credit_bench.outcomes.pds.backtest import backtest_pds, graded
from credit_bench.outcomes.pds.pages import short_table
from credit_bench.report.blocks import Section, words
from credit_bench.report.plots import INK, PALETTE, PERCENT, band, chart, line
from credit_bench.scoring.development import Cycle, Development, Norm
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
    seen = with_outcomes(new_rows(book.rows))
    yardstick = LifetimeYardstick(book.data, book.calendar).as_far_as(seen)
    step = yardstick.horizon
    reference = Reference.of_model(description, findings)
    if step < policy.horizon:
        findings.warn(
            "open",
            f"No period is followed for more than {plural(step, 'step')}, so the PDs up to that "
            "step are tested. Add later periods to test more.",
        )
        _shorten(reference, description.development)
    book.rows = yardstick.observed(book.rows)
    graded(book, yardstick, policy.scale)
    name = description.name
    backtest = backtest_pds(name, book, yardstick, policy.scale, reference, settings, findings)
    if len(seen):
        figures = zip(predicted_curve(seen, step), *observed(seen, step), strict=True)
        backtest.curve = [
            CurvePoint(step=number, mean_pd=pd, default_rate=rate, low=low, high=high)
            for number, (pd, rate, low, high) in enumerate(figures, 1)
        ]
    return backtest


def _shorten(reference: Reference, development: Development | None) -> None:
    """An earlier step lies between the first and the last, so it gets the more lenient of both."""
    reference.grade_counts, reference.norm.grade_auc = [], None
    if reference.long_run:  # its rates are those of the last step
        reference.long_run = reference.long_run.model_copy(update={"periods": {}})
    if development is None or development.first_step_norm is None:
        reference.norm = Norm(psi=reference.norm.psi)
        return
    both = [reference.norm, development.first_step_norm]
    reference.norm = Norm(
        ranking=min((each.ranking for each in both), key=lambda each: each.value or 1),
        level_cycle=max((each.level_cycle for each in both), key=_spread),
        ranking_cycle=max((each.ranking_cycle for each in both), key=_spread),
        psi=reference.norm.psi,
    )


def _spread(cycle: Cycle | None) -> float:
    return cycle.spread if cycle else -1.0


def sections(backtest: Backtest) -> list[Section]:
    charts, *others = pages.sections(backtest)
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
