"""Hands tasks to workers, the most urgent first, and keeps their answers for `--resume`."""

import heapq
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
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from credit_bench.errors import InputError, show_when_debugging
from credit_bench.records import digest
from credit_bench.training.inputs import Reply, Task
from credit_bench.training.workers import TaskLost, Workers

_Answer = TypeVar("_Answer")
STEP_SECONDS = 0.2  # once polars is loaded, Ctrl-C does not end a wait that has no limit
_KEPT_SECONDS = 14 * 24 * 3600  # two weeks, for a run that nobody resumes
_ATTEMPTS = 3  # at a task whose worker dies
_OVERDUE_SECONDS = 1.5  # most tasks end sooner than a new worker could start


def as_finished(
    futures: Iterable[Future[_Answer]], seconds: float | None = None
) -> Iterator[Future[_Answer]]:
    """Yields each future when it is done. Those that need more than `seconds` are left out."""
    ends = math.inf if seconds is None else time.monotonic() + seconds
    pending = set(futures)
    while pending:
        seconds_left = max(ends - time.monotonic(), 0)
        done, pending = wait(pending, min(STEP_SECONDS, seconds_left), FIRST_COMPLETED)
        yield from done
        if not seconds_left:
            return


class ResumeCache:
    """The replies to a benchmark's tasks, in a private folder that goes when it is done."""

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
        # The last two: another version wrote it, with classes that this one lacks.
        except (OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError):
            return None

    def keep(self, task: Task, reply: Reply) -> None:
        """Stores a reply. A full disk costs the run its cache, and not its results."""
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


class TaskFailed(Exception):
    """A model's own code failed. The other models go on."""


class OutOfTime(Exception):
    """The budget ran out before the tasks were done."""


@dataclass(order=True)
class _Job:
    """A task in the queue. Of two with one priority, the earlier comes first."""

    priority: float
    order: int
    task: Task = field(compare=False)
    future: Future[Reply] = field(default_factory=Future, compare=False)


class Pool:
    """A queue of tasks, with one thread per worker that serves it."""

    def __init__(self, workers: Workers, cache: ResumeCache) -> None:
        self.slots = workers.slots
        self._workers = workers
        self._cache = cache
        self._order = itertools.count()
        self._changed = threading.Condition()  # it guards the three below
        self._queue: list[_Job] = []  # a heap
        self._busy: dict[int, Future[Reply]] = {}
        self._closed = False
        for slot in range(self.slots):
            threading.Thread(target=self._serve, args=(slot,), daemon=True).start()

    def submit(self, task: Task, priority: float) -> Future[Reply]:
        """Queues a task, unless the cache has its reply. The lowest priority is served first."""
        job = _Job(priority, next(self._order), task)
        if known := self._cache.recall(task):
            job.future.set_result(known)
            return job.future
        with self._changed:
            if self._closed:
                raise CancelledError
            heapq.heappush(self._queue, job)
            self._changed.notify()
        return job.future

    def run(
        self, tasks: list[Any], priority: float = 0, deadline: float | None = None
    ) -> list[Reply]:
        """Waits for all replies. At the first failure or the deadline, the rest are dropped."""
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
            for future in futures:
                future.cancel()
        return replies

    def close(self) -> None:
        """Drops all tasks that are not done, and ends the workers that are busy with one."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            for job in self._queue:
                job.future.cancel()
            self._queue.clear()
            self._stop(list(self._busy.values()))

    def _stop(self, futures: list[Future[Reply]]) -> None:
        """Ends the workers that are still busy with one of these tasks."""
        with self._changed:
            for slot, future in self._busy.items():
                if future in futures and future.cancel():
                    self._workers.abandon(slot)

    def _serve(self, slot: int) -> None:
        while job := self._next_job(slot):
            with suppress(InvalidStateError):  # it was dropped meanwhile
                try:
                    job.future.set_result(self._reply_to(job, slot))
                except BaseException as error:  # raised again in the thread that waits
                    job.future.set_exception(error)
            del job  # or its data would stay in memory until the next one

    def _next_job(self, slot: int) -> _Job | None:
        """Waits for a job, and marks the slot as busy with it. A closed pool gives none."""
        with self._changed:
            self._busy.pop(slot, None)
            self._changed.wait_for(lambda: self._queue or self._closed)
            if self._closed:
                return None
            job = heapq.heappop(self._queue)
            self._busy[slot] = job.future
            return job

    def _reply_to(self, job: _Job, slot: int) -> Reply:
        """Has the slot's worker carry out the task, and a new worker if that one dies."""
        cause = ""
        for _ in range(_ATTEMPTS):
            if job.future.cancelled():
                break
            try:
                reply = self._workers.call(slot, job.task)
            except TaskLost as death:
                cause = str(death)
                continue
            if not reply.error:
                self._cache.keep(job.task, reply)
            elif reply.trace:
                show_when_debugging(reply.trace)
            return reply
        return Reply(
            error=f"Its worker died {_ATTEMPTS} times ({cause}). If memory ran out, lower --jobs."
        )
