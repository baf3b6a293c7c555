"""Sets a model against the registered version that it would replace, with the test that suits."""

from contextlib import suppress
from typing import Any

import pandas as pd

from credit_bench.commands.gate import Contender, Terms, judge
from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError
from credit_bench.evaluation.evaluate import evaluate
from credit_bench.evaluation.seen import Seen
from credit_bench.monitoring.open_outcomes import forget_open_outcomes
from credit_bench.monitoring.tested_rows import chosen_by_outcome
from credit_bench.rating.level_test import compare_levels
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.flavour import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.validation.splits import HOLDOUT


def run_of(version: Any) -> str | None:
    """A version that was registered or copied by hand may name its run in the model alone."""
    if version.run_id:
        return version.run_id
    model = model_of(version)
    return model.run_id if model else None


def model_of(version: Any) -> StoredModel | None:
    with suppress(InputError):
        return download_model(f"models:/{version.name}/{version.version}")
    return None


def against(reader: Reader, run_id: str, rival: Any, terms: Terms) -> dict[str, Any]:
    """The comparison of the model in this run with a version."""
    number = {"champion_version": int(rival.version)}
    runs = [run_id, run_of(rival) or ""]
    if any(reader.origin_of(each) != each for each in runs):
        ours, theirs = download_model(f"runs:/{run_id}/model"), model_of(rival)
        if theirs and ours.files == theirs.files:
            return _by_level(reader, ours, theirs, terms) | number
    challenger, champion = (_contender(reader, each) for each in runs)
    if challenger is None or champion is None:
        summary = (
            f"The gate cannot compare it with version {rival.version}: this store has no benchmark "
            "of credit-bench with that model, or its run was removed for good. To replace that "
            "version without a comparison, use --force."
        )
        return {"better": None, "summary": summary} | number
    return judge(reader, challenger, champion, terms) | number


def _contender(reader: Reader, run_id: str) -> Contender | None:
    """By its run, and never by a version's tags, which one made by hand lacks."""
    source = reader.source_of(run_id)
    if source is None:
        return None
    benchmark, name = source
    reader.load_results(benchmark, [name])
    return Contender(benchmark, name, reader.trained_on(benchmark), run_id)


def _by_level(
    reader: Reader, ours: StoredModel, theirs: StoredModel, terms: Terms
) -> dict[str, Any]:
    if terms.data is None:
        rows = _holdout(reader, ours)
    else:
        rows = _new_to_both(reader, ours, theirs, terms)
    pds = [model.description.policy.risk(rows["score"].to_numpy()) for model in (ours, theirs)]
    return compare_levels(rows, *pds) | {"same_ranking": True}


def _holdout(reader: Reader, model: StoredModel) -> pd.DataFrame:
    """The benchmark's, unless the model was refitted on it."""
    source = reader.source_of(model.run_id)
    if source is None or reader.model_of(*source).files != model.files:
        return pd.DataFrame({"score": [], "y": [], "firm": []})
    benchmark, name = source
    reader.load_results(benchmark, [name])
    return benchmark.table(name).query(f"fold == {HOLDOUT}")


def _new_to_both(
    reader: Reader, ours: StoredModel, theirs: StoredModel, terms: Terms
) -> pd.DataFrame:
    is_new = []
    for model in (ours, theirs):
        reader.complete(model)
        findings = Findings()
        given = {"horizon": terms.horizon, "outcomes_until": terms.outcomes_until}
        told = Data.model_validate({key: value for key, value in given.items() if value})
        book = evaluate(model, terms.data, told, findings)
        is_new.append(book.rows["seen"] < Seen.LEVEL)
    findings.require_answers(besides="borrower")
    forget_open_outcomes(book, findings)
    is_chosen = chosen_by_outcome(book.rows, "they cannot judge a level", findings)
    reader.warnings += findings.messages("warning")
    return book.rows[is_new[0] & is_new[1] & book.rows["is_known"] & ~is_chosen]
