"""Tests whether two models predict one outcome, and whether the challenger is clearly better."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from credit_bench.errors import listing, plural
from credit_bench.files.layout import matching
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.differences import Gap, bootstrap
from credit_bench.judging.levels import Fits
from credit_bench.judging.measures import LEVEL, Metric
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.splits import holdout_rows, trained_rows
from credit_bench.records import plain

_FEWEST_SHARED = 10  # defaults with the very same features, before their labels show anything
_LEAST_AGREEMENT = 0.5  # labels ripen between two extracts, but most defaults stay defaults


@dataclass
class OutcomeMismatch:
    """Says how two outcomes differ. That is `certain` where one table gets two sets of labels."""

    causes: list[str]
    certain: bool = False


def on_one_table(first: Benchmark, second: Benchmark) -> bool:
    same_file = first.facts.data_sha256 == second.facts.data_sha256
    return same_file and first.experiment.data.sheet == second.experiment.data.sheet


def outcome_differences(
    challenger: Benchmark, champion: Benchmark, trained: tuple[pd.DataFrame, pd.DataFrame]
) -> OutcomeMismatch:
    """Finds how two benchmarks' outcomes differ. `trained` has their training rows' hashes."""
    kinds = [each.outcome.plural_name for each in (challenger, champion)]
    if kinds[0] != kinds[1]:
        return OutcomeMismatch([_contrast("the models predict", *kinds)], certain=True)
    if challenger.facts.classes != champion.facts.classes:
        classes = [listing(each.facts.classes) for each in (challenger, champion)]
        return OutcomeMismatch([_contrast("the classes are", *classes)], certain=True)
    causes = _in_definition(challenger, champion)
    steps = [each.outcome.steps_per_row for each in (challenger, champion)]
    if steps[0] != steps[1]:  # four quarters and twelve months are one horizon, but two curves
        return OutcomeMismatch(causes or [_contrast("the curve's steps are", *steps)], certain=True)
    if on_one_table(challenger, champion):
        shared = _labels_in(challenger).merge(_labels_in(champion), on="row")
        periods = np.minimum(shared["periods_x"], shared["periods_y"]).to_numpy()
        ours, theirs = (
            challenger.outcome.seen_for(shared[name].to_numpy(), periods) for name in ("y_x", "y_y")
        )
        if unlike := int((ours != theirs).sum()):
            causes.append(f"they label {plural(unlike, 'row')} of one table differently")
            return OutcomeMismatch(causes, certain=True)
        if len(shared):
            return OutcomeMismatch([])
    return OutcomeMismatch(causes + _in_labels(challenger, champion, trained))


def _labels_in(benchmark: Benchmark) -> pd.DataFrame:
    """Gives each row's label, and for how many periods the benchmark has followed the row."""
    rows = benchmark.rows
    labels = rows[["row", "y"]].assign(periods=benchmark.outcome.steps_per_row)
    if benchmark.outcome.cuts_windows and benchmark.experiment.validation.scheme == "out_of_time":
        period = trained_rows(rows)["period_number"]
        labels.loc[period.index, "periods"] = (period.max() - period + 1).astype(int)
    return labels


def _contrast(subject: str, of_challenger: object, of_champion: object) -> str:
    return f"{subject} {of_challenger} for the challenger and {of_champion} for the champion"


def _in_definition(challenger: Benchmark, champion: Benchmark) -> list[str]:
    pair = challenger, champion
    causes = []
    targets = [each.facts.roles["target"] for each in pair]
    if not matching(targets[0], targets[1:]):
        causes.append(_contrast("the target is", *map(repr, targets)))
    labels = [each.facts.target_values for each in pair]  # they may not be known
    for subject, position in (("a default is", 1), ("a good outcome is", 0)):
        ours, theirs = (list(each[position]) if each else [] for each in labels)
        if ours and theirs and ours != theirs:
            causes.append(_contrast(subject, listing(map(repr, ours)), listing(map(repr, theirs))))
    events = [each.experiment.data.event or "row" for each in pair]
    if events[0] != events[1]:
        causes.append(_contrast("--event is", *events))
    horizons = [_horizon(each) for each in pair]
    if None not in horizons and horizons[0] != horizons[1]:
        causes.append(_contrast("the label looks ahead", *horizons))
    return causes


def _horizon(benchmark: Benchmark) -> str | None:
    periods = benchmark.experiment.data.horizon
    calendar = benchmark.calendar
    if periods and calendar and calendar.in_months:
        return plural(int(periods * calendar.step), "month")
    return plural(periods, "period") if periods else None


def _in_labels(
    challenger: Benchmark, champion: Benchmark, trained: tuple[pd.DataFrame, pd.DataFrame]
) -> list[str]:
    """Compares the labels of rows with the same features, as two outcomes may have one name."""
    labelled = []
    for benchmark, hashes in zip((challenger, champion), trained, strict=True):
        y = trained_rows(benchmark.rows)["y"].to_numpy()
        # A later extract has followed the rows for longer, but their first period stays as it was.
        bands = benchmark.outcome.bands(benchmark.outcome.seen_for(y, np.array(1)))
        labelled.append(hashes[["content"]].assign(y=bands).drop_duplicates("content", keep=False))
    shared = labelled[0].merge(labelled[1], on="content")
    events = shared[(shared["y_x"] > 0) | (shared["y_y"] > 0)]
    agreeing = int((events["y_x"] == events["y_y"]).sum())
    if len(events) >= _FEWEST_SHARED and agreeing < _LEAST_AGREEMENT * len(events):
        unlike = plural(len(events) - agreeing, "row")
        return [f"they have different labels on {unlike} with the very same features"]
    return []


def compare(
    outcome: Outcome, tables: dict[str, pd.DataFrame], fits: Fits | None, is_confirmed: bool
) -> dict[str, Any]:
    """Makes the gate's test on the holdout rows of the tables `challenger` and `champion`.

    Where the benchmark's metric does not tell the two apart, their `fits` decide. A level that
    `is_confirmed` is meant to be off.
    """
    rows = holdout_rows(tables["challenger"])
    y = rows["y"].to_numpy()
    draws = bootstrap(outcome, tables, "holdout", outcome.experiment.validation.bootstrap)
    firms = max(outcome.informative_firms(rows), 2)
    guards = [key for key, each in outcome.metrics.items() if each.guards_ranking]
    gaps = {
        key: _widened(Gap.between(draws["challenger"][key], draws["champion"][key]), firms)
        for key in [outcome.tuned, *guards]
    }
    gap = gaps[outcome.tuned]
    ours, theirs = (draws[role][outcome.tuned][0] for role in ("challenger", "champion"))
    metric = outcome.metrics[outcome.tuned]
    summary = (
        f"On {plural(len(y), 'row')} that neither trained on, with {outcome.describe_rows(rows)}, "
        f"the challenger's {metric.label} is {metric.show(ours)} and the champion's "
        f"{metric.show(theirs)}. The difference has the 95% interval {metric.show(gap.low)} "
        f"to {metric.show(gap.high)}."
    )
    better = gap.lies_on(metric.sign)
    is_worse = any(_is_clearly_worse(outcome.metrics[key], each) for key, each in gaps.items())
    if fits and better and fits.challenger_is_off and not is_confirmed:
        better = False
        summary += f" {fits.summary}"
        summary += " So the challenger needs a new level first, or --confirm if its own is meant."
    elif fits and not better and not is_worse and fits.challenger_wins:
        better = True
        summary += f" So the two rank about alike, but the challenger fits better. {fits.summary}"
    facts = {"metric": outcome.tuned, "challenger": ours, "champion": theirs, "rows": len(y)}
    fit = {"fit": fits.figures()} if fits else {}
    return plain({"better": better, "summary": summary, **facts, **gap._asdict(), **fit})


def _widened(gap: Gap, firms: int) -> Gap:
    """Widens an interval as Student's, since a bootstrap of few defaulting firms is too sure."""
    end = 1 - LEVEL / 2
    stretch = float(np.sqrt(firms / (firms - 1)) * stdtrit(firms - 1, end) / ndtri(end))
    low, high = (gap.difference + stretch * (each - gap.difference) for each in (gap.low, gap.high))
    return gap._replace(low=low, high=high)


def _is_clearly_worse(metric: Metric, gap: Gap) -> bool:
    """Tells whether it is worse by more than chance, and by enough to change a decision."""
    return gap.lies_on(-metric.sign) and abs(gap.difference) > (metric.negligible_gap or 0)
