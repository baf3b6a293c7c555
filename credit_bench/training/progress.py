"""Shows progress and notices on stderr: one live line in a terminal, and plain lines in a log."""

import sys
import threading
import time
from typing import Self

from rich.console import Console
from rich.live import Live

from credit_bench.errors import printable
from credit_bench.judging.benchmark import Result
from credit_bench.judging.outcome import Outcome

_LOG_SECONDS = 20  # of silence in a log, after which the next trial that ends gets a line
_SETTLED_SHARE = 0.05  # of the work ahead; before that, the pace is mostly that of starting up


class Progress:
    """Tells which models are done, and how long the others will take.

    `ends` is when the budget runs out, on the monotonic clock.
    """

    def __init__(self, ends: float | None = None, quiet: bool = False) -> None:
        self.stage = "Starting"  # what the live line says while no model is at work
        self._ends = ends
        self._started = self._last_line = time.monotonic()
        # Per model, its trials to come and the cost of one.
        self._left: dict[str, tuple[int, float]] = {}
        self._spent = 0.0
        self._total = 0
        self._has_ended = threading.Event()
        self._console = Console(
            stderr=True,
            quiet=quiet,
            force_terminal=sys.stderr.isatty(),
            force_jupyter=False,
            highlight=False,
        )
        self._live = Live(
            console=self._console,
            get_renderable=self._status,
            transient=True,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        else:
            threading.Thread(target=self._keep_a_log_alive, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._has_ended.set()
        self._live.stop()
        self._console.quiet = True  # after Ctrl-C, a model's thread may still come to its end

    def say(self, text: str) -> None:
        """Writes a line that stays."""
        self._console.out(printable(text))
        self._last_line = time.monotonic()

    def plan(self, steps: dict[str, tuple[int, float]]) -> None:
        """Starts the clock. `steps` gives each model's number of trials and the cost of one."""
        self._left = dict(steps)
        self._total = len(steps)
        self._started = time.monotonic()

    def step(self, name: str) -> None:
        """Counts one trial of a model as done."""
        trials, cost = self._left[name]
        self._left[name] = (max(trials - 1, 0), cost)
        self._spent += cost

    def settled(self, result: Result, outcome: Outcome) -> None:
        """Says how a model has ended."""
        metric = outcome.metrics[outcome.tuned]
        if result.status == "finished":
            figure = result.details.metrics[f"cv_{outcome.tuned}"]
            text = f"  {result.name}: CV {metric.label} {metric.show(figure)}"
        else:
            text = f"  {result.name}: {result.status}: {result.reason}"
        self._left.pop(result.name, None)
        if self._left and not self._live.is_started:
            text += f"  [{self._status()}]"
        self.say(text)

    def _keep_a_log_alive(self) -> None:
        """Writes the status after each long silence, since a log has no live line."""
        while not self._has_ended.wait(self._last_line + _LOG_SECONDS - time.monotonic()):
            if time.monotonic() - self._last_line >= _LOG_SECONDS:
                self.say(f"  [{self._status()}]")

    def _status(self) -> str:
        if not self._left:
            return self.stage
        done = f"{self._total - len(self._left)} of {self._total} models done"
        seconds_left = self._seconds_left()
        if seconds_left is None:
            return f"{done}, time left not yet known"
        minutes, seconds = divmod(int(max(seconds_left, 1)), 60)
        return f"{done}, about {minutes}:{seconds:02d} left"

    def _seconds_left(self) -> float | None:
        now = time.monotonic()
        if self._ends:
            return self._ends - now
        left = self._left.copy()  # the models' threads change it
        ahead = sum(trials * cost for trials, cost in left.values())
        if self._spent <= _SETTLED_SHARE * ahead:
            return None
        return ahead * (now - self._started) / self._spent
