"""Logs a back-test as a run beside its model, and links the model's versions to it."""

import re
import time

from mlflow.entities import Metric, Run, RunTag
from mlflow.entities.model_registry import ModelVersion

from credit_bench.errors import FORMAT
from credit_bench.monitoring.advice import advice_line
from credit_bench.monitoring.results import Backtest
from credit_bench.report.notes import as_text
from credit_bench.tracking.descriptions import BACKTESTED, add_paragraph, link_to, signed
from credit_bench.tracking.provenance import dataset_input, origin_tags
from credit_bench.tracking.store import FORMAT_TAG, KIND, NOTE, Store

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
