"""Opens the MLflow store, and turns its failures into plain messages."""

import errno
import json
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import mlflow
import numpy as np
import pandas as pd
from filelock import FileLock
from mlflow.entities import Run, ViewType
from mlflow.tracking._model_registry import utils as registry_settings
from mlflow.tracking._tracking_service import utils as tracking_settings
from mlflow.tracking.context.registry import resolve_tags

from credit_bench.errors import InputError, RunError, describe
from credit_bench.records import digest, to_json
from credit_bench.tracking import sqlite_file
from credit_bench.tracking.sqlite_file import (
    find_moves,
    follow,
    is_older,
    migrate,
    migrate_with_backup,
)

KIND = "credit_bench.kind"
FORMAT_TAG = "credit_bench.format"
STATUS = "credit_bench.status"
ORIGIN = "credit_bench.origin"  # of a changed model: the run of the benchmark's own
PARENT = "mlflow.parentRunId"
NOTE = "mlflow.note.content"
USER = "mlflow.user"
LONGEST_NAME = 200  # of a table or a registered model
_EXPERIMENTS_AT_ONCE = 100  # that a search names; databases limit a statement's parameters
_LEAST_SERVER = (3, 1)  # earlier ones have no logged models
_DATABASES = ("postgresql", "mysql", "mssql", "sqlite")
_DENIED = ("PERMISSION_DENIED", "UNAUTHENTICATED")

os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
for _name in ("mlflow", "alembic", "urllib3"):
    logging.getLogger(_name).setLevel(logging.ERROR)
# It prints a traceback of what it then raises.
logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)


class Store:
    """The MLflow store that the environment names, and its registry.

    `create=False` is for commands that only read: they leave no empty store behind. Only a command
    that `writes` migrates the store of an earlier MLflow. The others read a copy of it.
    """

    def __init__(self, create: bool = True, writes: bool = False) -> None:
        self.uri = mlflow.get_tracking_uri()
        self.registry_uri = mlflow.get_registry_uri()
        self.is_server = _is_server(self.uri)
        self.file = sqlite_file.file_of(self.uri)
        self.has_own_registry = not _is_same_store(self.uri, self.registry_uri)
        self._writes = writes or create
        self._has_reached_registry = not self.has_own_registry
        self._registry_refusal: str | None = None
        if self.file and not self.file.exists() and not create:
            raise InputError(
                f"There is no MLflow store at '{self.file}'. Start with `credit-bench run`, or "
                "set MLFLOW_TRACKING_URI."
            )
        with self.guard():
            if self.is_server:
                _check_server(self.uri)
            self.uri, self._refusal = _open(self.uri, self._writes)
            if not self.has_own_registry:
                self.registry_uri = self.uri
            self.client = mlflow.MlflowClient(self.uri, self.registry_uri)

    def reach_registry(self) -> None:
        """Opens the registry. Call it first, or MLflow would migrate the registry's database."""
        if self._has_reached_registry:
            return
        file = sqlite_file.file_of(self.registry_uri)
        if file and not file.exists() and not self._writes:
            raise InputError(
                f"There is no MLflow registry at '{file}'. Check MLFLOW_REGISTRY_URI, or `promote` "
                "a model first."
            )
        with self.guard(registry=True):
            if _is_server(self.registry_uri):
                _version_of(self.registry_uri)
            self.registry_uri, self._registry_refusal = _open(self.registry_uri, self._writes)
            self.client = mlflow.MlflowClient(self.uri, self.registry_uri)
        self._has_reached_registry = True

    @property
    def is_read_only(self) -> bool:
        return self._refusal is not None

    def require_writable(self, registry: bool = False) -> None:
        """Refuses a store that may only be read, and with `registry`, such a registry too."""
        if self._refusal:
            raise InputError(self._refusal)
        if registry:
            self.reach_registry()
            if self._registry_refusal:
                raise InputError(self._registry_refusal)

    @property
    def shown(self) -> str:
        return _without_password(self.uri)

    def lock(self) -> AbstractContextManager[Any]:
        """Keeps this user's other processes out of a store that is one file."""
        if self.file is None:
            return nullcontext()
        return lock_on(str(self.file.resolve()))

    @contextmanager
    def guard(self, registry: bool = False) -> Iterator[None]:
        """Turns any failure into a plain message. A `registry` may be on another server."""
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:  # MLflow passes on the errors of every backend
            raise self._failure(error, registry and self.has_own_registry) from error

    def _failure(self, error: Exception, in_registry: bool) -> RunError:
        uri = self.registry_uri if in_registry else self.uri
        place = f"The MLflow {'registry' if in_registry else 'store'} at {_without_password(uri)}"
        if getattr(error, "error_code", None) in _DENIED:
            return RunError(
                f"{place} does not allow you this. Check MLFLOW_TRACKING_USERNAME and "
                "MLFLOW_TRACKING_PASSWORD, or ask its owner for the right."
            )
        cause = _cause(error).replace(uri, _without_password(uri))
        if in_registry:
            return RunError(f"{place} failed ({cause}). Check MLFLOW_REGISTRY_URI and its server.")
        return RunError(
            f"{place} failed ({cause}). Check MLFLOW_TRACKING_URI, the server and the free disk "
            "space. A run that was under way goes on with --resume."
        )

    def search(self, condition: str, experiments: list[str] | None = None) -> list[Run]:
        """Finds runs of active experiments, the latest first. `condition` holds no user's text."""
        if not experiments:
            active = _pages(self.client.search_experiments, view_type=ViewType.ACTIVE_ONLY)
            experiments = [experiment.experiment_id for experiment in active]
        runs: list[Run] = []
        for start in range(0, len(experiments), _EXPERIMENTS_AT_ONCE):
            batch = experiments[start : start + _EXPERIMENTS_AT_ONCE]
            runs += _pages(self.client.search_runs, experiment_ids=batch, filter_string=condition)
        return sorted(runs, key=lambda run: -run.info.start_time)

    def children(self, parent: Run) -> list[Run]:
        return self.search(
            f"tags.`{PARENT}` = '{parent.info.run_id}' and tags.`{KIND}` = 'model'",
            [parent.info.experiment_id],
        )

    def put(self, run_id: str, files: Mapping[str, Any]) -> None:
        """Stores files in a run. Each value is written as its name's ending says."""
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                path = Path(folder, name)
                if name.endswith(".parquet"):
                    content.to_parquet(path, index=False)
                elif name.endswith(".npz"):
                    np.savez(path, **content)
                elif name.endswith(".json"):
                    path.write_bytes(to_json(content).encode())
                elif isinstance(content, bytes):
                    path.write_bytes(content)
                else:
                    path.write_bytes(content.encode())
            self.client.log_artifacts(run_id, folder)

    def get(self, run_id: str, name: str) -> Any:
        """Reads one file of a run, as its name's ending says."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(self.client.download_artifacts(run_id, name, folder))
            if name.endswith(".parquet"):
                return pd.read_parquet(path)
            if name.endswith(".npz"):
                return path.read_bytes()
            if name.endswith(".json"):
                return json.loads(path.read_bytes())
            return path.read_text("utf-8")


def fetch_folder(uri: str, scratch: str) -> Path:
    """Returns a logged model's folder, which goes into `scratch` unless it is local already."""
    if Path(uri).is_dir():
        return Path(uri)
    is_in_store = uri.startswith(("models:/", "runs:/"))
    if ":/" not in uri:
        raise InputError(
            f"There is no model '{uri}'. Give models:/NAME@champion, runs:/RUN/model or a model's "
            "folder."
        )
    store = Store(create=False) if is_in_store else None
    if store and uri.startswith("models:/"):
        store.reach_registry()
    try:
        with _pointed_at(store) if store else nullcontext():
            found = Path(mlflow.artifacts.download_artifacts(uri, dst_path=scratch))
            return found if found.exists() else Path(scratch)
    except Exception as error:  # each kind of address fails in its own way
        raise InputError(
            f"Cannot fetch the model '{uri}' ({describe(error)}). Check its name, or "
            "`promote` one first."
        ) from None


@contextmanager
def _pointed_at(store: Store) -> Iterator[None]:
    """Points MLflow at our copy of a store, since it looks a model up in the process's own.

    Its public setters would change the environment too, and cannot restore an unset address.
    """
    if (mlflow.get_tracking_uri(), mlflow.get_registry_uri()) == (store.uri, store.registry_uri):
        yield  # and so a user's other threads are left alone
        return
    before = tracking_settings._tracking_uri, registry_settings._registry_uri
    tracking_settings._tracking_uri = store.uri  # type: ignore[assignment]
    registry_settings._registry_uri = store.registry_uri  # type: ignore[assignment]
    try:
        yield
    finally:
        tracking_settings._tracking_uri, registry_settings._registry_uri = before


def is_run_id(text: str | None) -> bool:
    """Checks an id before it goes into a search. A model's folder may name anything as its run."""
    return bool(re.fullmatch("[0-9a-f]{32}", text or ""))


def _is_same_store(uri: str, other: str) -> bool:
    """Compares two addresses. One file can be spelt in several ways."""
    file, other_file = sqlite_file.file_of(uri), sqlite_file.file_of(other)
    if file and other_file:
        return file.resolve() == other_file.resolve()
    return uri == other


def _open(uri: str, writes: bool) -> tuple[str, str | None]:
    """Gives the address for MLflow to use, and the reason if nothing may be written there."""
    file = sqlite_file.file_of(uri)
    if file is None:
        shown = _without_password(uri)
        if uri.startswith(_DATABASES) and is_older(uri, shown):
            raise InputError(
                f"An earlier MLflow wrote the database at {shown}, and yours would migrate it. "
                "Use that MLflow, or back it up and run `mlflow db upgrade`."
            )
        return uri, None
    # Processes that create or migrate one file at once would break each other's migrations.
    with lock_on(str(file.resolve())):
        if not file.exists():
            sqlite_file.create_whole(file.resolve())
            return uri, None
        moves = find_moves(file)
        needs_migration = is_older(sqlite_file.address_of(file), f"'{file}'")
        refusal = _refusal_to_write(file, stays_older=needs_migration and not writes)
        if refusal:  # so a copy is read, and corrected in its place
            file = sqlite_file.private_copy(file)
            uri = sqlite_file.address_of(file)
        if needs_migration and refusal:
            migrate(file)
        elif needs_migration:
            migrate_with_backup(file)
        if moves:
            follow(file, moves)
    return uri, refusal


def _refusal_to_write(file: Path, stays_older: bool) -> str | None:
    if not sqlite_file.is_writable(file):
        return (
            f"You may only read the MLflow store at '{file}', and this command writes to it. Ask "
            "for the right to write, or work in a copy of the project's folder."
        )
    if stays_older:
        return (
            f"An earlier MLflow wrote the store at '{file}', and this command leaves it as it is. "
            "Use that MLflow, or back the store up and run `mlflow db upgrade`."
        )
    return None


def lock_on(what: str) -> FileLock:
    """Returns a lock that holds among this user's processes on this machine."""
    # Unlike Path.home, this works for a user who has no home.
    home = os.path.expanduser("~")  # noqa: PTH111
    return FileLock(Path(tempfile.gettempdir(), f"credit-bench-{digest(home + what)[:24]}.lock"))


def _cause(error: BaseException) -> str:
    """Returns the system's or the database's own words, without paths and statements."""
    full = os.strerror(errno.ENOSPC)
    if full in str(error):
        return full
    return describe(getattr(error, "orig", None) or getattr(error.__cause__, "orig", None) or error)


def _pages(search: Callable[..., Any], **arguments: Any) -> Iterator[Any]:
    page = search(**arguments)
    yield from page
    while page.token:
        page = search(**arguments, page_token=page.token)
        yield from page


def _is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def _without_password(uri: str) -> str:
    password = urlsplit(uri).password
    return uri.replace(f":{password}@", ":***@") if password else uri


def _check_server(uri: str) -> None:
    version = _version_of(uri)
    if version and version < _LEAST_SERVER:
        found, least = (".".join(map(str, each)) for each in (version, _LEAST_SERVER))
        raise InputError(
            f"The server at {_without_password(uri)} runs MLflow {found}, and credit-bench needs "
            f"{least} or later to store its models. Upgrade the server, or unset "
            "MLFLOW_TRACKING_URI to work in a local store."
        )


def _version_of(uri: str) -> tuple[int, int] | None:
    """Returns a server's version, or None where it does not tell, as behind some proxies.

    MLflow retries for four minutes. That suits a run under way, but not a mistyped address.
    """
    from mlflow.utils.credentials import get_default_host_creds
    from mlflow.utils.rest_utils import http_request

    answer = http_request(
        get_default_host_creds(uri),
        "/version",
        "GET",
        max_retries=2,
        backoff_factor=1,
        timeout=10,
        raise_on_status=False,
    )
    found = re.match(r"(\d+)\.(\d+)\.", answer.text) if answer.ok else None
    return (int(found[1]), int(found[2])) if found else None


def user_name() -> str:
    """Returns the name that signs in to the server, or else the system's."""
    return origin_tags()[USER]


def origin_tags() -> dict[str, str]:
    """Returns the user and the program, as `mlflow.start_run` would record them."""
    return resolve_tags()
