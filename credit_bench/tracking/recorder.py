"""Writes a benchmark to MLflow: one parent run, and a child run per model."""

import time
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import pandas as pd
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.utils.autologging_utils import disable_autologging

from credit_bench.errors import FORMAT
from credit_bench.judging.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.learners.storage import require_permission
from credit_bench.tracking import contents
from credit_bench.tracking.descriptions import note_tags
from credit_bench.tracking.flavour import download_model, log_description, log_model
from credit_bench.tracking.opening import (
    FINGERPRINT,
    dataset_input,
    latest_with,
    open_run,
    origin_of,
)
from credit_bench.tracking.reader import read_result, read_scores
from credit_bench.tracking.store import FORMAT_TAG, KIND, NOTE, PARENT, Store
from credit_bench.tracking.ui import share_view

_RUN_STATUS = {"finished": "FINISHED", "failed": "FAILED", "skipped": "KILLED"}


class Membership(NamedTuple):
    """What makes a benchmark part of a suite. Its fingerprints hold within that suite alone."""

    experiment_id: str
    fingerprint: str
    of_models: dict[str, str]


class Recorder:
    """Opens or takes up the parent run, and adds each result to it as it comes."""

    def __init__(
        self, name: str, fingerprint: str, resume: bool, suite: Membership | None = None
    ) -> None:
        self.store = Store()
        self.store.require_writable()
        self._client = self.store.client
        self._fingerprint = suite.fingerprint if suite else fingerprint
        self._of_models = suite.of_models if suite else {}
        resumed = self._fingerprint if resume else None
        with self.store.guard():
            self._parent = open_run(
                self.store, name, resumed, suite.experiment_id if suite else None
            )
        self.run_id: str = self._parent.info.run_id

    def begin(self, benchmark: Benchmark, trained_on: pd.DataFrame) -> None:
        held = contents.at_the_start(benchmark, trained_on)
        held.tags[FINGERPRINT] = self._fingerprint
        with self.store.guard():
            self._client.update_run(self.run_id, "RUNNING", benchmark.experiment.name)
            write(self.store, self.run_id, held)
            self._name_the_data(self.run_id, benchmark)

    def _name_the_data(self, run_id: str, benchmark: Benchmark) -> None:
        experiment = benchmark.experiment
        dataset = dataset_input(
            experiment.data.path, str(experiment.name), benchmark.facts.data_sha256, "training"
        )
        self._client.log_inputs(run_id, [dataset])

    def kept_results(self) -> dict[str, Result]:
        """The models that an earlier attempt finished.

        Its failed and half-written runs make way for new ones.
        """
        kept: dict[str, Result] = {}
        with self.store.guard():
            for child in self.store.children(self._parent):
                if child.info.status == "FINISHED" and child.info.run_name not in kept:
                    kept[child.info.run_name] = self._whole_result(child)
                else:
                    self._discard(child)
        return kept

    def borrowed_results(self, besides: Container[str]) -> list[Result]:
        """The models that the suite has fitted before, on the same data and with these settings."""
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
        """The run is marked as finished last, so a finished run is always whole."""
        held = contents.of_model(benchmark, result)
        tags = {PARENT: self.run_id, KIND: "model", FORMAT_TAG: str(FORMAT)}
        tags |= origin_of(self._parent)
        with self.store.guard():
            # Dated back by its work, or MLflow's duration would be that of the logging.
            started = max(int(1000 * (time.time() - result.seconds)), self._parent.info.start_time)
            child = self._client.create_run(
                self._parent.info.experiment_id, started, tags, result.name
            )
            result.run_id = child.info.run_id
            if result.model:  # it logs its own figures, which then come first
                figures = contents.headline_of(benchmark, result)
                log_model(self._client, child, result.model, figures)
                held.metrics = [each for each in held.metrics if each[0] not in figures]
            write(self.store, child.info.run_id, held)
            self._name_the_data(child.info.run_id, benchmark)
            self._client.set_terminated(child.info.run_id, _RUN_STATUS[result.status])
            if result.status == "finished" and result.name in self._of_models:
                self._client.set_tag(child.info.run_id, FINGERPRINT, self._of_models[result.name])

    def log_standings(self, benchmark: Benchmark) -> None:
        for line in benchmark.standings.leaderboard:
            line.run_id = benchmark.results[line.model].run_id
        held = contents.at_the_end(benchmark)
        with self.store.guard():
            for line in benchmark.ranked:
                write(self.store, str(line.run_id), contents.of_standing(benchmark, line))
                model = benchmark.results[line.model].model
                # A model that a suite has taken from an earlier run may bring that run's mark.
                if model and model.description.void != benchmark.standings.void:
                    model.description.void = benchmark.standings.void
                    log_description(self._client, str(line.run_id), model.description)
            write(self.store, self.run_id, held)
            share_view(self._client, self._parent, benchmark)

    def end(self, status: str) -> None:
        """Leaves no run marked as running.

        After a failure it stays quiet, so that the first cause is the one shown.
        """
        with self.store.guard() if status == "FINISHED" else suppress(Exception):
            for child in self.store.children(self._parent):
                if child.info.status == "RUNNING":
                    self._discard(child)
            self._client.set_terminated(self.run_id, status)


def write(store: Store, run_id: str, held: contents.Contents) -> None:
    """Files go first, since tags announce them.

    A missing figure is left out: some stores turn NaN into 0.
    """
    if held.files:
        store.put(run_id, held.files)
    now = int(time.time() * 1000)
    metrics = [
        Metric(key, float(value), now, step)
        for key, value, step in held.metrics
        if value is not None
    ]
    params = [Param(*pair) for pair in held.params.items()]
    tags = dict(held.tags)
    if NOTE in tags:
        tags |= note_tags(store.client.get_run(run_id), tags[NOTE])
    store.client.log_batch(run_id, metrics, params, [RunTag(*pair) for pair in tags.items()])


@contextmanager
def without_autologging() -> Iterator[None]:
    """In a notebook that called `mlflow.autolog`, each of our fits would land in the user's run."""
    with disable_autologging():
        yield
