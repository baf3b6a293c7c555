"""Finds a stored benchmark, and reads it back."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
import yaml
from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from credit_bench.config.loading import validated
from credit_bench.config.settings import Experiment
from credit_bench.errors import InputError, check_format, suggest
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.scores import ModelScores, from_bytes
from credit_bench.records import Details, Facts, Line, Standings
from credit_bench.scoring.scorer import KNOWN_ROWS, StoredModel
from credit_bench.tracking.model_formats import BenchmarkBehind, add_caveats, read_logged
from credit_bench.tracking.run_formats import (
    complete_development,
    complete_lineage,
    complete_model,
    has_rows_in_its_run,
    is_complete,
    load_scores,
    upgrade_results,
    upgrade_run,
)
from credit_bench.tracking.sqlite_file import moved_file
from credit_bench.tracking.store import (
    FORMAT_TAG,
    KIND,
    ORIGIN,
    PARENT,
    STATUS,
    USER,
    Store,
    fetch_folder,
    is_run_id,
    user_name,
)

_SHORTEST_ID = 6  # of the start of a run's id; fewer characters could be a benchmark's name


def fetch_model(uri: str) -> StoredModel:
    """Returns a model as it was logged. `download_model` adds what only its store knows."""
    with tempfile.TemporaryDirectory() as scratch:
        return read_logged(fetch_folder(uri, scratch), uri)


def read_result(store: Store, run_id: str) -> Result:
    """Reads a model's result from its run, without its scores and its stored model."""
    saved = store.get(run_id, "result.json")
    check_format(saved["format"], f"The run {run_id}")
    predictions = store.get(run_id, "predictions.parquet")
    details = Details.model_validate(saved["details"])
    return Result(
        saved["name"],
        seconds=saved["seconds"],
        details=details,
        predictions=predictions,
        run_id=run_id,
    )


def read_scores(store: Store, run_id: str) -> ModelScores:
    return from_bytes(store.get(run_id, "scores.npz"))


def answers_to(run: Run, wanted: str) -> bool:
    """Tells whether `wanted` is the run's name, or the start of its id."""
    starts_id = len(wanted) >= _SHORTEST_ID and run.info.run_id.startswith(wanted)
    return starts_id or run.info.run_name == wanted


def _latest_finished(runs: list[Run]) -> Run | None:
    return next((run for run in runs if STATUS in run.data.tags), None)


class Reader:
    """Reads benchmarks from the store. What the user should know of it gathers in `warnings`."""

    def __init__(self, writes: bool = False) -> None:
        self.store = Store(create=False, writes=writes)
        self.warnings: list[str] = []

    def find(self, wanted: str | None, deleted_too: bool = False) -> Run:
        """Returns the run of a finished benchmark, by its name, its id or the start of its id.

        With no `wanted`, it is the latest benchmark.
        """
        with self.store.guard():
            run = self._by_id(wanted or "") or self._latest(wanted)
        tags = run.data.tags
        if tags.get(KIND) != "benchmark":
            raise InputError(
                f"The run {run.info.run_id} is not a credit-bench benchmark. Give the id that "
                "`run` printed."
            )
        check_format(tags.get(FORMAT_TAG), f"The run {run.info.run_id}")
        if run.info.lifecycle_stage != "active" and not deleted_too:
            raise InputError(
                f"The run {run.info.run_id}, or its experiment, was deleted. Restore it in "
                "MLflow, or run it again."
            )
        if STATUS not in tags:
            raise InputError(
                f"The benchmark {run.info.run_id} has not finished. Wait for it, or run it again "
                "with --resume."
            )
        return run

    def _by_id(self, wanted: str) -> Run | None:
        """Returns the run with this id. The id of a model's run stands for its benchmark."""
        if is_run_id(wanted):
            with suppress(MlflowException):
                run = self.store.client.get_run(wanted)
                if ORIGIN in run.data.tags:
                    run = self.store.client.get_run(run.data.tags[ORIGIN])
                if run.data.tags.get(KIND) == "model":
                    return self.store.client.get_run(run.data.tags[PARENT])
                return run
        return None

    def _latest(self, wanted: str | None) -> Run:
        named = self._benchmarks(wanted)
        found = _latest_finished(named) or named[0]
        if found is not named[0]:
            self.warnings.append(
                f"The latest benchmark, {named[0].info.run_id}, has not finished. This is an "
                "earlier one."
            )
        return found

    def _benchmarks(self, wanted: str | None) -> list[Run]:
        """Gives those that answer to `wanted`, the latest first. There is at least one."""
        runs = self.store.search(f"tags.`{KIND}` = 'benchmark'")
        if not runs:
            raise InputError(
                f"There is no benchmark in {self.store.shown}, or its experiment was deleted. "
                "Start one with `credit-bench run`."
            )
        named = [run for run in runs if wanted is None or answers_to(run, wanted)]
        if not named:
            raise InputError(
                f"There is no benchmark '{wanted}', or it was deleted."
                f" {suggest(wanted or '', (run.info.run_name for run in runs))}"
            )
        return named

    def own_latest(self, wanted: str | None, command: str) -> str:
        """Gives the id of the benchmark that is meant by a `command` that changes the champion.

        Unlike `find`, it takes no earlier benchmark for the latest, and no colleague's unasked.
        """
        with self.store.guard():
            if run := self._by_id(wanted or ""):
                return run.info.run_id
            named = self._benchmarks(wanted)
        user = user_name()
        # Version 0.1.0 named no user.
        own = [run for run in named if run.data.tags.get(USER, user) == user]
        newest = f"{named[0].info.run_id}, was started by {named[0].data.tags.get(USER)}"
        if not own and wanted is None:
            raise InputError(
                f"You ({user}) have no benchmark in this store. The latest, {newest}. If you mean "
                f"that one, use `{command} {named[0].info.run_id}`."
            )
        meant = own or named
        latest = meant[0]
        if STATUS not in latest.data.tags:
            advice = "Wait for it, or run it again with --resume."
            if earlier := _latest_finished(meant):
                advice += f" If you mean the one before, use `{command} {earlier.info.run_id}`."
            raise InputError(
                f"The latest benchmark, {latest.info.run_id}, has not finished. {advice}"
            )
        if latest is not named[0]:
            self.warnings.append(
                f"The latest benchmark, {newest}. This is your own latest, {latest.info.run_id}."
            )
        return latest.info.run_id

    def last_ranked(self, experiment_id: str) -> str | None:
        """Gives the id of the benchmark or the suite that ended last in an experiment."""
        with self.store.guard():
            runs = self.store.client.search_runs(
                [experiment_id],
                f"tags.`{STATUS}` = 'ranked' and attributes.status = 'FINISHED'",
                max_results=1,
                order_by=["attributes.end_time DESC"],
            )
        return runs[0].info.run_id if runs else None

    def benchmark(self, wanted: str | None, deleted_too: bool = False) -> Benchmark:
        """Reads a benchmark's settings, facts and standings. `load_results` adds the rest."""
        run_id = self.find(wanted, deleted_too).info.run_id
        with self.store.guard():
            facts = self.store.get(run_id, "data.json")
            facts["audit"] = self.store.get(run_id, "audit.json")["findings"]
            standings = self.store.get(run_id, "leaderboard.json")
            standings |= self.store.get(run_id, "comparison.json")
            settings = yaml.safe_load(self.store.get(run_id, "experiment.yaml"))
        experiment = validated(Experiment, settings, f"In the run {run_id}")
        if self.store.file and experiment.data.path:
            experiment.data.path = moved_file(experiment.data.path, self.store.file)
        benchmark = Benchmark(
            run_id, experiment, Facts.model_validate(facts), format=facts["format"]
        )
        benchmark.standings = Standings.model_validate(standings)
        upgrade_run(benchmark, standings)
        return benchmark

    def load_results(self, benchmark: Benchmark, names: list[str] | None = None) -> None:
        """Adds the rows, the explanations, and the results of these models or of all."""
        lines = {line.model: line for line in benchmark.standings.leaderboard}
        with self.store.guard():
            benchmark.rows = self.store.get(benchmark.run_id, "folds.parquet")
            benchmark.explanations = self.store.get(benchmark.run_id, "explanations.json")["models"]
            for name in names or benchmark.standings.listed:
                line = lines[name]
                if line.status == "finished":
                    result = read_result(self.store, str(line.run_id))
                else:
                    result = Result(
                        name, line.status, line.reason, line.seconds, run_id=line.run_id
                    )
                benchmark.results[name] = result
        upgrade_results(benchmark)

    def load_scores(self, benchmark: Benchmark) -> None:
        with self.store.guard():
            load_scores(benchmark, self.store.get)

    def complete(self, model: StoredModel) -> None:
        """Adds what a model needs to be judged, if it has left that to its store."""
        description = model.description
        if has_rows_in_its_run(model) and self.has_run(model.run_id or ""):
            with self.store.guard():
                known = self.store.get(str(model.run_id), KNOWN_ROWS)
            model.known_rows = known.to_parquet(index=False)
        if is_complete(model):
            return
        if model.known_rows is None:
            benchmark = self.benchmark(model.run_id or "unknown", deleted_too=True)
            self.load_results(benchmark, [description.name])
            complete_model(model, benchmark, self.trained_on(benchmark))
        elif source := self.source_of(model.run_id):
            self.load_results(source[0], [description.name])
            complete_development(model, source[0])
            complete_lineage(model, source[0], self._ratings(model))

    def _ratings(self, model: StoredModel) -> Iterator[dict[str, Any]]:
        """Yields what each `calibrate` that led to this model has stored, the latest first."""
        lineage = model.description.lineage
        while lineage and lineage.change == "calibrated":
            with self.store.guard():
                yield self.store.get(str(model.run_id), "rating.json")
            if not self.has_run(lineage.parent_run_id or ""):
                return
            model = fetch_model(f"runs:/{lineage.parent_run_id}/model")
            lineage = model.description.lineage

    def run(self, run_id: str | None) -> Run | None:
        with self.store.guard():
            try:
                return self.store.client.get_run(run_id) if run_id else None
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
        return None

    def has_run(self, run_id: str) -> bool:
        return self.run(run_id) is not None

    def name_of_run(self, run_id: str | None) -> str:
        run = self.run(run_id)
        return str(run.info.run_name) if run else "The model"

    def origin_of(self, run_id: str) -> str:
        """Returns the run of the benchmark's model that this one was made from, or else its own."""
        run = self.run(run_id)
        return run.data.tags.get(ORIGIN, run_id) if run else run_id

    def source_of(self, run_id: str | None) -> tuple[Benchmark, str] | None:
        """Returns the benchmark that a model comes from and its name there, if they are here."""
        if not (run_id and self.has_run(run_id)):
            return None
        try:
            benchmark = self.benchmark(run_id, deleted_too=True)
        except InputError:
            return None
        origin = self.origin_of(run_id)
        name = next((line.model for line in benchmark.ranked if line.run_id == origin), None)
        return (benchmark, name) if name else None

    def require_run_of(self, line: Line) -> None:
        """Refuses a model whose run was deleted on its own, as MLflow's pages allow."""
        run = self.run(line.run_id)
        if run is None or run.info.lifecycle_stage != "active":
            raise InputError(
                f"The run of {line.model} was deleted. Restore it in MLflow, or name another model "
                "with --model."
            )

    def model_of(self, benchmark: Benchmark, name: str) -> StoredModel:
        model = fetch_model(f"runs:/{benchmark.line_of(name).run_id}/model")
        known = BenchmarkBehind(benchmark.experiment.validation.scheme, benchmark.standings.void)
        add_caveats(model, lambda run_id: known)
        return model

    def trained_on(self, benchmark: Benchmark) -> pd.DataFrame:
        with self.store.guard():
            return self.store.get(benchmark.run_id, "trained_on.parquet")
