"""Brings runs of earlier formats up to date, and completes earlier models from their runs.

A stored run keeps its figures, also when it is ranked anew.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.protected import edges_in
from credit_bench.data.targets import plain_words
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.migration import panel_moves
from credit_bench.judging.reference import development_of
from credit_bench.judging.scores import ModelScores, Step, Versions, cross_fitting, from_bytes
from credit_bench.judging.splits import HOLDOUT, UNUSED
from credit_bench.judging.verdict import VOID, Savings, void_reason
from credit_bench.scoring.policy import master_scale
from credit_bench.scoring.scorer import LongRun, StoredModel

_POOLED = (
    "This run is from version 0.1.0, whose cross-validated figures pool the folds and are "
    "flattered by tuning. Run it again for corrected figures."
)
_POOLED_VINTAGES = (
    "This run is from version 0.3.0, whose figures let early starts stand for late ones that are "
    "still open. They are wrong where vintages differ. Run it again for corrected figures."
)
_NEAREST_DEFAULTS = 100
_IN_PERCENT = re.compile(r"The loss rates in '.*' are read as percentages, so 45 is 0.45\.")


def upgrade_run(benchmark: Benchmark, stored: dict[str, Any]) -> None:
    """Upgrades a run's facts and standings. `stored` holds the standings as they were written."""
    if benchmark.format < 4:
        _upgrade_reading(benchmark)
        _upgrade_facts(benchmark)
        _find_void(benchmark, stored.get("suspicion"))


def _find_void(benchmark: Benchmark, suspicion: str | None) -> None:
    """Marks a void run, which up to format 3 recommended a model. Format 3 named the suspects."""
    standings = benchmark.standings
    reason = void_reason(benchmark.ranked, benchmark.outcome) if benchmark.ranked else None
    if reason is None:
        return
    verdict = standings.verdict if "Do not use" in standings.verdict else reason
    standings.update(void=suspicion or reason, recommended=None, verdict=f"{verdict} {VOID}")


def _upgrade_facts(benchmark: Benchmark) -> None:
    if benchmark.outcome.cuts_windows:
        benchmark.facts.caveats = [_POOLED_VINTAGES]
        benchmark.outcome.pools_periods = True  # its stored figures do, and they are kept
    if benchmark.format < 3:  # only the groups' names tell where their numbers were cut
        lines = benchmark.standings.fairness
        for column in {line.column for line in lines}:
            if edges := edges_in(line.group for line in lines if line.column == column):
                benchmark.facts.bands = benchmark.facts.bands | {column: edges}
    if benchmark.format > 1:
        return
    facts = benchmark.facts
    facts.update(has_clustered_errors=False, audit_sought_twins=False, caveats=[_POOLED])
    for finding in facts.audit:  # the defaults' labels stood in a note only
        if found := re.fullmatch(r"Defaults are the rows where '.*' is (.*)\.", finding.message):
            labels = plain_words(pd.Series(found[1].split(", "), dtype="str"))
            facts.target_values = [[], sorted(set(labels))]
    standings = benchmark.standings
    if benchmark.ranked:  # the verdict left money to a sentence of its own
        is_worse = any(
            line.model == standings.baseline and not line.tied for line in benchmark.ranked
        )
        if savings := Savings.of(benchmark.ranked[0], standings.baseline, is_worse):
            standings.verdict += f" {savings.sentence(standings.baseline)}"


def _upgrade_reading(benchmark: Benchmark) -> None:
    """Works out how the table was read.

    Up to format 3, `event: row` was always stored, and only a note gave a loss rate's unit.
    """
    audit = benchmark.facts.audit
    data = benchmark.experiment.data
    if data.event == "row" and not any(each.kind == "constant_label" for each in audit):
        data.event = None
    benchmark.facts.in_percent = any(_IN_PERCENT.fullmatch(each.message) for each in audit)


def upgrade_results(benchmark: Benchmark) -> None:
    """Numbers the periods of format 1, and adds the defaults and exits to its migrations."""
    rows = benchmark.rows
    if benchmark.format > 1 or "time" not in rows:
        return
    starts = rows.groupby("period" if "period" in rows else "time")["time"].transform("min")
    rows["period_number"] = starts.rank(method="dense")
    for name, result in benchmark.results.items():
        if result.details.checks.grades:
            scale = master_scale(benchmark.experiment)
            result.details.checks.moves = panel_moves(benchmark.table(name), scale, horizon=1)


def load_scores(benchmark: Benchmark, read: Callable[[str, str], Any]) -> None:
    """Adds the scores that new cut-offs are learnt from. `read` gives a file of a run."""
    experiment = benchmark.experiment
    walks_forward = experiment.validation.scheme == "out_of_time"
    if walks_forward and benchmark.format > 1:
        benchmark.untested = read(benchmark.run_id, "lead_in.parquet")
    for name, table in benchmark.finished_tables().items():
        result = benchmark.results[name]
        scored = pd.concat([benchmark.untested, table], ignore_index=True)
        if benchmark.format == 1:  # it has only its predictions
            steps = len(cross_fitting(scored, experiment))
            scores = ModelScores.alike(benchmark.outcome.policy().scores_in(table), steps)
        else:
            scores = from_bytes(read(str(result.run_id), "scores.npz"))
        if walks_forward and benchmark.format < 3:
            scores = with_nearest_folds_only(scores, scored, experiment)
        result.scores = scores


def with_nearest_folds_only(
    scores: ModelScores, scored: pd.DataFrame, experiment: Experiment
) -> ModelScores:
    """Blanks all but the nearest folds, from which formats 1 and 2 learnt maps out of time."""
    versions = []
    for number, step in enumerate(cross_fitting(scored, experiment)):
        version = scores.at(number).copy()
        version[~(step.judged | _nearest_folds(scored, step))] = np.nan
        versions.append(version)
    return ModelScores(Versions(versions), list(range(len(versions))), scores.in_sample)


def _nearest_folds(scored: pd.DataFrame, step: Step) -> np.ndarray:
    fold = scored["fold"].to_numpy()
    y = scored["y"].to_numpy()
    here = fold[step.judged].max(initial=HOLDOUT)
    if here == HOLDOUT:
        here = fold.max() + 1
    distance = np.abs(fold - here)
    for reach in np.unique(distance[step.learnt_from]):
        near = step.learnt_from & (distance <= reach)
        if near.sum() - np.bincount(y[near]).max() >= _NEAREST_DEFAULTS:
            return near
    return step.learnt_from


def keeps_twins_together(benchmark: Benchmark) -> bool:
    """Tells whether a benchmark has put twin rows on one side of each split, as from format 4."""
    return benchmark.format >= 4


def suits_its_stored_scores(model: StoredModel) -> bool:
    """Tells whether a model scores like the out-of-fold scores of its run, as from format 3."""
    return model.description.members_format >= 3


def knows_its_policy(model: StoredModel) -> bool:
    """Tells whether a model records all that a user chose for it, as from format 4."""
    return model.description.format >= 4


def has_rows_in_its_run(model: StoredModel) -> bool:
    """Tells whether the model's run has fuller hashes of its rows, as it has from format 4."""
    return model.description.format >= 4 and bool(model.known_rows)


def is_complete(model: StoredModel) -> bool:
    """Tells whether a model needs nothing from its benchmark to be judged, as from format 4."""
    return model.description.members_format >= 4


def complete_model(model: StoredModel, benchmark: Benchmark, trained_on: pd.DataFrame) -> None:
    """Adds the rows and the settings of a model of up to format 2, from its benchmark."""
    description = model.description
    table = benchmark.table(description.name)
    description.development = development_of(benchmark.outcome, benchmark.facts, table)
    rows = benchmark.rows
    trained = trained_on.assign(row=rows.loc[~rows["fold"].isin([HOLDOUT, UNUSED]), "row"].array)
    held = rows[rows["fold"] == HOLDOUT].reindex(columns=trained.columns, fill_value=0)
    hashes = trained.dtypes.filter(["content", "firm"]).to_dict()
    held = held.assign(**dict.fromkeys(hashes, 0)).astype(hashes)  # it kept none of the holdout
    parts = [trained.assign(is_holdout=False), held.assign(is_holdout=True)]
    model.known_rows = pd.concat(parts).to_parquet(index=False)


def complete_development(model: StoredModel, benchmark: Benchmark) -> None:
    """Adds the periods and the way to read the table, which format 3 left to the benchmark."""
    description = model.description
    if description.development is None:
        return
    whole = development_of(benchmark.outcome, benchmark.facts, benchmark.table(description.name))
    if description.lineage and whole.norm:  # it may have another scale
        whole.norm.grade_auc = None
    taken = ["rules", "in_percent", "norm", "first_step_norm", "periods_left_out"]
    for name in taken:
        setattr(description.development, name, getattr(whole, name))
    if benchmark.experiment.data.event == "row":
        description.development.settings["event"] = "row"


def complete_lineage(
    model: StoredModel, benchmark: Benchmark, ratings: Iterable[dict[str, Any]]
) -> None:
    """Adds what a user chose for a model of format 3, from its `ratings`, the latest first."""
    lineage = model.description.lineage
    if knows_its_policy(model) or lineage is None or lineage.change != "calibrated":
        return
    scale = getattr(model.description.policy, "scale", {})
    lineage.has_own_scale = scale != master_scale(benchmark.experiment)
    levelled = next((each for each in ratings if each["level"] != "the parent's mean PD"), None)
    if levelled and levelled["long_run_rate"]:
        lineage.long_run = LongRun(rate=levelled["long_run_rate"])
