"""Whether two benchmarks predict the same outcome.

A model of another outcome is no rival to the champion.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.errors import listing, plural
from credit_bench.files.layout import matching
from credit_bench.validation.splits import HOLDOUT, UNUSED

_FEWEST_EVENTS = 10
_LEAST_AGREEMENT = 0.5  # labels ripen between two extracts, but most defaults stay defaults


@dataclass
class Differences:
    """How two outcomes differ, in words.

    They are `certain` where one table gets two sets of labels.
    """

    causes: list[str]
    certain: bool = False


def on_one_table(first: Benchmark, second: Benchmark) -> bool:
    same_file = first.facts.data_sha256 == second.facts.data_sha256
    return same_file and first.experiment.data.sheet == second.experiment.data.sheet


def outcome_differences(
    challenger: Benchmark, champion: Benchmark, trained: tuple[pd.DataFrame, pd.DataFrame]
) -> Differences:
    """`trained` holds the hashes of each one's training rows."""
    kinds = [each.outcome.plural_name for each in (challenger, champion)]
    if kinds[0] != kinds[1]:
        return Differences([_contrast("the models predict", *kinds)], certain=True)
    if challenger.facts.classes != champion.facts.classes:
        classes = [listing(each.facts.classes) for each in (challenger, champion)]
        return Differences([_contrast("the classes are", *classes)], certain=True)
    causes = _in_definition(challenger, champion)
    steps = [each.outcome.steps_per_row for each in (challenger, champion)]
    if steps[0] != steps[1]:  # four quarters and twelve months are one horizon, but two curves
        return Differences(causes or [_contrast("the curve's steps are", *steps)], certain=True)
    if on_one_table(challenger, champion):
        shared = _labels_in(challenger).merge(_labels_in(champion), on="row")
        periods = np.minimum(shared["periods_x"], shared["periods_y"]).to_numpy()
        ours, theirs = (
            challenger.outcome.seen_for(shared[name].to_numpy(), periods) for name in ("y_x", "y_y")
        )
        if unlike := int((ours != theirs).sum()):
            return Differences(
                [*causes, f"they label {plural(unlike, 'row')} of one table differently"],
                certain=True,
            )
        if len(shared):
            return Differences([])
    return Differences(causes + _in_labels(challenger, champion, trained))


def _labels_in(benchmark: Benchmark) -> pd.DataFrame:
    """Each row's label, and for how many periods the benchmark has followed the row."""
    rows = benchmark.rows
    labels = rows[["row", "y"]].assign(periods=benchmark.outcome.steps_per_row)
    if benchmark.outcome.cuts_windows and benchmark.experiment.validation.scheme == "out_of_time":
        period = rows.loc[~rows["fold"].isin([HOLDOUT, UNUSED]), "period_number"]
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
    for subject, position in (("a default is", 1), ("a good outcome is", 0)):
        ours, theirs = (_labels(each, position) for each in pair)
        if ours and theirs and ours != theirs:
            causes.append(_contrast(subject, listing(map(repr, ours)), listing(map(repr, theirs))))
    events = [each.experiment.data.event or "row" for each in pair]
    if events[0] != events[1]:
        causes.append(_contrast("--event is", *events))
    horizons = [_horizon(each) for each in pair]
    if None not in horizons and horizons[0] != horizons[1]:
        causes.append(_contrast("the label looks ahead", *horizons))
    return causes


def _labels(benchmark: Benchmark, position: int) -> list[str]:
    """The labels of one class, or none where they are not known."""
    values = benchmark.facts.target_values
    return list(values[position]) if values else []


def _horizon(benchmark: Benchmark) -> str | None:
    periods = benchmark.experiment.data.horizon
    calendar = benchmark.calendar
    if periods and calendar and calendar.in_months:
        return plural(int(periods * calendar.step), "month")
    return plural(periods, "period") if periods else None


def _in_labels(
    challenger: Benchmark, champion: Benchmark, trained: tuple[pd.DataFrame, pd.DataFrame]
) -> list[str]:
    """Two files may give one name to two outcomes. Rows with the very same features show that."""
    labelled = []
    for benchmark, hashes in zip((challenger, champion), trained, strict=True):
        y = benchmark.rows.loc[~benchmark.rows["fold"].isin([HOLDOUT, UNUSED]), "y"].to_numpy()
        # A later extract has followed the rows for longer, but their first period stays as it was.
        bands = benchmark.outcome.bands(benchmark.outcome.seen_for(y, np.array(1)))
        labelled.append(hashes[["content"]].assign(y=bands).drop_duplicates("content", keep=False))
    shared = labelled[0].merge(labelled[1], on="content")
    events = shared[(shared["y_x"] > 0) | (shared["y_y"] > 0)]
    agreeing = int((events["y_x"] == events["y_y"]).sum())
    if len(events) >= _FEWEST_EVENTS and agreeing < _LEAST_AGREEMENT * len(events):
        unlike = plural(len(events) - agreeing, "row")
        return [f"they have different labels on {unlike} with the very same features"]
    return []
