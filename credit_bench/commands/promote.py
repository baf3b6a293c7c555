"""`credit-bench promote`: registers a model, and lets the gate say whether it is the champion."""

import uuid
from contextlib import closing
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from credit_bench.commands.crowning import (
    IS_POLICY_TAG,
    Candidate,
    document_of,
    put_forward,
    refuse_void,
    void_of,
)
from credit_bench.commands.gate import Terms
from credit_bench.commands.rivals import model_of, policy_left_behind, run_of
from credit_bench.commands.run import choose_workers
from credit_bench.commands.terminal import Document, as_argument, next_steps, say
from credit_bench.config.settings import Data, Experiment
from credit_bench.config.sources import address_in_run
from credit_bench.errors import FORMAT, InputError, RunError, listing
from credit_bench.files.frames import is_table
from credit_bench.judging.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.judging.predictions import joined
from credit_bench.judging.scores import unseen_scores
from credit_bench.questions import QuestionsError
from credit_bench.records import Line
from credit_bench.report.notes import as_text
from credit_bench.scoring.development import Development
from credit_bench.scoring.scorer import Lineage
from credit_bench.tracking.derived import OUT_OF_FOLD, log_derived
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.recorder import without_autologging
from credit_bench.tracking.registry import (
    CHALLENGER,
    CHAMPION,
    RegisteredModel,
    default_name,
    version_at,
)
from credit_bench.training.pool import Pool, ResumeCache
from credit_bench.training.progress import Progress
from credit_bench.training.schedule import Schedule
from credit_bench.training.setup import Setup


def promote(
    run: str | None, model: str | None, name: str | None, force: bool, terms: Terms, refit: bool
) -> Document:
    """Puts a model forward. `model` is a name in the benchmark, or the address of a version."""
    reader = Reader(writes=True)
    if model and model.startswith("models:/"):
        if run or name or refit:
            raise InputError(
                f"'{model}' is registered already, so it takes no run, --name or --refit. Remove "
                "them."
            )
        return _promote_version(reader, model, force, terms)
    benchmark = reader.benchmark(reader.own_latest(run, "credit-bench promote"))
    line = benchmark.line_of(model)
    reader.require_run_of(line)
    void = benchmark.standings.void
    refuse_void(void, force)
    reader.warnings += benchmark.grave_warnings
    reader.warnings += _second_thoughts(benchmark, line.model)
    registered = RegisteredModel(reader.store, name or default_name(benchmark))
    origin = _origin(benchmark, line)
    candidate = Candidate(str(line.run_id), _evidence(benchmark, line), origin, void=void)
    if refit:
        # The table is read now, so that a missing file is known before the gate decides.
        setup = _setup_of_refit(reader, benchmark, line.model, terms)
        candidate.refit = partial(_refit, reader, benchmark, line.model, setup)
    return put_forward(reader, registered, candidate, force, terms)


def _promote_version(reader: Reader, uri: str, force: bool, terms: Terms) -> Document:
    registered, version = version_at(reader.store, uri)
    candidate = Candidate(run_of(version) or "", {}, "", version.tags.get(IS_POLICY_TAG) == "true")
    candidate.void = void_of(reader, registered, model_of(version))
    refuse_void(candidate.void, force)
    return put_forward(reader, registered, candidate, force, terms)


def _evidence(benchmark: Benchmark, line: Line) -> dict[str, Any]:
    """Returns the tags of a new version: where it comes from, and its main figures."""
    tags: dict[str, Any] = {
        "model": line.model,
        "benchmark_run_id": benchmark.run_id,
        "data_sha256": benchmark.facts.data_sha256,
    }
    for metric in (benchmark.outcome.metric, *benchmark.outcome.headline):
        for key in (f"cv_{metric}", f"holdout_{metric}"):
            if line.figures[key] is not None:
                tags[key] = line.figures[key]
    return tags


def _origin(benchmark: Benchmark, line: Line) -> str:
    """Writes the first paragraph of a new version's description."""
    metric = benchmark.outcome.ranked_by
    figure = line.figures[f"cv_{benchmark.outcome.metric}"]
    standing = f"{line.model} ranked {line.rank} of {len(benchmark.ranked)}"
    if line.is_tied_with_leader:
        standing += ", tied with the leader,"
    origin = (
        f"{standing} in the benchmark {benchmark.experiment.name}, with a cross-validated "
        f"{metric.label} of {metric.show(figure)}."
    )
    if line.model == benchmark.standings.recommended:
        origin += " It was the recommended model."
    return as_text(origin)


def _second_thoughts(benchmark: Benchmark, model: str) -> list[str]:
    """Returns warnings where the benchmark's verdict would not have picked this model."""
    thoughts = []
    if benchmark.leader == INCUMBENT:
        thoughts.append(f"Your incumbent ranked above {model} in this benchmark.")
    recommended = benchmark.standings.recommended or model
    if recommended == INCUMBENT:
        thoughts.append("The benchmark recommends keeping your incumbent.")
    elif recommended != model:
        thoughts.append(f"The benchmark recommends {recommended}, not {model}.")
    return thoughts


def _setup_of_refit(reader: Reader, benchmark: Benchmark, name: str, terms: Terms) -> Setup:
    """Sets up a model, and those that it blends, on all rows with the params that were chosen."""
    reader.load_results(benchmark, [name])
    members = list(benchmark.results[name].details.weights)
    reader.load_results(benchmark, [name, *members])
    setup = _setup_of_all_rows(benchmark, terms)
    entries = {entry.name: entry for entry in setup.entries}
    setup.entries = [entries[each] for each in [*members, name]]
    for entry in setup.entries:
        if not entry.is_blend:
            chosen = benchmark.results[entry.name].details.params
            # The rounds suit the number of rows, so the folds choose them again.
            entry.params = {key: value for key, value in chosen.items() if key != "rounds"}
            entry.search = {}
    return setup


def _refit(reader: Reader, benchmark: Benchmark, name: str, setup: Setup) -> str:
    """Fits a model again and logs it. Returns the id of its new run."""
    result = _fitted(setup)[name]
    if result.model is None or result.scores is None:
        raise RunError(f"The refit failed, and nothing was registered. {result.reason}")
    parent = reader.model_of(benchmark, name)
    reader.complete(parent)
    description = result.model.description
    description.void = benchmark.standings.void
    description.lineage = Lineage(
        change="refitted",
        parent=address_in_run(parent.run_id),
        parent_run_id=parent.run_id,
        members_format=FORMAT,
    )
    _keep_the_measured_ranking(description.development, parent.description.development)
    scored = joined(setup.scored[["row", "fold", "y"]], setup.dataset.rows)
    files = {OUT_OF_FOLD: unseen_scores(scored, result.scores), "details.json": result.details}
    note = f"{name}, fitted again on all {len(setup.dataset.y):,} labelled rows."
    return log_derived(reader, result.model, str(setup.experiment.name), note, files)


def _keep_the_measured_ranking(own: Development | None, parents: Development | None) -> None:
    """Gives a refitted model its parent's ranking, since it has no holdout for its back-tests."""
    if own and own.norm and parents and parents.norm and parents.norm.ranking.value is not None:
        own.norm.ranking = parents.norm.ranking
        own.norm.grade_auc = parents.norm.grade_auc


def _setup_of_all_rows(benchmark: Benchmark, terms: Terms) -> Setup:
    """Reads the benchmark's own table, or else the given one if that is the same table."""
    sources = [None] if terms.data is None else [None, terms.data]
    for source in sources:
        experiment = _without_holdout(benchmark.experiment)
        if source is not None and not is_table(source):
            experiment.data.path, experiment.data.simulate = str(source), None
        if source is not None and "performance" in terms.reading:
            experiment.data.performance = Data.model_validate(terms.reading).performance
        try:
            setup = Setup.of(experiment, source if is_table(source) else None)
        except QuestionsError as error:  # an earlier version did not ask
            asked = " ".join(question.message for question in error.questions)
            raise InputError(
                f"--refit reads the table again, and that raises questions. {asked} Run the "
                "benchmark again, which gives the flags for each answer."
            ) from None
        except InputError as error:
            cause = str(error)
            continue
        if setup.dataset.sha256 == benchmark.facts.data_sha256:
            return setup
        cause = "The table has changed since the benchmark."
    raise InputError(f"--refit needs the benchmark's own table. Give it with --data. {cause}")


def _without_holdout(original: Experiment) -> Experiment:
    experiment = original.model_copy(deep=True)
    data = experiment.data
    data.drop = [*data.drop, *filter(None, [data.holdout_column, data.incumbent])]
    data.holdout_column = data.incumbent = None
    experiment.money.baseline = experiment.report.explain = experiment.tuning.budget = None
    experiment.tuning.trials = 0
    changes = {"scheme": "kfold", "holdout": 0.0, "repeats": None, "gap": 0}
    changes |= dict.fromkeys(["sample_rows", "sample_rate"])
    experiment.validation = experiment.validation.model_copy(update=changes)
    return experiment


def _fitted(setup: Setup) -> dict[str, Result]:
    results: dict[str, Result] = {}
    cache = ResumeCache(uuid.uuid4().hex)
    try:
        with (
            closing(choose_workers(setup.experiment.jobs, is_small=setup.is_small)) as workers,
            Progress() as progress,
            threadpool_limits(1),
            without_autologging(),
        ):
            progress.say(f"Refitting on all {len(setup.dataset.y):,} labelled rows.")
            workers.share(setup.inputs(), cache.folder)
            with closing(Pool(workers, cache)) as pool:
                Schedule(setup, pool, progress, results, lambda result: None).run()
    finally:
        cache.close(done=True)
    return results


def roll_back(run: str | None, name: str | None) -> Document:
    """Makes the previous champion the champion again."""
    reader = Reader(writes=True)
    if not name:
        run = run or reader.own_latest(None, "credit-bench promote --rollback")
        name = default_name(reader.benchmark(run))
    registered = RegisteredModel(reader.store, name)
    with registered.lock():
        demoted = registered.roll_back()
    reason = f"Version {demoted} is the challenger now." if demoted else "There was no champion."
    restored, challenger = registered.holder(CHAMPION), registered.holder(CHALLENGER)
    if demoted and challenger and (parts := policy_left_behind(reader, restored, challenger)):
        reason += f" Its policy is no longer in use: {listing(parts)}."
    return document_of(reader, registered, CHAMPION, reason)


def show_promotion(document: Document) -> None:
    say("{model} is version {version} of {name}, and the {alias}: {uri}".format_map(document))
    say(document["reason"])
    say((document["comparison"] or {}).get("swap_summary", ""))
    uri = as_argument(f"models:/{document['name']}@champion")
    serve = f"mlflow models serve -m {uri} --env-manager local --port 5001"
    next_steps(f"credit-bench score NEW.csv --model {uri} --out scores.csv", serve)
