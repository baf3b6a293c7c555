"""Logs the runs that follow from a model: a calibrated or refitted version, and a back-test."""

import hashlib
import re
import time
from typing import Any

from mlflow.entities import Metric, Run, RunTag
from mlflow.entities.model_registry import ModelVersion

from credit_bench.errors import FORMAT
from credit_bench.judging.advice import advice_line
from credit_bench.judging.backtest_records import Backtest
from credit_bench.records import digest, to_json
from credit_bench.report.notes import as_text
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.descriptions import BACKTESTED, add_paragraph, link_to, signed
from credit_bench.tracking.flavour import log_model
from credit_bench.tracking.opening import FINGERPRINT, dataset_input, experiment_named
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.store import (
    FORMAT_TAG,
    KIND,
    NOTE,
    ORIGIN,
    USER,
    Store,
    origin_tags,
    user_name,
)

RATING = "rating.json"
OUT_OF_FOLD = "out_of_fold.parquet"  # of a refitted model
_FIGURES = (
    "mean_pd",
    "default_rate",
    "auc",
    "psi",
    "jeffreys_p",
    "predicted",
    "realised",
    "spearman",
    "accuracy",
)
_LONGEST_NOTE = 4000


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


def is_run_id(text: str | None) -> bool:
    """A model's folder may name anything as its run, and the name goes into a search."""
    return bool(re.fullmatch("[0-9a-f]{32}", text or ""))


def versions_of_run(store: Store, run_id: str) -> list[ModelVersion]:
    store.reach_registry()
    with store.guard(registry=True):
        return list(store.client.search_model_versions(f"run_id = '{run_id}'"))


def backtests_of_run(store: Store, run_id: str) -> list[Run]:
    """The earliest first."""
    with store.guard():
        runs = store.search(f"tags.model_run_id = '{run_id}' and attributes.status = 'FINISHED'")
    return runs[::-1]


def log_backtest(store: Store, model_run_id: str, backtest: Backtest, html: str) -> None:
    store.require_writable()
    client = store.client
    tags = origin_tags() | {
        KIND: "backtest",
        FORMAT_TAG: str(FORMAT),
        "model_run_id": model_run_id,
        "data_sha256": backtest.data_sha256,
    }
    with store.guard():
        experiment = client.get_run(model_run_id).info.experiment_id
        run = client.create_run(experiment, tags=tags, run_name=f"back-test of {backtest.name}")
        run_id = run.info.run_id
        status = "FAILED"
        try:
            document = backtest.model_dump() | {"format": FORMAT, "run_id": run_id}
            store.put(run_id, {"backtest.json": document, "backtest.html": html})
            note = as_text(f"{backtest.summary} {advice_line(backtest)}")[:_LONGEST_NOTE]
            shown = {"light": backtest.light, "advice": backtest.advice, NOTE: note}
            client.log_batch(
                run_id, _metrics(backtest), tags=[RunTag(*each) for each in shown.items()]
            )
            rows = dataset_input(
                backtest.data, "a table in memory", backtest.data_sha256, "back-test"
            )
            client.log_inputs(run_id, [rows])
            status = "FINISHED"
        finally:
            client.set_terminated(run_id, status)
    backtest.run_id = run_id
    found = {"run_id": run_id, "light": backtest.light, "advice": backtest.advice}
    link = link_to("Its page", run, "backtest.html")
    record = f"{signed(BACKTESTED)}: {backtest.light}. {as_text(advice_line(backtest))} {link}."
    for version in versions_of_run(store, model_run_id):
        store.require_writable(registry=True)
        add_paragraph(store, version.name, version.version, record)
        with store.guard(registry=True):
            for key, value in found.items():
                store.client.set_model_version_tag(
                    version.name, version.version, f"backtest_{key}", value
                )


def _metrics(backtest: Backtest) -> list[Metric]:
    """Of all periods together, and of each as a step, so that MLflow draws them over time."""
    now = int(time.time() * 1000)
    parts = [("backtest", 0, backtest.overall)]
    parts += [("period", step, period) for step, period in enumerate(backtest.periods)]
    return [
        Metric(f"{prefix}_{key}", getattr(period, key), now, step)
        for prefix, step, period in parts
        for key in _FIGURES
        if getattr(period, key, None) is not None
    ]
