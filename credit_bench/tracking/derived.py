"""Logs the runs that follow from a model: a calibrated or refitted version, and a back-test."""

import hashlib
from typing import Any

from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion

from credit_bench.errors import FORMAT
from credit_bench.judging.advice import advice_line
from credit_bench.judging.backtest_records import Backtest
from credit_bench.records import digest, to_json
from credit_bench.report.notes import as_text
from credit_bench.scoring.scorer import StoredModel
from credit_bench.tracking.descriptions import BACKTESTED, add_paragraph, signed, with_links
from credit_bench.tracking.flavour import log_model
from credit_bench.tracking.links import RunPages, results_of
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.run_notes import note_of
from credit_bench.tracking.runs import (
    FINGERPRINT,
    MODEL,
    Contents,
    dataset_of,
    experiment_named,
    kind_tags,
    new_run,
    runs_with,
)
from credit_bench.tracking.store import (
    KIND,
    NOTE,
    ORIGIN,
    PARENT,
    USER,
    Store,
    origin_tags,
    user_name,
)
from credit_bench.tracking.views import has_view

RATING = "rating.json"
OUT_OF_FOLD = "out_of_fold.parquet"  # of a refitted model


def earlier_refit(reader: Reader, parent_run_id: str) -> str | None:
    """Gives the id of the run that holds a refit of this model, if one was finished."""
    return _finished_run(reader, _refit_fingerprint(parent_run_id))


def _refit_fingerprint(parent_run_id: str | None) -> str:
    """Returns a refit's fingerprint before its fit, since the parent fixes rows and settings."""
    return digest(f"refitted {parent_run_id}")


def _fingerprint(model: StoredModel, files: dict[str, Any]) -> str:
    lineage = model.description.lineage
    if lineage and lineage.change == "refitted":
        return _refit_fingerprint(lineage.parent_run_id)
    stored = hashlib.sha256(b"".join([*model.files, model.known_rows or b""])).hexdigest()
    return digest(stored + model.description.model_dump_json() + to_json(files))


def _finished_run(reader: Reader, fingerprint: str) -> str | None:
    """Returns the id of a finished run, if any, and closes the runs that a kill has left open."""
    with reader.store.guard():
        runs = runs_with(reader.store, fingerprint)
        for run in runs:
            if run.info.status == "RUNNING" and run.data.tags.get(USER) == user_name():
                reader.store.client.set_terminated(run.info.run_id, "KILLED")
    return next((run.info.run_id for run in runs if run.info.status == "FINISHED"), None)


def log_derived(
    reader: Reader, model: StoredModel, name: str, note: str, files: dict[str, Any]
) -> str:
    """Logs a changed model beside its parent, or else in the experiment `name`. Returns the id."""
    store, lineage = reader.store, model.description.lineage
    assert lineage is not None
    fingerprint = _fingerprint(model, files)
    if earlier := _finished_run(reader, fingerprint):
        return earlier
    tags = origin_tags() | kind_tags(lineage.change)
    tags |= {FINGERPRINT: fingerprint}
    parent = reader.run(lineage.parent_run_id)
    if parent:
        tags[ORIGIN] = reader.origin_of(parent.info.run_id)
    links = links_behind(reader, lineage.parent_run_id, is_parent=True)
    with store.guard():
        experiment = parent and store.client.get_experiment(parent.info.experiment_id)
        if experiment and experiment.lifecycle_stage == "active":
            experiment_id = experiment.experiment_id
        else:
            experiment_id = experiment_named(store.client, name)
        title = f"{model.description.name}, {lineage.change}"
        with new_run(store, experiment_id, title, tags) as derived:
            derived.write(Contents(files, {NOTE: note_of(links, note)}, {MODEL: title}))
            log_model(store.client, derived.run, model, {})
    return derived.run_id


def links_behind(reader: Reader, run_id: str | None, is_parent: bool) -> dict[str, str]:
    """Gives the links to the benchmark of a run's model, and to that run if it `is_parent`.

    What this store lacks gets no link.
    """
    run = reader.run(run_id)
    if run is None:
        return {}
    links = {"its parent": RunPages.of(run).overview} if is_parent else {}
    origin = reader.run(run.data.tags[ORIGIN]) if ORIGIN in run.data.tags else run
    if origin is None or origin.data.tags.get(KIND) != "model":
        return links
    benchmark = RunPages(origin.info.experiment_id, origin.data.tags[PARENT])
    links |= {"the benchmark": benchmark.overview} | results_of(benchmark)
    if is_parent:  # the report has the figures of the benchmark's model, and not of this one
        links["the benchmark's report"] = links.pop("the report")
    if not has_view(reader.store, benchmark):
        del links["the leaderboard"]
    return links


def versions_of_run(store: Store, run_id: str) -> list[ModelVersion]:
    """Returns the registered versions of a run's model, under any name."""
    store.reach_registry()
    with store.guard(registry=True):
        return list(store.client.search_model_versions(f"run_id = '{run_id}'"))


def backtests_of_run(store: Store, run_id: str) -> list[Run]:
    """Returns the finished back-tests of a run's model, the earliest first."""
    with store.guard():
        runs = store.search(f"tags.model_run_id = '{run_id}' and attributes.status = 'FINISHED'")
    return runs[::-1]


def log_backtest(store: Store, model_run_id: str, backtest: Backtest, html: str) -> None:
    """Logs a back-test beside its model's run, and notes it on each registered version."""
    store.require_writable()
    tags = origin_tags() | kind_tags("backtest")
    tags |= {"model_run_id": model_run_id, "data_sha256": backtest.data_sha256}
    found = {"light": backtest.light, "advice": backtest.advice}
    dataset = dataset_of(backtest.data, "a table in memory", backtest.data_sha256)
    with store.guard():
        model = RunPages.of(store.client.get_run(model_run_id))
        with new_run(store, model.experiment_id, f"back-test of {backtest.name}", tags) as logged:
            page = logged.pages.file("backtest.html")
            links = {"its page": page, "the model": model.overview}
            note = note_of(links, f"{backtest.summary} {advice_line(backtest)}")
            document = backtest.model_dump() | {"format": FORMAT, "run_id": logged.run_id}
            files = {"backtest.json": document, "backtest.html": html}
            logged.write(Contents(files, found | {NOTE: note}, metrics=_metrics(backtest)))
            logged.name_the_data(dataset, "back-test")
    backtest.run_id = logged.run_id
    event = f"{signed(BACKTESTED)}: {backtest.light}. {as_text(advice_line(backtest))}"
    record = with_links(event, {"its page": page})
    for version in versions_of_run(store, model_run_id):
        store.require_writable(registry=True)
        add_paragraph(store, version.name, version.version, record)
        with store.guard(registry=True):
            for key, value in ({"run_id": logged.run_id} | found).items():
                store.client.set_model_version_tag(
                    version.name, version.version, f"backtest_{key}", value
                )


def _metrics(backtest: Backtest) -> list[tuple[str, float | None, int]]:
    """Returns the overall figures, and each period's as a step, which MLflow draws over time."""
    parts = [("backtest", 0, backtest.overall)]
    parts += [("period", step, period) for step, period in enumerate(backtest.periods)]
    return [
        (f"{prefix}_{key}", getattr(period, key), step)
        for prefix, step, period in parts
        for key in period.logged
    ]
