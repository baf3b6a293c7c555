"""Opens, fills and ends the MLflow runs that we write, of whatever kind."""

import json
import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from credit_bench.errors import FORMAT, InputError
from credit_bench.tracking.descriptions import note_tags
from credit_bench.tracking.links import RunPages
from credit_bench.tracking.store import (
    FORMAT_TAG,
    KIND,
    LONGEST_NAME,
    NOTE,
    USER,
    Store,
    origin_tags,
    user_name,
)

FINGERPRINT = "credit_bench.fingerprint"  # a tag that is equal for runs of the same work
# A parameter that names a run's model. MLflow's Compare page plots the first three parameters in
# which the runs differ, and capitals come first.
MODEL = "Model"
_LONGEST_VALUE = 5000  # of a tag or a parameter, in every store
_LONGEST_KEY = 240
_DIGEST_LENGTH = 32  # MLflow's column has no room for a whole SHA-256


@dataclass
class Contents:
    """What is written to one MLflow run at one time."""

    files: dict[str, Any] = field(default_factory=dict)
    tags: dict[str, Any] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    # Key, value and step.
    metrics: list[tuple[str, float | None, int]] = field(default_factory=list)


def safe_key(key: str) -> str:
    """Returns a name that MLflow takes for a metric or a parameter."""
    return re.sub(r"[^\w .-]|\.{2,}|^\.", "_", key)[:_LONGEST_KEY]


def write(store: Store, run_id: str, held: Contents) -> None:
    """Adds to a run. Files go first, since tags announce them.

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
    params = [
        Param(safe_key(key), str(value)[:_LONGEST_VALUE]) for key, value in held.params.items()
    ]
    tags = {key: str(value)[:_LONGEST_VALUE] for key, value in held.tags.items()}
    if NOTE in tags:
        tags |= note_tags(store.client.get_run(run_id), tags[NOTE])
    store.client.log_batch(run_id, metrics, params, [RunTag(*pair) for pair in tags.items()])


def kind_tags(kind: str) -> dict[str, str]:
    """Returns the tags that mark a run as ours, and say how to read it."""
    return {KIND: kind, FORMAT_TAG: str(FORMAT)}


class OpenRun:
    """A run that is being written. A `with` block ends it, in whatever way the block ends."""

    def __init__(self, store: Store, run: Run) -> None:
        self.store = store
        self.run = run
        self.run_id: str = run.info.run_id
        self.experiment_id: str = run.info.experiment_id
        self.pages = RunPages.of(run)
        self.status = "FINISHED"  # that it gets if its block raises nothing

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.end(self.status)
        elif isinstance(error, KeyboardInterrupt):
            self.end("KILLED")
        else:
            self.end("FAILED")

    def end(self, status: str) -> None:
        """Ends the run. After a failure it stays quiet, so that the first cause is shown."""
        with self.store.guard() if status == "FINISHED" else suppress(Exception):
            self.terminate(status)

    def terminate(self, status: str) -> None:
        self.store.client.set_terminated(self.run_id, status)

    def write(self, held: Contents) -> None:
        write(self.store, self.run_id, held)

    def name_the_data(self, dataset: Dataset, use: str) -> None:
        rows = DatasetInput(dataset, [InputTag("mlflow.data.context", use)])
        self.store.client.log_inputs(self.run_id, [rows])


def dataset_of(path: str | None, name: str, sha256: str) -> Dataset:
    """Describes a table by only its name and hash. A table from memory goes by `name`."""
    kind, source = "code", json.dumps({"tags": {}})
    if path:
        name = Path(path).name
        kind, source = "local", json.dumps({"uri": path})
    return Dataset(name[:LONGEST_NAME], sha256[:_DIGEST_LENGTH], kind, source)


def new_run(
    store: Store, experiment_id: str, name: str, tags: dict[str, str], started: int | None = None
) -> OpenRun:
    """Creates a run. `started` dates it back, in milliseconds since 1970."""
    return OpenRun(store, store.client.create_run(experiment_id, started, tags, name))


def runs_with(store: Store, fingerprint: str) -> list[Run]:
    """Returns the runs that have this fingerprint, the latest first."""
    return store.search(f"tags.`{FINGERPRINT}` = '{fingerprint}'")


def latest_with(store: Store, fingerprint: str) -> Run | None:
    return next(iter(runs_with(store, fingerprint)), None)


def main_run(store: Store, name: str, resumed: str | None, experiment_id: str | None = None) -> Run:
    """Returns a benchmark's or suite's run: an earlier one, that of `mlflow run`, or a new one.

    `resumed` is the fingerprint of a run to go on with, if there is one.
    """
    adopted = os.environ.pop("MLFLOW_RUN_ID", None)  # the run that `mlflow run` opened for us
    if earlier := resumed and latest_with(store, resumed):
        if adopted:
            note = f"Resumed the benchmark {earlier.info.run_id}."
            write(store, adopted, Contents(tags={NOTE: note}))
        return earlier
    if adopted:
        # `mlflow run` names the system's user, and not the one who signs in to the server.
        store.client.set_tag(adopted, USER, user_name())
        return store.client.get_run(adopted)
    with store.lock():
        wanted = os.environ.get("MLFLOW_EXPERIMENT_NAME") or name
        experiment_id = experiment_id or os.environ.get("MLFLOW_EXPERIMENT_ID")
        experiment_id = experiment_id or experiment_named(store.client, wanted)
    return store.client.create_run(experiment_id, tags=origin_tags(), run_name=name)


def experiment_named(client: MlflowClient, name: str) -> str:
    found = client.get_experiment_by_name(name)
    if found is None:
        try:
            return client.create_experiment(
                name, tags={"mlflow.experimentKind": "custom_model_development"}
            )
        except MlflowException:  # another machine may have just made it
            found = client.get_experiment_by_name(name)
            if found is None:
                raise
    if found.lifecycle_stage != "active":
        raise InputError(
            f"The MLflow experiment '{name}' was deleted, and still holds its name. Restore "
            f"it with `mlflow experiments restore -x {found.experiment_id}`, or give this "
            "benchmark another --name."
        )
    return found.experiment_id
