"""Starts the MLflow UI on this machine."""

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

from credit_bench.errors import InputError, RunError
from credit_bench.tracking.store import Store

_START_SECONDS = 120
_USUAL_PORT = 5000
_ANY_FREE_PORT = 0
_APP = "credit-bench"  # among the entry points of MLflow's server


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
