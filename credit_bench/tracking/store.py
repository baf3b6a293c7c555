"""Opens the MLflow store, and turns its failures into plain messages."""

import errno
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import mlflow
import pandas as pd
from filelock import FileLock
from mlflow.entities import Run, ViewType

from credit_bench.catalog.storage import digest
from credit_bench.errors import InputError, RunError, describe
from credit_bench.records import to_json

KIND = "credit_bench.kind"
FORMAT_TAG = "credit_bench.format"
STATUS = "credit_bench.status"
PARENT = "mlflow.parentRunId"
NOTE = "mlflow.note.content"

os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
for _name in ("mlflow", "alembic", "urllib3"):
    logging.getLogger(_name).setLevel(logging.ERROR)
# It prints a traceback of what it then raises.
logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)
_EXPERIMENTS_AT_ONCE = 100  # that a search names; databases limit a statement's parameters


class Store:
    """The MLflow store that the environment names.

    `create=False` is for commands that only read: they leave no empty store behind.
    """

    def __init__(self, create: bool = True) -> None:
        self.uri = mlflow.get_tracking_uri()
        self.registry_uri = mlflow.get_registry_uri()
        self.is_server = self.uri.startswith(("http://", "https://"))
        self.file = _sqlite_file(self.uri)
        if self.file and not self.file.exists() and not create:
            raise InputError(
                f"There is no MLflow store at '{self.file}'. Start with `credit-bench run`, or "
                "set MLFLOW_TRACKING_URI."
            )
        with self.guard(), self.lock():
            if self.is_server:
                _knock(self.uri)
            elif self.file and not self.file.exists():
                _create_whole(self.file.resolve())
            self.client = mlflow.MlflowClient()

    @property
    def shown(self) -> str:
        """The address without its password."""
        parts = urlsplit(self.uri)
        return self.uri.replace(f":{parts.password}@", ":***@") if parts.password else self.uri

    def lock(self) -> AbstractContextManager[Any]:
        """Processes that create one SQLite store at once would break each other's migrations."""
        if self.file is None:
            return nullcontext()
        of_user_and_store = digest(f"{Path.home()}{self.file.resolve()}")[:24]
        return FileLock(Path(tempfile.gettempdir(), f"credit-bench-{of_user_and_store}.lock"))

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:  # MLflow passes on the errors of every backend
            cause = _cause(error).replace(self.uri, self.shown)
            raise RunError(
                f"The MLflow store at {self.shown} failed ({cause}). Check MLFLOW_TRACKING_URI, "
                "the server and the free disk space. A run that was under way goes on with "
                "--resume."
            ) from error

    def search(self, condition: str, experiments: list[str] | None = None) -> list[Run]:
        """Runs of active experiments, the latest first. `condition` never holds a user's text."""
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
        """Each value is written as its name's ending says."""
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                path = Path(folder, name)
                if name.endswith(".parquet"):
                    content.to_parquet(path, index=False)
                elif name.endswith(".json"):
                    path.write_bytes(to_json(content).encode())
                elif isinstance(content, bytes):
                    path.write_bytes(content)
                else:
                    path.write_bytes(content.encode())
            self.client.log_artifacts(run_id, folder)

    def get(self, run_id: str, name: str) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(self.client.download_artifacts(run_id, name, folder))
            if name.endswith(".parquet"):
                return pd.read_parquet(path)
            if name.endswith(".npz"):
                return path.read_bytes()
            if name.endswith(".json"):
                return json.loads(path.read_bytes())
            return path.read_text("utf-8")


def _sqlite_file(uri: str) -> Path | None:
    if not uri.startswith("sqlite:///"):
        return None
    name = unquote(uri.removeprefix("sqlite:///").split("?")[0])
    return None if name.startswith((":memory:", "file:")) else Path(name)


def _create_whole(file: Path) -> None:
    """MLflow cannot take up its migrations again after Ctrl-C or a full disk, so they run on a
    scratch file.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=file.parent, prefix=".mlflow-") as beside,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        mlflow.MlflowClient(f"sqlite:///{scratch}/blank.db").search_experiments()
        # MLflow keeps its own open.
        whole = shutil.copyfile(Path(scratch, "blank.db"), Path(beside, file.name))
        if not file.exists():  # MLflow's commands do not wait for our lock
            whole.replace(file)


def _cause(error: BaseException) -> str:
    """The system's or the database's own words, without the paths and statements that they come
    wrapped in.
    """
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


def _knock(uri: str) -> None:
    """MLflow retries for four minutes. That suits a run under way, but not a mistyped address."""
    from mlflow.utils.credentials import get_default_host_creds
    from mlflow.utils.rest_utils import http_request

    http_request(
        get_default_host_creds(uri),
        "/health",
        "GET",
        max_retries=2,
        backoff_factor=1,
        timeout=10,
        raise_on_status=False,
    )
