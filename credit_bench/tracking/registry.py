"""One name in the MLflow Model Registry, with its aliases and the evidence for each version."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.errors import FORMAT, InputError, RunError
from credit_bench.records import Line, to_json
from credit_bench.report.notes import as_text
from credit_bench.tracking.download import fetch_folder
from credit_bench.tracking.store import FORMAT_TAG, Store

CHAMPION = "champion"
CHALLENGER = "challenger"
PREVIOUS = "previous"
_LONGEST_NAME = 200
_COPY = "registered_model"  # among a run's files


def default_name(benchmark: Benchmark) -> str:
    return re.sub(r"[^\w.-]+", "-", str(benchmark.experiment.name)).strip("-.") or "credit-bench"


class RegisteredModel:
    """Adds versions under one registered name, and moves its aliases."""

    def __init__(self, store: Store, name: str) -> None:
        if (
            re.search(r"[/:@?#%\\\x00-\x1f]", name)
            or not name.strip(". ")
            or len(name) > _LONGEST_NAME
        ):
            raise InputError(
                f"The model name '{name}' cannot go into a models:/ address. Leave out / : @ ? # "
                "% and \\."
            )
        store.require_writable()
        store.reach_registry()
        self.name = name
        self._store = store
        self._client = store.client

    def _registered(self) -> Any:
        with self._store.guard(registry=True):
            try:
                return self._client.get_registered_model(self.name)
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
        return None

    def holder(self, alias: str) -> ModelVersion | None:
        registered = self._registered()
        if registered is None or alias not in registered.aliases:
            return None
        with self._store.guard(registry=True):
            return self._client.get_model_version(self.name, registered.aliases[alias])

    def add(
        self, benchmark: Benchmark, line: Line, comparison: dict[str, Any] | None, forced: bool
    ) -> str:
        """A model that is tried again keeps its version, with the new evidence."""
        tags = {
            FORMAT_TAG: FORMAT,
            "model": line.model,
            "benchmark_run_id": benchmark.run_id,
            "forced": str(forced).lower(),
            "data_sha256": benchmark.facts.data_sha256,
        }
        if comparison:
            tags["comparison"] = to_json(comparison)
        for metric in (benchmark.outcome.metric, *benchmark.outcome.headline):
            for key in (f"cv_{metric}", f"holdout_{metric}"):
                if line.figures[key] is not None:
                    tags[key] = line.figures[key]
        description = as_text(f"{line.model}, from the benchmark {benchmark.experiment.name}.")
        with self._store.guard():
            outputs: Any = self._client.get_run(str(line.run_id)).outputs
            model_id = outputs.model_outputs[0].model_id
            if self._store.has_own_registry:
                self._copy_into_run(model_id, str(line.run_id))
        with self._store.guard(registry=True), self._whole_or_not_at_all():
            version = self._version_of(str(line.run_id), model_id, description)
            for key, value in tags.items():
                self._client.set_model_version_tag(self.name, version, key, str(value))
        return version

    def _copy_into_run(self, model_id: str, run_id: str) -> None:
        """Another server cannot look up a logged model, but it can point at a run's files."""
        with tempfile.TemporaryDirectory() as scratch:
            folder = fetch_folder(f"models:/{model_id}", scratch)
            self._client.log_artifacts(run_id, str(folder), _COPY)

    @contextmanager
    def _whole_or_not_at_all(self) -> Iterator[None]:
        """Creates the registered model if it is new, and removes it if it gets no version."""
        is_new = self._registered() is None
        if is_new:
            self._client.create_registered_model(self.name)
        try:
            yield
        except BaseException:
            with suppress(Exception):  # the first cause is the one to show
                if is_new and not self._registered().latest_versions:
                    self._client.delete_registered_model(self.name)
            raise

    def _version_of(self, run_id: str, model_id: str, description: str) -> str:
        for version in self._client.search_model_versions(f"run_id = '{run_id}'"):
            if version.name == self.name:
                return str(version.version)
        if self._store.has_own_registry:
            created = self._client.create_model_version(
                self.name, f"runs:/{run_id}/{_COPY}", run_id, description=description
            )
        else:
            created = self._client.create_model_version(
                self.name, f"models:/{model_id}", run_id, description=description, model_id=model_id
            )
        return str(created.version)

    def challenge(self, version: str) -> None:
        self._point({CHALLENGER: version})

    def crown(self, version: str) -> None:
        aliases: dict[str, str | None] = {}
        if old := self.holder(CHAMPION):
            aliases[PREVIOUS] = str(old.version)
            self._tag(version, "replaced_version", str(old.version))
        challenger = self.holder(CHALLENGER)
        if challenger and str(challenger.version) == version:
            aliases[CHALLENGER] = None
        self._point(aliases | {CHAMPION: version})

    def roll_back(self) -> str:
        """Restores the previous champion, and gives the number of the version that it displaces."""
        champion = self.holder(CHAMPION)
        previous = self.holder(PREVIOUS)
        if champion is None or previous is None:
            raise InputError(
                f"'{self.name}' has no previous champion to roll back to. Check --name."
            )
        earlier = previous.tags.get("replaced_version")
        self._tag(
            str(champion.version), "rolled_back", datetime.now(UTC).isoformat(timespec="seconds")
        )
        self._point(
            {CHAMPION: str(previous.version), CHALLENGER: str(champion.version), PREVIOUS: None}
        )
        if earlier and earlier != str(champion.version):
            with suppress(RunError):  # that version may have been deleted since
                self._point({PREVIOUS: earlier})
        return str(champion.version)

    def _tag(self, version: str, key: str, value: str) -> None:
        with self._store.guard(registry=True):
            self._client.set_model_version_tag(self.name, version, key, value)

    def _point(self, aliases: dict[str, str | None]) -> None:
        with self._store.guard(registry=True):
            for alias, version in aliases.items():
                if version:
                    self._client.set_registered_model_alias(self.name, alias, version)
                else:
                    self._client.delete_registered_model_alias(self.name, alias)
