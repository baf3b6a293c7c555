"""Opens the MLflow run of a benchmark or a suite, and says who ran what on which data."""

import json
import os
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Run, RunTag
from mlflow.exceptions import MlflowException

from credit_bench.errors import InputError
from credit_bench.tracking.descriptions import note_tags
from credit_bench.tracking.store import USER, Store, origin_tags, user_name

_ORIGIN = (USER, "mlflow.source.", "mlflow.project.")
_DIGEST_LENGTH = 32  # MLflow's column has no room for a whole SHA-256
_LONGEST_NAME = 200
FINGERPRINT = "credit_bench.fingerprint"


def origin_of(parent: Run) -> dict[str, str]:
    return {key: value for key, value in parent.data.tags.items() if key.startswith(_ORIGIN)}


def dataset_input(path: str | None, name: str, sha256: str, use: str) -> DatasetInput:
    """Only the table's name and hash. A table from memory has no path, and goes by `name`."""
    if path:
        dataset = Dataset(
            Path(path).name[:_LONGEST_NAME],
            sha256[:_DIGEST_LENGTH],
            "local",
            json.dumps({"uri": path}),
        )
    else:
        source = json.dumps({"tags": {}})
        dataset = Dataset(name[:_LONGEST_NAME], sha256[:_DIGEST_LENGTH], "code", source)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", use)])


def latest_with(store: Store, fingerprint: str) -> Run | None:
    return next(iter(store.search(f"tags.`{FINGERPRINT}` = '{fingerprint}'")), None)


def open_run(store: Store, name: str, resumed: str | None, experiment_id: str | None = None) -> Run:
    """`resumed` is the fingerprint of a run to go on with, if there is one."""
    adopted = os.environ.pop("MLFLOW_RUN_ID", None)  # the run that `mlflow run` opened for us
    if earlier := resumed and latest_with(store, resumed):
        if adopted:
            note = f"Resumed the benchmark {earlier.info.run_id}."
            tags = note_tags(store.client.get_run(adopted), note)
            store.client.log_batch(adopted, tags=[RunTag(*pair) for pair in tags.items()])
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
