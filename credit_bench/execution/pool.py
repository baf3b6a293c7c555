"""Hands tasks to workers, the most urgent first, and remembers what they answered."""

import itertools
import threading
import time
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import suppress
from pathlib import Path
from queue import PriorityQueue
from typing import Any, Protocol

from credit_bench.execution.cache import ResumeCache
from credit_bench.execution.inputs import Reply, Task, TaskInputs
from credit_bench.execution.local import WorkerDied

_ATTEMPTS = 3


class Workers(Protocol):
    slots: int

    def share(self, inputs: TaskInputs, folder: Path) -> None: ...
    def call(self, slot: int, task: Task) -> Any: ...
    def abandon(self, slot: int) -> None: ...
    def close(self) -> None: ...


class TaskFailed(Exception):
    """A model's own code failed. The other models go on."""


class OutOfTime(Exception):
    pass


class Pool:
    def __init__(self, workers: Workers, cache: ResumeCache) -> None:
        self.slots, self._workers, self._cache = workers.slots, workers, cache
        self._queue: PriorityQueue[tuple[float, int, Any, Any]] = PriorityQueue()
        self._order, self._lock, self._closed = itertools.count(), threading.Lock(), False
        self._waiting: set[Future[Reply]] = set()
        self._busy: dict[int, Future[Reply]] = {}
        for slot in range(self.slots):
            threading.Thread(target=self._serve, args=(slot,), daemon=True).start()

    def run(self, tasks: list[Any], priority: float = 0, deadline: float | None = None) -> list[Reply]:
        """Blocks until all are done. At the first failure or the deadline, the rest are dropped."""
        if deadline is not None and time.monotonic() > deadline:
            raise OutOfTime
        futures = [self.submit(task, priority) for task in tasks]
        replies = []
        try:
            for future in futures:
                replies.append(future.result(None if deadline is None else max(deadline - time.monotonic(), 0)))
                if replies[-1].error:
                    raise TaskFailed(replies[-1].error)
        except TimeoutError:
            self._drop(futures, stop_running=True)
            raise OutOfTime from None
        finally:
            self._drop(futures, stop_running=False)
        return replies

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._drop(list(self._waiting), stop_running=True)
        for _ in range(self.slots):
            self._queue.put((float("-inf"), next(self._order), None, None))

    def submit(self, task: Task, priority: float) -> Future[Reply]:
        future: Future[Reply] = Future()
        if known := self._cache.recall(task):
            future.set_result(known)
            return future
        with self._lock:
            if self._closed:
                raise CancelledError
            self._waiting.add(future)
        self._queue.put((priority, next(self._order), task, future))
        return future

    def _drop(self, futures: list[Future[Reply]], stop_running: bool) -> None:
        with self._lock:
            dropped = [future for future in futures if future.cancel()]
            self._waiting.difference_update(futures)
            for slot, future in self._busy.items():
                if stop_running and future in dropped:
                    self._workers.abandon(slot)

    def _serve(self, slot: int) -> None:
        while (job := self._queue.get())[2] is not None:
            self._carry_out(slot, job[2], job[3])
            del job  # or its data would stay in memory until the next one

    def _carry_out(self, slot: int, task: Task, future: Future[Reply]) -> None:
        with self._lock:
            self._busy[slot] = future
        with suppress(InvalidStateError):  # it was dropped meanwhile
            try:
                reply = self._attempt(slot, task, future)
                if not reply.error:
                    self._cache.keep(task, reply)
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
            except WorkerDied as death:
                cause = str(death)
        return Reply(error=f"Its worker died {_ATTEMPTS} times ({cause}). If memory ran out, lower --jobs.")
