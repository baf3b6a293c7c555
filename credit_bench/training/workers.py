"""Runs tasks on this machine: in worker processes, or in the driver's own.

The ready-made pools do not fit. In Python's, one dead or overdue worker takes all the others with
it, and each imports the caller's script again. One loky executor per slot waits for ever if its
worker is killed while it answers, replaces a worker that has grown by 300 MB, and leaves its worker
running when the driver is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from credit_bench.garbage import collect_seldom, give_back_memory, use_one_heap

ONE_THREAD = {
    **dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
        "1",
    ),
    **dict.fromkeys(("NUMBA_NUM_THREADS", "NPROC", "LOKY_MAX_CPU_COUNT"), "1"),
    "JAX_PLATFORMS": "cpu",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}
_IDLE_SECONDS = 3


class TaskLost(Exception):
    """A task got no answer, because its worker died or was ended."""


class Workers(Protocol):
    """Whatever carries out tasks. Each slot takes one task at a time."""

    slots: int

    def share(self, inputs: Any, folder: Path) -> Any:
        """Hands over the `TaskInputs`. Returns their `x`, in shared memory if that is possible."""

    def call(self, slot: int, task: Any) -> Any:
        """Waits for the task's `Reply`, or raises `TaskLost`."""

    def abandon(self, slot: int) -> None:
        """Stops the slot's task, if that is possible."""

    def release(self) -> None:
        """Lets go of the shared inputs. The workers may then serve another benchmark."""

    def close(self) -> None: ...


def cores() -> int:
    """Counts the cores that this process may use. In a container they are not all the machine's."""
    import joblib

    return int(joblib.cpu_count())


class LocalWorkers:
    """Processes on this machine. One that dies is started again.

    The first starts at once, and loads its libraries while the driver loads its own.
    """

    def __init__(self) -> None:
        self.slots = 1
        self._processes = [_start()]
        self._closed = False
        self._restarting = threading.Lock()
        self._shared: Path | None = None
        self._in_use: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)

    def grow_to(self, count: int) -> None:
        self._processes += [_start() for _ in range(count - self.slots)]
        self.slots = len(self._processes)

    def share(self, inputs: Any, folder: Path) -> Any:
        """Writes the data to one file that all workers map, so that it is in memory once."""
        import numpy as np

        self._shared = folder / "work"
        np.save(self._shared.with_suffix(".npy"), inputs.x)
        self._shared.write_bytes(pickle.dumps(replace(inputs, x=None)))
        if os.name != "posix":  # Windows could not delete the file while the driver maps it
            return inputs.x
        return np.asarray(np.load(self._shared.with_suffix(".npy"), mmap_mode="r"))

    def release(self) -> None:
        """Ends tasks that nobody waits for. Windows cannot delete rows that a worker maps."""
        for slot, process in enumerate(self._processes):
            if self._in_use[slot].locked() or os.name != "posix":
                process.kill()
                process.wait()

    def call(self, slot: int, task: Any) -> Any:
        with self._in_use[slot]:
            if self._processes[slot].poll() is not None:
                self._restart(slot)
            process = self._processes[slot]
            assert process.stdin and process.stdout
            try:
                pickle.dump((self._shared, task), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                process.kill()
                death = TaskLost(f"exit code {process.wait()}")
                self._restart(slot)  # at once, so that it is ready for the next task
                raise death from None

    def _restart(self, slot: int) -> None:
        with self._restarting:
            if not self._closed:
                _end(self._processes[slot])
                self._processes[slot] = _start()

    def abandon(self, slot: int) -> None:
        self._processes[slot].kill()

    def close(self) -> None:
        with self._restarting:
            self._closed = True
        for process in self._processes:
            _end(process)


def _start() -> subprocess.Popen[bytes]:
    environment = (
        os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    )
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    # In a session or a group of its own, so that Ctrl-C reaches the driver alone.
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # on Windows
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    """Runs in a worker: it reads pickled tasks from stdin, and writes their replies to stdout."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a model prints must not end up among the answers
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    collect_seldom()
    use_one_heap()
    import numpy as np

    # The driver is busy with MLflow for as long, and every run needs these.
    import skops.io  # noqa: F401

    import credit_bench.training.tasks  # noqa: F401
    from credit_bench.training.inputs import execute

    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    inputs: Any = None
    loaded = None
    while True:
        try:
            shared, task = inbox.get(timeout=_IDLE_SECONDS)
        except Empty:
            if inputs and inputs.is_large:  # the driver has more use for the memory
                inputs.forget_folds()
                give_back_memory()
            shared, task = inbox.get()
        if shared != loaded:
            loaded = shared
            inputs = pickle.loads(shared.read_bytes())
            inputs.x = np.load(shared.with_suffix(".npy"), mmap_mode="r")
        pickle.dump(execute(task, inputs), answers)
        answers.flush()
        if inputs.is_large:
            give_back_memory()


def _listen(requests: Any, inbox: SimpleQueue[Any]) -> None:
    """Reads tasks. When the driver is gone, in any way, the pipe closes and the worker ends."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(1)


class InProcess:
    """One slot, with no process of its own. A task that is under way cannot be stopped."""

    slots = 1

    def __init__(self) -> None:
        self._restore = ExitStack()

    def share(self, inputs: Any, folder: Path) -> Any:
        self._inputs = inputs
        # Tasks change how warnings are shown, and the caller must get their own way back.
        self._restore.enter_context(warnings.catch_warnings())
        return inputs.x

    def call(self, slot: int, task: Any) -> Any:
        from credit_bench.training.inputs import execute

        return execute(task, self._inputs)

    def abandon(self, slot: int) -> None:
        pass

    def release(self) -> None:
        self._restore.close()

    close = release
