"""Writes a benchmark to MLflow: one parent run, and a child run per model."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd
import yaml
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from credit_bench.config.loading import dump_experiment
from credit_bench.config.settings import Experiment
from credit_bench.data.output import spreadsheet_safe
from credit_bench.errors import FORMAT, InputError
from credit_bench.report import notes
from credit_bench.tracking.flavour import download_model, log_model
from credit_bench.tracking.reader import read_result
from credit_bench.tracking.store import FORMAT_TAG, KIND, PARENT, STATUS, Store
from credit_bench.tracking.ui import share_view
from credit_bench.validation.benchmark import INCUMBENT, Benchmark, Result

_FINGERPRINT, _NOTE = "credit_bench.fingerprint", "mlflow.note.content"
_RUN_STATUS = {"finished": "FINISHED", "failed": "FAILED", "skipped": "KILLED"}


class Recorder:
    def __init__(self, experiment: Experiment, fingerprint: str, resume: bool) -> None:
        self.store = Store()
        self._client, self._fingerprint = self.store.client, fingerprint
        adopted = os.environ.pop("MLFLOW_RUN_ID", None)  # the run that `mlflow run` opened for us
        with self.store.guard():
            earlier = self.store.search(f"tags.`{_FINGERPRINT}` = '{fingerprint}'") if resume else []
            if earlier and adopted:
                self._client.set_tag(adopted, _NOTE, f"Resumed the benchmark {earlier[0].info.run_id}.")
            self._parent: Run = (
                earlier[0] if earlier else self._client.get_run(adopted) if adopted else self._create(experiment)
            )
        self.run_id: str = self._parent.info.run_id

    def _create(self, experiment: Experiment) -> Run:
        with self.store.lock():
            experiment_id = os.environ.get("MLFLOW_EXPERIMENT_ID") or self._experiment(
                os.environ.get("MLFLOW_EXPERIMENT_NAME") or str(experiment.name)
            )
        return self._client.create_run(experiment_id, run_name=experiment.name)

    def _experiment(self, name: str) -> str:
        if self._client.get_experiment_by_name(name) is None:
            with suppress(MlflowException):  # another run may have just made it
                return self._client.create_experiment(name, tags={"mlflow.experimentKind": "custom_model_development"})
        found = self._client.get_experiment_by_name(name) or self._client.get_experiment(
            self._client.create_experiment(name)
        )
        if found.lifecycle_stage != "active":
            raise InputError(
                f"The MLflow experiment '{name}' was deleted, and still holds its name. Restore it with `mlflow "
                f"experiments restore -x {found.experiment_id}`, or give this benchmark another --name."
            )
        return found.experiment_id

    def begin(self, benchmark: Benchmark, trained_on: pd.DataFrame) -> None:
        experiment, facts = benchmark.experiment, benchmark.facts
        tags = {
            KIND: "benchmark",
            FORMAT_TAG: FORMAT,
            _FINGERPRINT: self._fingerprint,
            "data_sha256": facts["data_sha256"],
        }
        params = {
            "benchmark.scheme": experiment.validation.scheme,
            "benchmark.metric": benchmark.outcome.metric,
            "benchmark.seed": experiment.seed,
        }
        with self.store.guard():
            self._client.update_run(self.run_id, "RUNNING", experiment.name)
            self._log(self.run_id, [], params, tags)
            self.store.put(
                self.run_id,
                {
                    "experiment.yaml": dump_experiment(experiment),
                    "data.json": {"format": FORMAT} | {key: value for key, value in facts.items() if key != "audit"},
                    "audit.json": {"format": FORMAT, "findings": facts["audit"]},
                    "folds.parquet": benchmark.rows,
                    "trained_on.parquet": trained_on,
                },
            )

    def kept_results(self, benchmark: Benchmark) -> dict[str, Result]:
        """The models that an earlier attempt finished. Its failed and half-written runs make way for new ones."""
        kept: dict[str, Result] = {}
        with self.store.guard():
            for child in self.store.children(self._parent):
                if child.info.status == "FINISHED" and child.info.run_name not in kept:
                    result = kept[child.info.run_name] = read_result(self.store, child.info.run_id)
                    result.model = None if result.name == INCUMBENT else download_model(f"runs:/{result.run_id}/model")
                else:
                    self._discard(child)
        return kept

    def _discard(self, child: Run) -> None:
        if child.info.status == "RUNNING":
            self._client.set_terminated(child.info.run_id, "KILLED")
        self._client.delete_run(child.info.run_id)

    def log_result(self, benchmark: Benchmark, result: Result) -> None:
        """The run is marked as finished last, so a finished run is always whole."""
        tags = {PARENT: self.run_id, KIND: "model", FORMAT_TAG: str(FORMAT), STATUS: result.status}
        tags |= {_NOTE: notes.model_note(benchmark, result)} | (
            {"credit_bench.reason": result.reason[:5000]} if result.reason else {}
        )
        with self.store.guard():
            child = self._client.create_run(self._parent.info.experiment_id, tags=tags, run_name=result.name)
            result.run_id = child.info.run_id
            self._log(child.info.run_id, _own_metrics(benchmark, result), result.details.get("params", {}), {})
            self.store.put(child.info.run_id, _model_files(benchmark, result))
            if result.model:
                log_model(self._client, child, result.model)
            self._client.set_terminated(child.info.run_id, _RUN_STATUS[result.status])

    def log_standings(self, benchmark: Benchmark) -> None:
        from credit_bench.report.page import render

        standings = benchmark.standings
        for line in standings["leaderboard"]:
            line["run_id"] = benchmark.results[line["model"]].run_id
        comparison = {key: standings.get(key, []) for key in ("differences", "tests")}
        with self.store.guard():
            for line in benchmark.ranked:
                logged = benchmark.results[line["model"]].details["metrics"]
                figures = [
                    (key, value, 0)
                    for key, value in line.items()
                    if key.startswith(("cv_", "holdout_", "rank")) and key not in logged
                ]
                self._log(line["run_id"], figures, {}, {"tied_with_leader": str(line["tied"]).lower()})
            self.store.put(
                self.run_id,
                {
                    "leaderboard.json": (
                        {"format": FORMAT} | {key: value for key, value in standings.items() if key not in comparison}
                    ),
                    "leaderboard.csv": _csv(pd.DataFrame(standings["leaderboard"])),
                    "comparison.json": {"format": FORMAT} | comparison,
                    "explanations.json": {"format": FORMAT, "models": benchmark.explanations},
                },
            )
            self._log(self.run_id, [], {}, {STATUS: "ranked", _NOTE: notes.benchmark_note(benchmark)})
            share_view(self._client, self._parent, benchmark)
        page = render(benchmark)
        with self.store.guard():
            self.store.put(self.run_id, {"report.html": page})

    def end(self, status: str) -> None:
        """Leaves no run marked as running. After a failure it stays quiet, so that the first cause is the one shown."""
        with suppress(Exception) if status != "FINISHED" else self.store.guard():
            for child in self.store.children(self._parent):
                if child.info.status == "RUNNING":
                    self._discard(child)
            self._client.set_terminated(self.run_id, status)

    def _log(
        self, run_id: str, metrics: Iterable[tuple[str, Any, int]], params: dict[str, Any], tags: dict[str, Any]
    ) -> None:
        """A figure that is not available is left out, since some stores would turn NaN into 0."""
        now = int(time.time() * 1000)
        self._client.log_batch(
            run_id,
            [Metric(key, float(value), now, step) for key, value, step in metrics if value is not None],
            [
                Param(*pair)
                for pair in {notes.safe_key(key): str(value)[:5000] for key, value in params.items()}.items()
            ],
            [RunTag(key, str(value)) for key, value in tags.items()],
        )


def _own_metrics(benchmark: Benchmark, result: Result) -> list[tuple[str, Any, int]]:
    details, outcome = result.details, benchmark.outcome
    return [
        ("seconds", result.seconds, 0),
        *((key, value, 0) for key, value in details.get("metrics", {}).items()),
        *(
            (f"fold_{key}", fold.get(key), step)
            for step, fold in enumerate(details.get("folds", []))
            for key in dict.fromkeys([*outcome.headline, outcome.tuned])
        ),
        *(
            (f"trial_{outcome.tuned}", trial["value"], trial["trial"])
            for trial in details.get("trials", [])
            if trial["status"] == "finished"
        ),
    ]


def _model_files(benchmark: Benchmark, result: Result) -> dict[str, Any]:
    details = result.details
    files: dict[str, Any] = {
        "card.yaml": yaml.safe_dump({"format": FORMAT} | details["card"], sort_keys=False, allow_unicode=True),
        "result.json": {"format": FORMAT, "name": result.name, "seconds": result.seconds, "details": details},
    }
    if result.status == "finished":
        from credit_bench.report.picture import model_picture

        files |= {"predictions.parquet": result.predictions, "charts.png": model_picture(benchmark, result)}
    if details.get("trials"):
        files["trials.csv"] = _csv(pd.json_normalize(details["trials"]))
    if table := details.get("table"):
        files["points.csv" if "points" in table[0] else "coefficients.csv"] = _csv(pd.DataFrame(table))
    return files


def _csv(frame: pd.DataFrame) -> str:
    text = {name: "str" for name in frame if frame[name].map(lambda cell: isinstance(cell, str)).any()}
    return spreadsheet_safe(frame.astype(text)).to_csv(index=False, lineterminator="\n")
