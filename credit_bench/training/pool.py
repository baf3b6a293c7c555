"""Hands tasks to workers, the most urgent first, and keeps their answers for `--resume`."""

import itertools
import math
import os
import pickle
import shutil
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, InvalidStateError, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import PriorityQueue
from typing import Any, Protocol, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from credit_bench.errors import InputError, show_when_debugging
from credit_bench.records import digest
from credit_bench.training.inputs import Reply, Task, TaskInputs
from credit_bench.training.workers import TaskLost

STEP_SECONDS = 0.2
_Answer = TypeVar("_Answer")
_KEPT_SECONDS = 14 * 24 * 3600  # two weeks, for a run that nobody resumes
_ATTEMPTS = 3
_OVERDUE_SECONDS = 1.5  # most tasks end sooner than a new worker could start


def as_finished(
    futures: Iterable[Future[_Answer]], seconds: float | None = None
) -> Iterator[Future[_Answer]]:
    """Each future when it is done. Those that need more than `seconds` are left out."""
    ends = math.inf if seconds is None else time.monotonic() + seconds
    pending = set(futures)
    while pending:
        seconds_left = max(ends - time.monotonic(), 0)
        done, pending = wait(pending, min(STEP_SECONDS, seconds_left), FIRST_COMPLETED)
        yield from done
        if not seconds_left:
            return


class ResumeCache:
    """One private folder per benchmark, removed when the benchmark is done."""

    def __init__(self, run_id: str) -> None:
        self.folder = _folder_for(run_id)
        self._lock = FileLock(self.folder / "lock")
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"The benchmark {run_id} is still running. Wait for it, or leave out --resume."
            ) from None

    def recall(self, task: Task) -> Reply | None:
        try:
            return pickle.loads((self.folder / digest(repr(task))).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        # Another version wrote it, with classes that this one lacks.
        except (ImportError, AttributeError):
            return None

    def keep(self, task: Task, reply: Reply) -> None:
        """A full disk costs the run its cache, not its results."""
        partial = self.folder / f"partial-{threading.get_ident()}"
        with suppress(OSError):
            partial.write_bytes(pickle.dumps(reply))
            partial.replace(self.folder / digest(repr(task)))
        with suppress(OSError):
            partial.unlink()

    def close(self, done: bool) -> None:
        for path in self.folder.glob("work*"):  # the borrowers' rows
            with suppress(OSError):
                path.unlink()
        self._lock.release()
        if done:
            shutil.rmtree(self.folder, ignore_errors=True)


def _folder_for(run_id: str) -> Path:
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "credit-bench"
        home.mkdir(0o700, parents=True, exist_ok=True)
        (home / run_id).mkdir(0o700, exist_ok=True)
    # No home to write in: finished models can still be resumed from the store.
    except (OSError, RuntimeError):
        return Path(tempfile.mkdtemp(prefix="credit-bench-"))
    for other in home.iterdir():
        with suppress(OSError):
            if other.name != run_id and time.time() - other.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(other)
    return home / run_id


class Workers(Protocol):
    """Processes that carry out tasks: each slot one task at a time."""

    slots: int

    def share(self, inputs: TaskInputs, folder: Path) -> np.ndarray:
        """Returns the numbers of `inputs.x`, if it can in memory that the workers share."""

    def call(self, slot: int, task: Task) -> Any: ...
    def abandon(self, slot: int) -> None: ...
    def release(self) -> None:
        """Lets go of the shared inputs. The workers may then serve another benchmark."""

    def close(self) -> None: ...


class TaskFailed(Exception):
    """A model's own code failed. The other models go on."""


class OutOfTime(Exception):
    """The budget ran out before the tasks were done."""


@dataclass(order=True)
class _Job:
    """A place in the queue. One with no task tells a slot to stop."""

    priority: float
    order: int
    task: Task | None = field(default=None, compare=False)
    future: Future[Reply] = field(default_factory=Future, compare=False)


class Pool:
    """A queue of tasks, with one thread per worker that serves it."""

    def __init__(self, workers: Workers, cache: ResumeCache) -> None:
        self.slots = workers.slots
        self._workers = workers
        self._cache = cache
        self._queue: PriorityQueue[_Job] = PriorityQueue()
        self._order = itertools.count()
        self._lock = threading.Lock()
        self._closed = False
        self._waiting: set[Future[Reply]] = set()
        self._busy: dict[int, Future[Reply]] = {}
        for slot in range(self.slots):
            threading.Thread(target=self._serve, args=(slot,), daemon=True).start()

    def run(
        self, tasks: list[Any], priority: float = 0, deadline: float | None = None
    ) -> list[Reply]:
        """Blocks until all are done. At the first failure or the deadline, the rest are dropped."""
        if tasks and deadline is not None and time.monotonic() > deadline:
            raise OutOfTime
        futures = [self.submit(task, priority) for task in tasks]
        replies = []
        try:
            for future in futures:
                seconds = None if deadline is None else max(deadline - time.monotonic(), 0)
                reply = future.result(seconds)
                if reply.error:
                    raise TaskFailed(reply.error)
                replies.append(reply)
        except TimeoutError:
            stopping = threading.Timer(_OVERDUE_SECONDS, self._stop, [futures])
            stopping.daemon = True
            stopping.start()
            raise OutOfTime from None
        finally:
            self._drop(futures)
        return replies

    def close(self) -> None:
        with self._lock:
            self._closed = True
            unfinished = [*self._waiting, *self._busy.values()]
        self._drop(unfinished)
        self._stop(unfinished)
        for _ in range(self.slots):
            self._queue.put(_Job(float("-inf"), next(self._order)))

    def submit(self, task: Task, priority: float) -> Future[Reply]:
        future: Future[Reply] = Future()
        if known := self._cache.recall(task):
            future.set_result(known)
            return future
        with self._lock:
            if self._closed:
                raise CancelledError
            self._waiting.add(future)
        self._queue.put(_Job(priority, next(self._order), task, future))
        return future

    def _drop(self, futures: list[Future[Reply]]) -> None:
        with self._lock:
            for future in futures:
                future.cancel()
            self._waiting.difference_update(futures)

    def _stop(self, dropped: list[Future[Reply]]) -> None:
        """Ends the workers that are still busy with one of these."""
        with self._lock:
            for slot, future in self._busy.items():
                if future in dropped and future.cancelled():
                    self._workers.abandon(slot)

    def _serve(self, slot: int) -> None:
        while True:
            job = self._queue.get()
            if job.task is None:
                return
            self._carry_out(slot, job.task, job.future)
            del job  # or its data would stay in memory until the next one

    def _carry_out(self, slot: int, task: Task, future: Future[Reply]) -> None:
        with self._lock:
            self._busy[slot] = future
        with suppress(InvalidStateError):  # it was dropped meanwhile
            try:
                reply = self._attempt(slot, task, future)
                if not reply.error:
                    self._cache.keep(task, reply)
                elif reply.trace:
                    show_when_debugging(reply.trace)
            except BaseException as error:  # raised again in the thread that waits
                future.set_exception(error)
            else:
                future.set_result(reply)
        with self._lock:
            del self._busy[slot]

    def _attempt(self, slot: int, task: Task, future: Future[Reply]) -> Reply:
        cause = ""
        for _ in range(_ATTEMPTS):
            if future.cancelled():
                break
            try:
                return self._workers.call(slot, task)
            except TaskLost as death:
                cause = str(death)
        return Reply(
            error=f"Its worker died {_ATTEMPTS} times ({cause}). If memory ran out, lower --jobs."
        )
