"""Ends a worker's task without ending the worker, which would have to import its libraries anew."""

import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

STOP_TASK = getattr(signal, "SIGUSR1", None)  # Windows has none


class _Stopped(BaseException):
    """It is no Exception, so that a model's own handlers let it pass."""


class Interruptible:
    """Runs jobs in the main thread until they end, or until the signal comes."""

    def __init__(self) -> None:
        self._is_running = False
        self._was_stopped = False
        if STOP_TASK:
            signal.signal(STOP_TASK, self._stop)

    def run(self, job: Callable[[], Any]) -> Any:
        """None if it was stopped, also where the job caught that and went on."""
        self._was_stopped = False
        with suppress(_Stopped):
            self._is_running = True
            answer = job()
            self._is_running = False
        return None if self._was_stopped else answer

    def _stop(self, _: int, frame: FrameType | None) -> None:
        files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
        # Half an import would break later tasks.
        if self._is_running and not any("importlib._bootstrap" in file for file in files):
            self._is_running = False
            self._was_stopped = True
            raise _Stopped
