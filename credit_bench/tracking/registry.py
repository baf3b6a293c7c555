"""One name in the MLflow Model Registry, with its aliases and the evidence for each version."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from filelock import FileLock
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.errors import FORMAT, InputError, RunError
from credit_bench.tracking.descriptions import add_paragraph, signed
from credit_bench.tracking.download import fetch_folder
from credit_bench.tracking.store import FORMAT_TAG, Store, lock_on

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
        store.require_writable(registry=True)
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

    def lock(self) -> FileLock:
        """Of two promotions at once, the second must meet the champion that the first leaves."""
        return lock_on(f"{self._store.registry_uri} {self.name}")

    def _aliases(self) -> dict[str, str]:
        registered = self._registered()
        return (
            {alias: str(each) for alias, each in registered.aliases.items()} if registered else {}
        )

    def holder(self, alias: str) -> ModelVersion | None:
        """An alias that was typed in another case counts too."""
        aliases = self._aliases()
        spelt = (
            alias if alias in aliases else next((a for a in aliases if a.lower() == alias), None)
        )
        return self.version(aliases[spelt]) if spelt else None

    def version(self, number: str) -> ModelVersion:
        with self._store.guard(registry=True):
            return self._client.get_model_version(self.name, number)

    def versions(self) -> list[ModelVersion]:
        """The latest first."""
        if self._registered() is None:
            return []
        quote = '"' if "'" in self.name else "'"
        with self._store.guard(registry=True):
            found = self._client.search_model_versions(f"name = {quote}{self.name}{quote}")
        return sorted(found, key=lambda version: -int(version.version))

    def rival_of(self, run_id: str) -> ModelVersion | None:
        """The champion. Without one, the version that is likeliest to be in use."""
        if champion := self.holder(CHAMPION):
            return champion
        others = [version for version in self.versions() if version.run_id != run_id]
        staged = [version for version in others if version.current_stage == "Production"]
        previous = self.holder(PREVIOUS)
        earlier = [previous] if previous and previous.run_id != run_id else []
        not_beaten = [
            version for version in others if version.tags.get("gate") not in ("lost", "void")
        ]
        return next(iter(staged + earlier + not_beaten + others), None)

    def add(self, run_id: str, tags: dict[str, Any]) -> str:
        """A model that is tried again keeps its version, with the new evidence."""
        with self._store.guard():
            outputs: Any = self._client.get_run(run_id).outputs
            model_id = outputs.model_outputs[0].model_id
            if self._store.has_own_registry:
                self._copy_into_run(model_id, run_id)
        with self._store.guard(registry=True), self._whole_or_not_at_all():
            version = self._version_of(run_id, model_id)
            for key, value in ({FORMAT_TAG: FORMAT} | tags).items():
                self._client.set_model_version_tag(self.name, version, key, str(value))
        return version

    def record(self, version: str, paragraph: str) -> None:
        add_paragraph(self._store, self.name, version, paragraph)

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

    def _version_of(self, run_id: str, model_id: str) -> str:
        for version in self._client.search_model_versions(f"run_id = '{run_id}'"):
            if version.name == self.name:
                return str(version.version)
        if self._store.has_own_registry:
            created = self._client.create_model_version(
                self.name, f"runs:/{run_id}/{_COPY}", run_id
            )
        else:
            source = f"models:/{model_id}"
            created = self._client.create_model_version(
                self.name, source, run_id, model_id=model_id
            )
        return str(created.version)

    def challenge(self, version: str) -> None:
        self._point({CHALLENGER: version})

    def crown(self, version: str) -> None:
        aliases: dict[str, str | None] = {}
        if old := self.holder(CHAMPION):
            aliases[PREVIOUS] = str(old.version)
            self._tag(version, "replaced_version", str(old.version))
            self.record(str(old.version), f"{signed('Replaced')} with version {version}.")
        self._tag(version, "crowned_as", f"{self.name}/{version}")  # a copy has the tags too
        challenger = self.holder(CHALLENGER)
        if challenger and str(challenger.version) == version:
            aliases[CHALLENGER] = None
        self._point(aliases | {CHAMPION: version})

    def roll_back(self) -> str | None:
        """Restores the previous champion, and gives the version that it displaces, if any."""
        champion = self.holder(CHAMPION)
        previous = self.holder(PREVIOUS)
        if previous is None:
            raise InputError(
                f"'{self.name}' has no previous champion to roll back to, or that version was "
                "deleted. Check --name, or give a version the alias champion in MLflow."
            )
        restored = str(previous.version)
        demoted = None
        if champion:
            demoted = str(champion.version)
            if self._replaced_by(champion) != restored:
                raise InputError(
                    f"Version {demoted} of '{self.name}' got the alias champion by hand, so what "
                    f"it replaced is not known. The alias previous is on version {restored}. Give "
                    "the version that you want the alias champion in MLflow."
                )
            self._tag(demoted, "rolled_back", datetime.now(UTC).isoformat(timespec="seconds"))
            self.record(demoted, f"{signed('Rolled back')} to version {restored}.")
            self._point({CHALLENGER: demoted})
        self._point({CHAMPION: restored, PREVIOUS: None})
        self.record(restored, f"{signed('Made the champion again')}, in a rollback.")
        earlier = self._replaced_by(previous)
        if earlier and earlier != demoted:
            with suppress(RunError):  # that version may have been deleted since
                self._point({PREVIOUS: earlier})
        return demoted

    def _replaced_by(self, version: ModelVersion) -> str | None:
        own = f"{self.name}/{version.version}"
        is_own = version.tags.get("crowned_as", own) == own
        return version.tags.get("replaced_version") if is_own else None

    def _tag(self, version: str, key: str, value: str) -> None:
        with self._store.guard(registry=True):
            self._client.set_model_version_tag(self.name, version, key, value)

    def _point(self, aliases: dict[str, str | None]) -> None:
        """Other spellings of an alias move with it, or they would go on serving the old version."""
        known = self._aliases()
        with self._store.guard(registry=True):
            for alias, version in aliases.items():
                for spelt in {alias, *(each for each in known if each.lower() == alias)}:
                    if version:
                        self._client.set_registered_model_alias(self.name, spelt, version)
                    else:
                        self._client.delete_registered_model_alias(self.name, spelt)


def name_in(uri: str) -> str | None:
    """The registered name in an address such as models:/firms@champion or models:/firms/3."""
    found = re.fullmatch(r"models:/([^/@]+)[/@][^/@]+", uri)
    return found[1] if found else None


def version_at(store: Store, uri: str) -> tuple[RegisteredModel, ModelVersion]:
    name = name_in(uri)
    registered = RegisteredModel(store, name or "none")
    which = uri.removeprefix(f"models:/{name}")
    versions: dict[str, ModelVersion | None] = {
        f"/{each.version}": each for each in registered.versions()
    }
    versions["/latest"] = next(iter(versions.values()), None)
    version = registered.holder(which[1:]) if which.startswith("@") else versions.get(which)
    if name is None or version is None:
        raise InputError(f"'{uri}' is no registered version. Give one such as models:/NAME/2.")
    return registered, version
