"""The run of a model that was made from another: calibrated, or fitted again on all rows.

Each such model is logged once. A command that is run again finds its run, and so its version.
"""

import hashlib
from typing import Any

from credit_bench.errors import FORMAT
from credit_bench.records import digest, to_json
from credit_bench.report.notes import as_text
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.flavour import log_model
from credit_bench.tracking.opening import FINGERPRINT, experiment_named
from credit_bench.tracking.provenance import USER, origin_tags, user_name
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.store import FORMAT_TAG, KIND, NOTE, ORIGIN

RATING = "rating.json"
OUT_OF_FOLD = "out_of_fold.parquet"  # of a refitted model


def earlier_refit(reader: Reader, parent_run_id: str) -> str | None:
    """Gives the id of the run that holds a refit of this model, if one was finished."""
    return _finished_run(reader, _refit_fingerprint(parent_run_id))


def _refit_fingerprint(parent_run_id: str | None) -> str:
    """The parent fixes the rows and the settings, so it is known before the fit."""
    return digest(f"refitted {parent_run_id}")


def _fingerprint(model: StoredModel, files: dict[str, Any]) -> str:
    lineage = model.description.lineage
    if lineage and lineage.change == "refitted":
        return _refit_fingerprint(lineage.parent_run_id)
    stored = hashlib.sha256(b"".join([*model.files, model.known_rows or b""])).hexdigest()
    return digest(stored + model.description.model_dump_json() + to_json(files))


def _finished_run(reader: Reader, fingerprint: str) -> str | None:
    """Runs that a kill has left open are closed on the way."""
    with reader.store.guard():
        runs = reader.store.search(f"tags.`{FINGERPRINT}` = '{fingerprint}'")
        for run in runs:
            if run.info.status == "RUNNING" and run.data.tags.get(USER) == user_name():
                reader.store.client.set_terminated(run.info.run_id, "KILLED")
    return next((run.info.run_id for run in runs if run.info.status == "FINISHED"), None)


def log_derived(
    reader: Reader, model: StoredModel, name: str, note: str, files: dict[str, Any]
) -> str:
    """Beside its parent's run, or else in the experiment `name`. It gives the run's id."""
    store, lineage = reader.store, model.description.lineage
    assert lineage is not None
    fingerprint = _fingerprint(model, files)
    if earlier := _finished_run(reader, fingerprint):
        return earlier
    tags = origin_tags() | {KIND: lineage.change, FORMAT_TAG: str(FORMAT), NOTE: as_text(note)}
    tags[FINGERPRINT] = fingerprint
    parent = reader.run(lineage.parent_run_id)
    with store.guard():
        if parent:
            tags[ORIGIN] = reader.origin_of(parent.info.run_id)
        if (
            parent
            and store.client.get_experiment(parent.info.experiment_id).lifecycle_stage == "active"
        ):
            experiment = parent.info.experiment_id
        else:
            experiment = experiment_named(store.client, name)
        run_name = f"{model.description.name}, {lineage.change}"
        run = store.client.create_run(experiment, tags=tags, run_name=run_name)
        status = "FAILED"
        try:
            store.put(run.info.run_id, files)
            log_model(store.client, run, model, {})
            status = "FINISHED"
        finally:
            store.client.set_terminated(run.info.run_id, status)
    return str(run.info.run_id)
