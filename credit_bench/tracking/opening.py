"""Opens the MLflow run of a benchmark or a suite, or takes up an earlier one."""

import os

from mlflow import MlflowClient
from mlflow.entities import Run, RunTag
from mlflow.exceptions import MlflowException

from credit_bench.errors import InputError
from credit_bench.tracking.descriptions import note_tags
from credit_bench.tracking.provenance import USER, origin_tags, user_name
from credit_bench.tracking.store import Store

FINGERPRINT = "credit_bench.fingerprint"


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
