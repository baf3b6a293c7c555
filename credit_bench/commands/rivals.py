"""Sets a model against the registered version that it would replace, with the test that suits."""

import io
from contextlib import suppress
from typing import Any

import pandas as pd

from credit_bench.commands.gate import Comparison, Contender, Terms, judge, undecided
from credit_bench.config.settings import Data
from credit_bench.config.sources import address_in_run
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.later_files import chosen_by_outcome, evaluate, forget_open_outcomes
from credit_bench.judging.levels import compare_levels
from credit_bench.judging.outcome import outcome_class
from credit_bench.judging.recalibration import answered, choices_of
from credit_bench.judging.scores import ModelScores, with_scores
from credit_bench.judging.seen import Seen, has_set_level
from credit_bench.judging.splits import HOLDOUT
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.download import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.run_formats import knows_its_policy
from credit_bench.tracking.store import KIND


def run_of(version: Any) -> str | None:
    """Returns a version's run. If it was registered or copied by hand, only its model may say."""
    if version.run_id:
        return version.run_id
    model = model_of(version)
    return model.run_id if model else None


def model_of(version: Any) -> StoredModel | None:
    """Returns the model of a registered version, or None if it cannot be fetched."""
    with suppress(InputError):
        return download_model(f"models:/{version.name}/{version.version}")
    return None


def against(reader: Reader, run_id: str, rival: Any, terms: Terms) -> Comparison:
    """Compares the model in a run with a registered version."""
    runs = [run_id, run_of(rival) or ""]
    if any(reader.origin_of(each) != each for each in runs):
        ours, theirs = download_model(address_in_run(run_id)), model_of(rival)
        if theirs and ours.files == theirs.files:
            return _by_level(reader, ours, theirs, terms)
    challenger, champion = (_contender(reader, each) for each in runs)
    if challenger is None or champion is None:
        return undecided(
            f"The gate cannot compare it with version {rival.version}: this store has no benchmark "
            "of credit-bench with that model, or its run was removed for good. To replace that "
            "version without a comparison, use --force."
        )
    return judge(reader, challenger, champion, terms)


def policy_changes(reader: Reader, run_id: str, rival: Any) -> dict[str, list[str]]:
    """Names the parts of a policy that a run's model `gives_up` or `sets`, against a version."""
    ours: dict[str, Any] = {}
    theirs: dict[str, Any] = {}
    if not _is_a_benchmarks_own(reader, run_id):
        ours = _policy(reader, download_model(address_in_run(run_id)))
    if not _is_a_benchmarks_own(reader, rival.run_id):
        theirs = _policy(reader, model_of(rival))
    changes = {"gives_up": _not_kept(theirs, ours), "sets": _not_kept(ours, theirs)}
    return {key: names for key, names in changes.items() if names}


def policy_left_behind(reader: Reader, restored: Any, demoted: Any) -> list[str]:
    """Names the parts of a policy that a rollback ends. A model that is lost shows none."""
    return _not_kept(_policy(reader, model_of(demoted)), _policy(reader, model_of(restored)))


def _not_kept(policy: dict[str, Any], other: dict[str, Any]) -> list[str]:
    return [name for name, part in policy.items() if other.get(name) != part]


def _is_a_benchmarks_own(reader: Reader, run_id: str | None) -> bool:
    run = reader.run(run_id)
    return run is not None and run.data.tags.get(KIND) == "model"


def _policy(reader: Reader, model: StoredModel | None) -> dict[str, Any]:
    if model is None or model.description.lineage is None:
        return {}
    if not knows_its_policy(model) and reader.source_of(model.run_id):
        reader.complete(model)
    return choices_of(model.description)


def _contender(reader: Reader, run_id: str) -> Contender | None:
    """Finds a model by its run, and never by a version's tags, which one made by hand lacks."""
    source = reader.source_of(run_id)
    if source is None:
        return None
    benchmark, name = source
    reader.load_results(benchmark, [name])
    return Contender(benchmark, name, reader.trained_on(benchmark), run_id)


def _by_level(reader: Reader, ours: StoredModel, theirs: StoredModel, terms: Terms) -> Comparison:
    """Compares two versions of one fitted model. They rank alike, so only their levels count."""
    outcome = outcome_class(ours.description.policy.kind)
    if terms.data is not None:
        book = _new_to_both(reader, ours, theirs, terms)
        rows, yardstick = book.rows, outcome.yardstick(book.data, book.calendar)
    elif source := reader.source_of(ours.run_id):
        rows, yardstick = _holdout(reader, *source, ours, theirs), source[0].yardstick
    else:
        rows, yardstick = pd.DataFrame(), outcome.yardstick(Data(), None)
    if not len(rows):
        return compare_levels(yardstick, rows, rows)
    tables = [answered(rows, model.description.policy) for model in (ours, theirs)]
    return compare_levels(yardstick, *tables)


def _holdout(
    reader: Reader, benchmark: Benchmark, name: str, ours: StoredModel, theirs: StoredModel
) -> pd.DataFrame:
    """Returns the holdout, unless it was refitted on or later rows set the champion's level."""
    if reader.model_of(benchmark, name).files != ours.files:
        return pd.DataFrame()
    if theirs.known_rows and has_set_level(pd.read_parquet(io.BytesIO(theirs.known_rows))).any():
        return pd.DataFrame()
    scores = stored_scores(reader, benchmark, name).at(-1)
    held = benchmark.table(name).query(f"fold == {HOLDOUT}")
    return with_scores(held, scores[len(scores) - len(held) :])


def stored_scores(reader: Reader, benchmark: Benchmark, name: str) -> ModelScores:
    """Loads one model's predictions into its benchmark, and returns its raw scores."""
    reader.load_results(benchmark, [name])
    reader.load_scores(benchmark)
    scores = benchmark.results[name].scores
    assert scores is not None
    return scores


def _new_to_both(reader: Reader, ours: StoredModel, theirs: StoredModel, terms: Terms) -> Book:
    """Reads the given file, and keeps the labelled rows that neither model knows."""
    given = {"horizon": terms.horizon, "outcomes_until": terms.outcomes_until}
    reading: dict[str, Any] = {key: value for key, value in given.items() if value}
    is_new = []
    for model in (ours, theirs):
        reader.complete(model)
        findings = Findings()
        data = Data(**reading | terms.reading)
        book = evaluate(model, terms.data, data, findings, keeps_scores=True, uses_economy=True)
        is_new.append(book.rows["seen"] < Seen.LEVEL)
    findings.require_answers(besides="borrower")
    is_chosen = keep_complete_outcomes(book, ours, "they cannot judge a level", findings)
    reader.warnings += findings.messages("warning")
    rows = book.rows
    book.rows = rows[is_new[0] & is_new[1] & rows["is_known"] & ~is_chosen & ~rows["is_outdated"]]
    return book


def keep_complete_outcomes(
    book: Book, model: StoredModel, consequence: str, findings: Findings
) -> pd.Series:
    """Forgets a plain flag's open outcomes, and marks the rows that were chosen by theirs."""
    outcome = outcome_class(model.description.policy.kind)
    if not outcome.is_flag or outcome.cuts_windows:
        return pd.Series(False, book.rows.index)
    forget_open_outcomes(book, findings)
    return chosen_by_outcome(book.rows, consequence, findings)
