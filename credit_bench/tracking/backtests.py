"""Logs a back-test as a run beside its model, and links the model's versions to it."""

import re
import time

from mlflow.entities import Metric, RunTag

from credit_bench.errors import FORMAT
from credit_bench.monitoring.results import Backtest
from credit_bench.report.notes import as_text
from credit_bench.tracking.provenance import dataset_input, origin_tags
from credit_bench.tracking.store import FORMAT_TAG, KIND, NOTE, Store

_FIGURES = ("mean_pd", "default_rate", "auc", "psi", "jeffreys_p")
_LONGEST_NOTE = 4000


def is_run_id(text: str | None) -> bool:
    """A model's folder may name anything as its run, and the name goes into a search."""
    return bool(re.fullmatch("[0-9a-f]{32}", text or ""))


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
            note = as_text(backtest.summary)[:_LONGEST_NOTE]
            shown = [RunTag("light", backtest.light), RunTag(NOTE, note)]
            client.log_batch(run_id, _metrics(backtest), tags=shown)
            rows = dataset_input(None, backtest.name, backtest.data_sha256, "back-test")
            client.log_inputs(run_id, [rows])
            status = "FINISHED"
        finally:
            client.set_terminated(run_id, status)
    backtest.run_id = run_id
    with store.guard(registry=True):
        for version in client.search_model_versions(f"run_id = '{model_run_id}'"):
            for key, value in (("backtest_run_id", run_id), ("backtest_light", backtest.light)):
                client.set_model_version_tag(version.name, version.version, key, value)


def _metrics(backtest: Backtest) -> list[Metric]:
    """Each period is a step, so that MLflow draws the figures over time."""
    now = int(time.time() * 1000)
    return [
        Metric(f"backtest_{key}", getattr(period, key), now, step)
        for step, period in enumerate(backtest.periods)
        for key in _FIGURES
        if getattr(period, key) is not None
    ]
