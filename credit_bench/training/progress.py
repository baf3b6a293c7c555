"""Progress and notices, on stderr: one live line in a terminal, and plain lines in a log."""

import sys
import threading
import time
from types import TracebackType
from typing import Self

from credit_bench.errors import printable
from credit_bench.judging.benchmark import Result
from credit_bench.judging.outcome import Outcome

_LOG_SECONDS = 20  # between two lines in a log
_TICK_SECONDS = 0.5
_SETTLED_SHARE = 0.05  # of the work ahead; before that, the pace is mostly that of starting up
# With spaces, since an older Windows console prints an escape code as text.
_CLEAR_LINE = f"\r{' ' * 60}\r"


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


class Progress:
    """Tells which models are done, and how long the others will take."""

    def __init__(self, ends: float | None = None, quiet: bool = False) -> None:
        self._ends = ends
        self._quiet = quiet
        self._live = sys.stderr.isatty()
        self._started = self._last_line = time.monotonic()
        # Per model, its trials to come and the cost of one.
        self._left: dict[str, tuple[int, float]] = {}
        self._spent = 0.0
        self._total = 0
        self._stage = "Starting"
        self._lock = threading.RLock()
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._tick, daemon=True).start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        with self._lock:
            self._write("")
            self._over.set()

    def say(self, text: str) -> None:
        with self._lock:
            self._write(printable(text) + "\n")
            self._last_line = time.monotonic()

    def stage(self, text: str) -> None:
        self._stage = text

    def plan(self, steps: dict[str, tuple[int, float]]) -> None:
        self._left = dict(steps)
        self._total = len(steps)
        self._started = time.monotonic()

    def step(self, name: str) -> None:
        with self._lock:
            trials, cost = self._left[name]
            self._left[name] = (max(trials - 1, 0), cost)
            self._spent = self._spent + cost

    def settled(self, result: Result, outcome: Outcome) -> None:
        metric = outcome.metrics[outcome.tuned]
        if result.status == "finished":
            figure = result.details.metrics[f"cv_{outcome.tuned}"]
            text = f"  {result.name}: CV {metric.label} {metric.show(figure)}"
        else:
            text = f"  {result.name}: {result.status}: {result.reason}"
        with self._lock:
            self._left.pop(result.name, None)
            if self._left and not self._live:
                text += f"  [{self._status()}]"
            self.say(text)

    def _status(self) -> str:
        if not self._left:
            return self._stage
        done = f"{self._total - len(self._left)} of {self._total} models done"
        seconds = self._seconds_left()
        if seconds is None:
            return f"{done}, time left not yet known"
        return f"{done}, about {_clock(max(seconds, 1))} left"

    def _seconds_left(self) -> float | None:
        now = time.monotonic()
        if self._ends:
            return self._ends - now
        ahead = sum(trials * cost for trials, cost in self._left.values())
        if self._spent <= _SETTLED_SHARE * ahead:
            return None
        return ahead * (now - self._started) / self._spent

    def _tick(self) -> None:
        while not self._over.wait(_TICK_SECONDS):
            with self._lock:
                if self._live:
                    self._write(self._status())
                elif time.monotonic() - self._last_line > _LOG_SECONDS:
                    self.say(f"  [{self._status()}]")

    def _write(self, text: str) -> None:
        if self._quiet or self._over.is_set():
            return
        if self._live:
            text = _CLEAR_LINE + text
        print(text, end="", file=sys.stderr, flush=True)
