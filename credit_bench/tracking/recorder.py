"""Writes a benchmark to MLflow: one parent run, and a child run per model."""

import time
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd
from mlflow.entities import Dataset, Run
from mlflow.utils.autologging_utils import disable_autologging

from credit_bench.judging.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.learners.storage import require_permission
from credit_bench.tracking import contents
from credit_bench.tracking.descriptions import lead_to
from credit_bench.tracking.download import download_model
from credit_bench.tracking.flavour import log_description, log_figures, log_model
from credit_bench.tracking.reader import read_result, read_scores
from credit_bench.tracking.runs import (
    FINGERPRINT,
    OpenRun,
    dataset_of,
    kind_tags,
    latest_with,
    main_run,
    new_run,
    write,
)
from credit_bench.tracking.store import PARENT, USER, Store
from credit_bench.tracking.views import share_view

_RUN_STATUS = {"finished": "FINISHED", "failed": "FAILED", "skipped": "KILLED"}
_INHERITED = (USER, "mlflow.source.", "mlflow.project.")  # tags that say who ran what


class Membership(NamedTuple):
    """What makes a benchmark part of a suite. Its fingerprints hold within that suite alone."""

    experiment_id: str
    fingerprint: str
    of_models: dict[str, str]


class Recorder(OpenRun):
    """Opens or takes up the parent run, and adds each result to it as it comes."""

    def __init__(
        self, name: str, fingerprint: str, resume: bool, suite: Membership | None = None
    ) -> None:
        store = Store()
        store.require_writable()
        self._client = store.client
        self._fingerprint = suite.fingerprint if suite else fingerprint
        self._of_models = suite.of_models if suite else {}
        self._is_in_suite = suite is not None
        resumed = self._fingerprint if resume else None
        with store.guard():
            run = main_run(store, name, resumed, suite.experiment_id if suite else None)
        super().__init__(store, run)

    def begin(self, benchmark: Benchmark, trained_on: pd.DataFrame) -> None:
        """Logs the settings, the facts and the folds, and marks the run as running."""
        held = contents.at_the_start(benchmark, trained_on)
        held.tags[FINGERPRINT] = self._fingerprint
        with self.store.guard():
            self._client.update_run(self.run_id, "RUNNING", benchmark.experiment.name)
            self.write(held)
            self.name_the_data(_dataset(benchmark), "training")

    def kept_results(self) -> dict[str, Result]:
        """Returns the models that an earlier attempt finished.

        Its failed and half-written runs make way for new ones.
        """
        kept: dict[str, Result] = {}
        with self.store.guard():
            for child in self.store.children(self.run):
                if child.info.status == "FINISHED" and child.info.run_name not in kept:
                    kept[child.info.run_name] = self._whole_result(child)
                else:
                    self._discard(child)
        return kept

    def borrowed_results(self, besides: Container[str]) -> list[Result]:
        """Returns the models that the suite has fitted before, with this data and settings."""
        with self.store.guard():
            runs = [
                latest_with(self.store, fingerprint)
                for name, fingerprint in self._of_models.items()
                if name not in besides
            ]
            return [self._whole_result(run) for run in runs if run]

    def _whole_result(self, run: Run) -> Result:
        result = read_result(self.store, run.info.run_id)
        result.scores = read_scores(self.store, run.info.run_id)
        if result.name != INCUMBENT:
            result.model = download_model(f"runs:/{result.run_id}/model")
            # The run may explain it, which loads it.
            require_permission(part.stored_as for part in result.model.description.parts)
        return result

    def _discard(self, child: Run) -> None:
        if child.info.status == "RUNNING":
            self._client.set_terminated(child.info.run_id, "KILLED")
        self._client.delete_run(child.info.run_id)

    def log_result(self, benchmark: Benchmark, result: Result) -> None:
        """Logs one model. Its run is marked as finished last, so a finished run is always whole."""
        held = contents.of_model(benchmark, result, self.pages)
        dataset = _dataset(benchmark)
        tags = {key: tag for key, tag in self.run.data.tags.items() if key.startswith(_INHERITED)}
        tags |= kind_tags("model") | {PARENT: self.run_id}
        # Dated back by its work, or MLflow's duration would be that of the logging.
        started = max(int(1000 * (time.time() - result.seconds)), self.run.info.start_time)
        with self.store.guard():
            child = new_run(self.store, self.experiment_id, result.name, tags, started)
            result.run_id = child.run_id
            if result.model:  # it logs its own figures, which then come first
                figures = contents.headline_of(benchmark, result)
                # In a suite, several benchmarks may have the same data set.
                params = {"Benchmark": str(benchmark.experiment.name)}
                model_id = log_model(self._client, child.run, result.model, params)
                log_figures(self._client, child.run_id, model_id, figures, dataset)
                held.metrics = [each for each in held.metrics if each[0] not in figures]
            child.write(held)
            child.name_the_data(dataset, "training")
            child.terminate(_RUN_STATUS[result.status])
            if result.status == "finished" and result.name in self._of_models:
                self._client.set_tag(child.run_id, FINGERPRINT, self._of_models[result.name])

    def log_standings(self, benchmark: Benchmark) -> None:
        """Logs the ranking and the report. A run with no ranked model will end as failed."""
        for line in benchmark.standings.leaderboard:
            line.run_id = benchmark.results[line.model].run_id
        held = contents.at_the_end(benchmark, self.pages)
        with self.store.guard():
            for line in benchmark.ranked:
                standing = contents.of_standing(benchmark, line, self.pages)
                write(self.store, str(line.run_id), standing)
                model = benchmark.results[line.model].model
                # A model that a suite has taken from an earlier run may bring that run's mark.
                if model and model.description.void != benchmark.standings.void:
                    model.description.void = benchmark.standings.void
                    log_description(self._client, str(line.run_id), model.description)
            self.write(held)
            share_view(self._client, self.run, benchmark)
            if benchmark.ranked and not self._is_in_suite:
                lead_to(self._client, self.pages)
        if not benchmark.ranked:
            self.status = "FAILED"

    def terminate(self, status: str) -> None:
        """Ends the run, and discards the runs of models that are only half written."""
        for child in self.store.children(self.run):
            if child.info.status == "RUNNING":
                self._discard(child)
        super().terminate(status)


def _dataset(benchmark: Benchmark) -> Dataset:
    experiment = benchmark.experiment
    return dataset_of(experiment.data.path, str(experiment.name), benchmark.facts.data_sha256)


@contextmanager
def without_autologging() -> Iterator[None]:
    """Keeps our fits out of the user's own run, in a notebook that called `mlflow.autolog`."""
    with disable_autologging():
        yield
