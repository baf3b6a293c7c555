"""Manages one name in the MLflow Model Registry: its aliases, and each version's evidence.

MLflow has no transactions, and a change of champion takes many writes. So they are listed in a tag
first. Moving the alias champion is the one write that decides: if a command is killed before it,
nothing has happened, and if after it, the next command does the rest of the list.
"""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from filelock import FileLock
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException
from mlflow.utils.mlflow_tags import MLFLOW_MODEL_VERSIONS
from pydantic import BaseModel

from credit_bench.errors import FORMAT, InputError
from credit_bench.judging.benchmark import Benchmark
from credit_bench.report.notes import as_text
from credit_bench.tracking.derived import versions_of_run
from credit_bench.tracking.descriptions import RECORD, add_paragraph, as_paragraph, signed
from credit_bench.tracking.store import FORMAT_TAG, LONGEST_NAME, Store, fetch_folder, lock_on

CHAMPION = "champion"
CHALLENGER = "challenger"
PREVIOUS = "previous"
_COPY = "registered_model"  # among a run's files
_UNFINISHED = "unfinished"  # the registered model's tag that holds a Handover


class Handover(BaseModel):
    """The writes that follow when a version gets the alias champion. Each can be repeated."""

    champion: str
    aliases: dict[str, str | None]  # None removes one
    tags: dict[str, dict[str, str]]  # by version
    paragraphs: dict[str, str]  # by version
    known_as: list[str] = []  # the aliases that the new champion had
    is_rollback: bool = False


def default_name(benchmark: Benchmark) -> str:
    """Returns the benchmark's name in a form that a models:/ address can hold."""
    return re.sub(r"[^\w.-]+", "-", str(benchmark.experiment.name)).strip("-.") or "credit-bench"


class RegisteredModel:
    """Adds versions under one registered name, and moves its aliases."""

    def __init__(self, store: Store, name: str) -> None:
        if (
            re.search(r"[/:@?#%\\\x00-\x1f]", name)
            or not name.strip(". ")
            or len(name) > LONGEST_NAME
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
        """Returns a lock, so that a second promotion meets the champion that the first leaves."""
        return lock_on(f"{self._store.registry_uri} {self.name}")

    def _aliases(self) -> dict[str, str]:
        registered = self._registered()
        return (
            {alias: str(each) for alias, each in registered.aliases.items()} if registered else {}
        )

    def holder(self, alias: str) -> ModelVersion | None:
        """Returns the version that has an alias. One that was typed in another case counts too."""
        aliases = self._aliases()
        spelt = (
            alias if alias in aliases else next((a for a in aliases if a.lower() == alias), None)
        )
        return self.version(aliases[spelt]) if spelt else None

    def version(self, number: str) -> ModelVersion:
        with self._store.guard(registry=True):
            return self._client.get_model_version(self.name, number)

    def versions(self) -> list[ModelVersion]:
        """Returns all versions, the latest first."""
        if self._registered() is None:
            return []
        quote = '"' if "'" in self.name else "'"
        with self._store.guard(registry=True):
            found = self._client.search_model_versions(f"name = {quote}{self.name}{quote}")
        return sorted(found, key=lambda version: -int(version.version))

    def rival_of(self, run_id: str) -> ModelVersion | None:
        """Returns the champion, or without one, the version that is likeliest to be in use."""
        if champion := self.holder(CHAMPION):
            return champion
        others = [version for version in self.versions() if version.run_id != run_id]
        staged = [version for version in others if version.current_stage == "Production"]
        previous = self.holder(PREVIOUS)
        earlier = [previous] if previous and previous.run_id != run_id else []
        others = [version for version in others if not _was_cut_short(version)]
        not_beaten = [
            version for version in others if version.tags.get("gate") not in ("lost", "void")
        ]
        return next(iter(staged + earlier + not_beaten + others), None)

    def add(self, run_id: str, evidence: dict[str, Any], origin: str) -> str:
        """Gives the version of a run's model. `origin` is the paragraph that says what it is.

        A model that is tried again keeps its version, with the new evidence.
        """
        tags = {key: str(value) for key, value in ({FORMAT_TAG: FORMAT} | evidence).items()}
        known = versions_of_run(self._store, run_id)
        version = next((each for each in known if each.name == self.name), None)
        if version is None:
            is_copied = any(each.source == f"runs:/{run_id}/{_COPY}" for each in known)
            version = self._create_version(run_id, tags, as_paragraph(origin), is_copied)
        else:
            if origin and "gate" not in version.tags:  # it was registered by hand
                self.record(str(version.version), origin)
            self._tag(str(version.version), tags)
        self._describe()
        link_logged_models(self._store, [version])
        return str(version.version)

    def _describe(self) -> None:
        """Says what the registered model is, unless it has a description."""
        if self._registered().description:
            return
        address = as_text(f"models:/{self.name}@{CHAMPION}")
        description = (
            "These are versions of one credit risk model, which credit-bench has registered. The "
            f"version with the alias {CHAMPION} is in use, and its address is {address}. The alias "
            f"{CHALLENGER} marks a version that was put forward and is not in use, and {PREVIOUS} "
            "marks the champion before. Each version's description says how it was made and "
            "judged, and links to its benchmark."
        )
        with self._store.guard(registry=True):
            self._client.update_registered_model(self.name, description)

    def record(self, version: str, paragraph: str) -> None:
        add_paragraph(self._store, self.name, version, paragraph)

    def _create_version(
        self, run_id: str, tags: dict[str, str], origin: str, is_copied: bool
    ) -> ModelVersion:
        """Creates a version in one write, so that there is none without its evidence."""
        with self._store.guard():
            outputs: Any = self._client.get_run(run_id).outputs
            model_id = outputs.model_outputs[0].model_id
            source = f"models:/{model_id}"
            if self._store.has_own_registry:
                if not is_copied:  # or a kill would damage the files of another name's version
                    self._copy_into_run(model_id, run_id)
                source, model_id = f"runs:/{run_id}/{_COPY}", None
        with self._store.guard(registry=True), self._whole_or_not_at_all():
            return self._client.create_model_version(
                self.name,
                source,
                run_id,
                tags | {RECORD: origin},
                description=origin,
                model_id=model_id,
            )

    def _copy_into_run(self, model_id: str, run_id: str) -> None:
        """Copies a logged model to its run's files, since another server can only point there."""
        with tempfile.TemporaryDirectory() as scratch:
            folder = fetch_folder(f"models:/{model_id}", scratch)
            self._client.log_artifacts(run_id, str(folder), _COPY)

    @contextmanager
    def _whole_or_not_at_all(self) -> Iterator[None]:
        """Creates the registered model if it is new, and removes it if it gets no version."""
        is_new = self._registered() is None
        if is_new:
            try:
                self._client.create_registered_model(self.name)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
                is_new = False  # a colleague has just made it
        try:
            yield
        except BaseException:
            with suppress(Exception):  # the first cause is the one to show
                if is_new and not self._registered().latest_versions:
                    self._client.delete_registered_model(self.name)
            raise

    def challenge(self, version: str, paragraph: str) -> None:
        self._point({CHALLENGER: version})
        self.record(version, paragraph)

    def crown(self, version: str, paragraph: str, replaced: ModelVersion | None) -> bool:
        """Puts a version in place of the champion `replaced`, unless that has changed meanwhile."""
        handover = Handover(
            champion=version,
            aliases={},
            tags={version: {"crowned_as": f"{self.name}/{version}"}},  # a copy has the tags too
            paragraphs={version: as_paragraph(paragraph)},
        )
        if old := number_of(replaced):
            handover.aliases[PREVIOUS] = old
            handover.tags[version]["replaced_version"] = old
            handover.paragraphs[old] = f"{signed('Replaced')} with version {version}."
        if number_of(self.holder(CHALLENGER)) == version:
            handover.aliases[CHALLENGER] = None
        return self._hand_over(handover, replaced)

    def roll_back(self) -> str | None:
        """Restores the previous champion, and gives the version that it displaces, if any."""
        finished = self.finish()
        if finished and finished.is_rollback:  # this is its rerun, and must not go further back
            return finished.aliases.get(CHALLENGER)
        champion = self.holder(CHAMPION)
        previous = self.holder(PREVIOUS)
        if previous is None:
            raise InputError(
                f"'{self.name}' has no previous champion to roll back to, or that version was "
                "deleted. Check --name, or give a version the alias champion in MLflow."
            )
        restored, demoted = str(previous.version), number_of(champion)
        if champion and self._replaced_by(champion) != restored:
            raise InputError(
                f"Version {demoted} of '{self.name}' got the alias champion by hand, so what "
                f"it replaced is not known. The alias previous is on version {restored}. Give "
                "the version that you want the alias champion in MLflow."
            )
        earlier = self._replaced_by(previous)
        handover = Handover(
            champion=restored,
            aliases={PREVIOUS: None if earlier == demoted else earlier},
            tags={},
            paragraphs={restored: f"{signed('Made the champion again')}, in a rollback."},
            is_rollback=True,
        )
        if demoted:
            now = datetime.now(UTC).isoformat(timespec="seconds")
            handover.aliases[CHALLENGER] = demoted
            handover.tags[demoted] = {"rolled_back": now}
            handover.paragraphs[demoted] = f"{signed('Rolled back')} to version {restored}."
        if not self._hand_over(handover, champion):
            raise InputError(
                f"Someone else has just changed the champion of '{self.name}', so nothing was "
                "rolled back. Look at the new champion in MLflow before you try again."
            )
        return demoted

    def _hand_over(self, handover: Handover, replaced: ModelVersion | None) -> bool:
        """Moves the champion, and tells whether it did.

        No lock keeps out a colleague, so the champion is checked just before it is replaced.
        """
        self.finish()  # a colleague's list must not be overwritten
        handover.known_as = [
            alias for alias, version in self._aliases().items() if version == handover.champion
        ]
        with self._store.guard(registry=True):
            if None in handover.aliases.values():
                # A server wants a higher right for this. Its refusal must come before any change.
                self._client.delete_registered_model_alias(self.name, _UNFINISHED)
            listed = handover.model_dump_json()
            self._client.set_registered_model_tag(self.name, _UNFINISHED, listed)
            if number_of(self.holder(CHAMPION)) != number_of(replaced):
                self._client.delete_registered_model_tag(self.name, _UNFINISHED)
                return False
            self._client.set_registered_model_alias(self.name, CHAMPION, handover.champion)
        self._carry_out(handover)
        return True

    def unfinished(self) -> Handover | None:
        """Returns the handover that has moved the alias champion, and has not done all the rest."""
        registered = self._registered()
        if registered is None or _UNFINISHED not in registered.tags:
            return None
        handover = Handover.model_validate_json(registered.tags[_UNFINISHED])
        return handover if str(registered.aliases.get(CHAMPION)) == handover.champion else None

    def finish(self) -> Handover | None:
        """Does what a killed command has left undone, and gives that."""
        handover = self.unfinished()
        if handover:
            self._carry_out(handover)
        return handover

    def _carry_out(self, handover: Handover) -> None:
        """Does a handover's writes, and passes over versions that have been deleted."""
        versions = {str(each.version) for each in self.versions()}
        aliases = {CHAMPION: handover.champion} | handover.aliases
        self._point({alias: each if each in versions else None for alias, each in aliases.items()})
        for version in sorted(versions & {*handover.paragraphs}):
            self._tag(version, handover.tags.get(version, {}))
            self.record(version, handover.paragraphs[version])
        with self._store.guard(registry=True):
            self._client.delete_registered_model_tag(self.name, _UNFINISHED)

    def _replaced_by(self, version: ModelVersion) -> str | None:
        own = f"{self.name}/{version.version}"
        is_own = version.tags.get("crowned_as", own) == own
        return version.tags.get("replaced_version") if is_own else None

    def _tag(self, version: str, tags: dict[str, str]) -> None:
        with self._store.guard(registry=True):
            for key, value in tags.items():
                self._client.set_model_version_tag(self.name, version, key, value)

    def _point(self, aliases: dict[str, str | None]) -> None:
        """Moves aliases in all their spellings, or those would go on serving the old version."""
        known = self._aliases()
        with self._store.guard(registry=True):
            for alias, version in aliases.items():
                for spelt in {alias, *(each for each in known if each.lower() == alias)}:
                    if known.get(spelt) == version:
                        continue
                    if version:
                        self._client.set_registered_model_alias(self.name, spelt, version)
                    else:
                        self._client.delete_registered_model_alias(self.name, spelt)


def link_logged_models(store: Store, versions: list[ModelVersion] | None = None) -> None:
    """Makes MLflow's Models tab show that these versions, or else all, are registered.

    A server does so by itself, and the tab cannot link to a registry that is elsewhere.
    """
    if store.is_server or store.has_own_registry:
        return
    with store.guard():
        for version in versions or store.client.search_model_versions():
            if found := re.fullmatch(r"models:/(m-\w+)", version.source or ""):
                with suppress(MlflowException):  # its logged model may have been deleted
                    _list_version(store, found[1], version)


def _list_version(store: Store, model_id: str, version: ModelVersion) -> None:
    """Adds a version to the tag in which MLflow lists those of a logged model."""
    tags = store.client.get_logged_model(model_id).tags
    listed = json.loads(tags.get(MLFLOW_MODEL_VERSIONS, "[]"))
    known = [(each["name"], str(each["version"])) for each in listed]
    if (version.name, str(version.version)) not in known:
        listed.append({"name": version.name, "version": version.version})
        store.client.set_logged_model_tags(model_id, {MLFLOW_MODEL_VERSIONS: json.dumps(listed)})


def number_of(version: ModelVersion | None) -> str | None:
    return str(version.version) if version else None


def _was_cut_short(version: ModelVersion) -> bool:
    """Tells whether a promotion was killed before its version became the champion."""
    tags = version.tags
    has_won = "gate" in tags and (tags["gate"] == "passed" or tags.get("forced") == "true")
    return has_won and "crowned_as" not in tags


def name_in(uri: str) -> str | None:
    """Returns the registered name in models:/firms@champion or models:/firms/3."""
    found = re.fullmatch(r"models:/([^/@]+)[/@][^/@]+", uri)
    return found[1] if found else None


def version_at(store: Store, uri: str) -> tuple[RegisteredModel, ModelVersion]:
    """Returns the registered model and the version that a models:/ address names."""
    name = name_in(uri)
    registered = RegisteredModel(store, name or "none")
    which = uri.removeprefix(f"models:/{name}")
    versions: dict[str, ModelVersion | None] = {
        f"/{each.version}": each for each in registered.versions()
    }
    versions["/latest"] = next(iter(versions.values()), None)
    version = registered.holder(which[1:]) if which.startswith("@") else versions.get(which)
    unfinished = registered.unfinished()
    if unfinished and which in [f"@{alias}" for alias in unfinished.known_as]:
        # A killed promotion has moved the alias, and its rerun still means the same version.
        version = registered.version(unfinished.champion)
    if name is None or version is None:
        raise InputError(f"'{uri}' is no registered version. Give one such as models:/NAME/2.")
    return registered, version
