"""Runs tasks on a Dask cluster, whose workers need no shared disk and no MLflow."""

import logging
import os
import time
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from credit_bench import __version__
from credit_bench.errors import InputError, RunError, describe
from credit_bench.training.workers import ONE_THREAD, TaskLost

try:
    import distributed
except ImportError:
    raise InputError(
        "--scheduler needs the cluster extra. In the checkout, run: pip install '.[cluster]'"
    ) from None

_ANSWER_SECONDS = 10  # for the scheduler, and again for its first worker
_EMPTY_SECONDS = 120  # that a run waits for workers to come back
_COMPARED = [
    "credit-bench",
    "numpy",
    "pandas",
    "scikit-learn",
    "scipy",
    "lightgbm",
    "catboost",
    "xgboost",
]
# The number of numba's threads is fixed once it is loaded, which it may be on a worker.
_LIMITS = {name: value for name, value in ONE_THREAD.items() if not name.startswith("NUMBA")}


class _Shared(distributed.WorkerPlugin):
    """The tasks' inputs, as a plugin. Dask hands it once to each worker, also to a later one."""

    def __init__(self, inputs: Any) -> None:
        self.inputs = inputs
        self.version = __version__

    def setup(self, worker: Any) -> None:
        from threadpoolctl import threadpool_limits

        os.environ.update(_LIMITS)
        import_module("sklearn.base")  # it fails if two of the worker's threads import it at once
        threadpool_limits(1)


def _execute(task: Any, name: str) -> Any:
    from credit_bench.training.inputs import Reply, execute

    shared: Any = distributed.get_worker().plugins[name]
    if shared.version != __version__:
        return Reply(
            error=f"A worker joined with credit-bench {__version__}, not {shared.version}. "
            "Upgrade or stop it."
        )
    return execute(task, shared.inputs)


def _cleaner(driver: str, name: str) -> Any:
    """Returns a plugin that takes the rows off the cluster when the driver is gone in any way.

    An inner class travels by value, so the scheduler needs no credit-bench.
    """

    class Cleaner(distributed.SchedulerPlugin):
        def remove_client(self, scheduler: Any, client: str) -> None:
            if client == driver:
                scheduler.loop.add_callback(self.clean, scheduler)

        async def clean(self, scheduler: Any) -> None:
            if name in scheduler.worker_plugins:
                await scheduler.unregister_worker_plugin(None, name)
            scheduler.remove_plugin(name)

    return Cleaner()


def _version_reader() -> Callable[[list[str]], dict[str, str]]:
    """Returns a function that lists a machine's versions.

    An inner function travels by value, so it runs on a worker that lacks credit-bench.
    """

    def versions(packages: list[str]) -> dict[str, str]:
        import sys
        from importlib import metadata, util

        found = {
            str(each.name).lower().replace("_", "-"): each.version
            for each in metadata.distributions()
        }
        if util.find_spec("credit_bench"):
            found["credit-bench"] = __import__("credit_bench").__version__
        else:
            found["credit-bench"] = "none"
        if "xgboost-cpu" in found:  # the same library; macOS has only the build with the plain name
            found["xgboost"] = found["xgboost-cpu"]
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        return {"Python": python} | {name: found.get(name, "none") for name in packages}

    return versions


class DaskWorkers:
    """The threads of a Dask cluster whose versions are those of this machine."""

    def __init__(self, address: str, most: int | None) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            # Versions are checked below, in plainer words.
            with warnings.catch_warnings(action="ignore"):
                self._client = distributed.Client(
                    address, timeout=_ANSWER_SECONDS, set_as_default=False
                )
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(
                f"The scheduler at {address} does not answer ({describe(error)}). Start `dask "
                "scheduler`, and give its address as tcp://HOST:PORT."
            ) from None
        self._name = ""  # of the inputs that are shared
        self._running: dict[int, Any] = {}
        try:
            self._check_workers(address)
        except BaseException:
            self._client.close()
            raise
        threads = sum(self._client.nthreads().values())
        self.slots = min(most or threads, threads)

    def _check_workers(self, address: str) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_ANSWER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start one with: dask worker {address}"
            ) from None
        versions = _version_reader()
        try:
            theirs = self._client.run(versions, _COMPARED)
        except Exception as error:
            raise InputError(
                f"The workers cannot run our code ({describe(error)}). Give them this Python "
                "version."
            ) from None
        for name, ours in versions(_COMPARED).items():
            for worker, found in theirs.items():
                if found[name] != ours:
                    raise InputError(
                        f"The worker {worker} has {name} version {found[name]}, and this machine "
                        f"has {ours}. Install the same versions on both, and restart the worker."
                    )

    def share(self, inputs: Any, folder: Path) -> Any:
        self._name = f"credit-bench-{uuid.uuid4().hex}"
        self._client.register_plugin(_cleaner(self._client.id, self._name), name=self._name)
        self._client.register_plugin(_Shared(inputs), name=self._name)
        return inputs.x

    def call(self, slot: int, task: Any) -> Any:
        """Waits for the reply. Dask itself moves the task of a worker that dies."""
        future = self._running[slot] = self._client.submit(_execute, task, self._name, pure=False)
        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=_ANSWER_SECONDS)
            except TimeoutError:
                if self._has_workers():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > _EMPTY_SECONDS:
                    raise RunError(
                        "The cluster has had no workers for two minutes. Start some, and add "
                        "--resume."
                    ) from None
            except Exception as error:
                if self._client.status != "running":
                    raise RunError(
                        "The scheduler went away. Start it again, and add --resume."
                    ) from None
                raise TaskLost(describe(error)) from None

    def _has_workers(self) -> bool:
        return self._client.status == "running" and bool(self._client.nthreads())

    def abandon(self, slot: int) -> None:
        with suppress(Exception):
            self._running[slot].cancel()

    def release(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.unregister_worker_plugin(self._name)

    def close(self) -> None:
        self._client.close()
