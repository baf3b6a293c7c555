"""Starts the MLflow UI, and saves the views that open it on a sorted leaderboard."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points

from mlflow import MlflowClient
from mlflow.entities import Run

from credit_bench.errors import InputError, RunError
from credit_bench.judging.benchmark import Benchmark
from credit_bench.tracking.store import PARENT, Store

VIEW_PREFIX = "credit-bench-"
_START_SECONDS = 120
_USUAL_PORT = 5000
_ANY_FREE_PORT = 0
_APP = "credit-bench"  # among the entry points of MLflow's server


def _view_tag(run: Run) -> str:
    return f"mlflow.sharedViewState.{VIEW_PREFIX}{run.info.run_id}"


def save_view(
    client: MlflowClient, parent: Run, name: str, columns: list[str], is_rising: bool
) -> None:
    """Saves a view of a run's children, sorted by the first column, as MLflow saves its own.

    The format is internal, and a browser test watches it.
    """
    run_id = parent.info.run_id
    state = {
        "searchFilter": f"tags.`{PARENT}` = '{run_id}'",
        "runsExpanded": {run_id: True},
        "selectedColumns": columns,
        "columnOrder": columns,
        "orderByKey": columns[0],
        "orderByAsc": is_rising,
    }
    view = {
        "name": f"{name} ({run_id[:8]})",
        "createdAt": parent.info.start_time,
        "updatedAt": parent.info.start_time,
        "state": json.dumps(state),
    }
    client.set_experiment_tag(parent.info.experiment_id, _view_tag(parent), json.dumps(view))


def share_view(client: MlflowClient, parent: Run, benchmark: Benchmark) -> None:
    """Saves a benchmark's leaderboard as a view that all users of the store can open."""
    outcome = benchmark.outcome
    keys = [f"cv_{key}" for key in dict.fromkeys([outcome.metric, *outcome.headline])]
    keys += [f"holdout_{key}" for key in [outcome.metric, *outcome.in_use]]
    columns = [f"metrics.`{key}`" for key in keys]
    columns[1:1] = ["tags.`tied_with_leader`", "tags.`recommended`"]
    is_rising = outcome.metrics[outcome.metric].sign < 0
    save_view(client, parent, f"Leaderboard of {benchmark.experiment.name}", columns, is_rising)


def shows_view_of(store: Store, parent: Run) -> bool:
    with store.guard():
        return _view_tag(parent) in store.client.get_experiment(parent.info.experiment_id).tags


def link(address: str, parent: Run, is_sorted: bool) -> str:
    """Returns the address of the run's sorted view, or else of its page."""
    runs = f"{address.rstrip('/')}/#/experiments/{parent.info.experiment_id}/runs"
    if is_sorted:
        view = f"{VIEW_PREFIX}{parent.info.run_id}"
        return f"{runs}?workflowType=machine_learning&viewStateShareKey={view}"
    return f"{runs}/{parent.info.run_id}?workflowType=machine_learning"


def _stop(server: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":  # there, ending a process leaves its children running
        subprocess.run(["taskkill", "/T", "/F", "/PID", str(server.pid)], capture_output=True)
    server.terminate()
    server.wait()


@contextmanager
def serving(store: Store, port: int | None) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """Runs one small server on loopback. MLflow's default would start 16 processes."""
    port = _free_port(port)
    command = [sys.executable, "-m", "mlflow", "server", "--host=127.0.0.1", f"--port={port}"]
    command.append("--workers=1")
    if entry_points(group="mlflow.app", name=_APP):
        command.append(f"--app-name={_APP}")
    environment = os.environ | {
        "MLFLOW_BACKEND_STORE_URI": store.uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            if not _comes_up(server, f"http://127.0.0.1:{port}"):
                log.seek(0)
                raise RunError(
                    f"The MLflow UI did not start: {log.read().decode(errors='replace')[-300:]}"
                )
            yield f"http://127.0.0.1:{port}", server
        finally:
            _stop(server)


def _free_port(asked: int | None) -> int:
    ports = [_USUAL_PORT, _ANY_FREE_PORT] if asked is None else [asked]
    for port in ports:
        with socket.socket() as probe, suppress(OSError):
            if sys.platform != "win32":  # there it would let us bind a port that is taken
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", port))
            return probe.getsockname()[1]
    raise InputError(f"Port {asked} is taken. Choose another with --port.")


def _comes_up(server: subprocess.Popen[bytes], address: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    ends = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < ends:
        with suppress(OSError), direct.open(f"{address}/health", timeout=2):
            return True
        time.sleep(0.2)
    return False
