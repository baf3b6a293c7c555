"""What all tests share: their order, their caches, and the stores and servers that they use."""

import contextlib
import functools
import json
import math
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from copy import deepcopy
from pathlib import Path

import pandas as pd
import pytest
import sklearn  # noqa: F401  Without it, a run believes that it is in a shell, and starts a worker.
import sqlalchemy
from filelock import FileLock
from helpers import Desk, ask, free_port, started, wait_for
from hypothesis import settings
from small_books import BOOKS
from threadpoolctl import threadpool_limits

from credit_bench import garbage
from credit_bench.config import loading

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# MLflow starts `python` and its servers by name, so these must be found as in an active
# environment.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
# Without stored bytecode, each new process would compile all of our libraries again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Each of pytest's workers has one core, on which further threads would only spin.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
threadpool_limits(1)
# Our libraries make a million objects that are no garbage. A command would set its own thresholds.
garbage._THRESHOLDS = (20_000, 10, 200)
garbage.collect_seldom()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@sqlalchemy.event.listens_for(sqlalchemy.Engine, "connect")
def do_not_wait_for_the_disk(connection, record):
    """A store of a test need not outlast a power cut, and a run makes a hundred commits."""
    if isinstance(connection, sqlite3.Connection):
        with contextlib.suppress(sqlite3.DatabaseError):  # the product reports a damaged store
            connection.execute("PRAGMA synchronous = OFF")


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("CREDIT_BENCH_DATA"):
        pytest.skip("set CREDIT_BENCH_DATA to the folder of the public data to run this test")
    return Path(os.environ["CREDIT_BENCH_DATA"]).absolute()


@pytest.fixture(scope="session")
def reference():
    """Opens a file of expected values from R and other packages."""
    folder = Path(__file__).parent / "reference"

    def read(name):
        path = folder / name
        return json.loads(path.read_text()) if name.endswith(".json") else pd.read_csv(path)

    return read


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the tests out of the user's cache and store, but lets uv keep what it has fetched."""
    users_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ.setdefault("UV_CACHE_DIR", str(users_cache / "uv"))
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
    for name in (
        "MLFLOW_TRACKING_URI",
        "MLFLOW_RUN_ID",
        "MLFLOW_EXPERIMENT_ID",
        "MLFLOW_EXPERIMENT_NAME",
    ):
        os.environ.pop(name, None)


@pytest.fixture(scope="session", autouse=True)
def each_text_is_parsed_once():
    """Every benchmark reads all of our cards, and the tests set up very many benchmarks."""
    parsed = functools.cache(loading._parsed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "_parsed", lambda text, path: deepcopy(parsed(text, path)))
        yield


@pytest.fixture(scope="module")
def no_workers():
    """Counts a job of any size as small, since a worker takes seconds to start.

    A plugin, a budget, a suite and a command in a new process still get one worker.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("credit_bench.training.setup._SMALL_JOB", math.inf)
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        yield


@pytest.fixture(scope="module", autouse=True)
def workers_only_where_they_are_the_subject(request):
    if request.path.parent.name != "training":
        request.getfixturevalue("no_workers")


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """Gives the folder of a name, which `build` has filled once for all of pytest's workers."""
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent

    def folder_of(name, build):
        folder, done = root / name, root / f"{name}.done"
        with FileLock(root / f"{name}.lock"):
            if not done.exists():
                folder.mkdir(exist_ok=True)
                with contextlib.chdir(folder):
                    build(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def blank_store(built_once):
    """An empty store to copy, since MLflow takes seconds to make one."""
    from mlflow import MlflowClient

    def build(folder):
        MlflowClient(f"sqlite:///{folder}/mlflow.db").search_experiments()

    return built_once("blank", build) / "mlflow.db"


@pytest.fixture(scope="session")
def copy_benchmark(built_once, blank_store):
    """Puts an outcome's table and its finished benchmark on an empty desk, and gives its JSON."""
    from mlflow.tracking._tracking_service.utils import _artifact_repos_cache

    def copy(desk, outcome="default"):
        def build(folder):
            with pytest.MonkeyPatch.context() as patch:
                Desk(folder, blank_store, patch)
                BOOKS[outcome].write()
                Path("run.json").write_text(json.dumps(ask("run", "firms.yaml")))

        shutil.copytree(built_once(outcome, build), desk.folder, dirs_exist_ok=True)
        # MLflow remembers a run's folder by its id, which the original and all copies share.
        _artifact_repos_cache.clear()
        ask("leaderboard")  # the store learns that it has moved
        return json.loads(Path("run.json").read_text())

    return copy


@pytest.fixture(scope="module")
def desk(tmp_path_factory, blank_store):
    """A user's folder with its own store, shared by the tests of one file."""
    with pytest.MonkeyPatch.context() as patch:
        yield Desk(tmp_path_factory.mktemp("desk"), blank_store, patch)


@pytest.fixture
def fresh_desk(tmp_path, blank_store, monkeypatch):
    return Desk(tmp_path, blank_store, monkeypatch)


@pytest.fixture(scope="module")
def benchmarked(desk, copy_benchmark):
    """The JSON of a benchmark of defaults, which lies on the desk with its files."""
    return copy_benchmark(desk)


@pytest.fixture
def freshly_benchmarked(fresh_desk, copy_benchmark):
    return copy_benchmark(fresh_desk)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("install chromium to run this test")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A browser with no memory, which reaches only this machine, and notes errors and requests."""
    context = browser.new_context(viewport={"width": 1900, "height": 1000})
    context.set_default_timeout(120_000)  # in milliseconds; other tests share the cores
    # The rule is the context's, so that it also holds in the tabs that links open.
    context.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
    page = context.new_page()
    page.errors, page.addresses = [], []

    def keep(message):
        # MLflow's own pages probe for features that a small server lacks, and log it as an error
        # when the browser puts off a resize.
        is_harmless = "-api/" in message.location["url"] or "ResizeObserver loop" in message.text
        if message.type == "error" and not is_harmless:
            page.errors.append((message.text, message.location["url"]))

    context.on("console", keep)
    context.on("weberror", lambda failure: page.errors.append(str(failure.error)))
    context.on("request", lambda request: page.addresses.append(request.url))
    yield page
    context.close()


@pytest.fixture(scope="module")
def postgres():
    """The address of a server of its own, on loopback."""
    import psycopg

    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not found:
        pytest.skip("install postgresql to run this test")
    programs, port = Path(found).resolve().parent, free_port()
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # it refuses to run as root
            shutil.chown(folder, "nobody")
            options["user"] = "nobody"
        initialise = [
            programs / "initdb",
            "-D",
            "data",
            "-U",
            "tester",
            "--auth=trust",
            "--no-sync",
            "--encoding=UTF8",
            "--locale=C",
        ]
        subprocess.run(initialise, check=True, **options)
        serve = [
            programs / "postgres",
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "-k",
            "",
            "-F",
            "-c",
            "jit=off",
        ]
        address = f"postgresql://tester@127.0.0.1:{port}/postgres"

        def answers():
            with contextlib.suppress(psycopg.OperationalError), psycopg.connect(address):
                return True

        with started(serve, port, **options):
            wait_for(answers)
            yield address
