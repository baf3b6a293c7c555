"""Starts the workers before anything heavy is imported, so that both sides load their libraries at
once.
"""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from credit_bench.config.settings import Experiment
from credit_bench.execution.in_process import InProcess, guessed_seconds, likely_estimators
from credit_bench.execution.local import LocalWorkers, cores

if TYPE_CHECKING:
    from credit_bench.comparison.benchmark import Benchmark

_MOST_WORKERS = 32  # unless asked: five folds a model keep no more of them busy
# In seconds of work. A worker imports its libraries for about three.
_WORTH_STARTING_WORKERS = 6
_WORTH_A_SECOND_WORKER = 1.5


def launch(
    experiment: Experiment, frame: Any = None, resume: bool = False, quiet: bool = False
) -> "Benchmark":
    ends = time.monotonic() + experiment.tuning.budget if experiment.tuning.budget else None
    with _stopping_politely(), closing(_workers(experiment, frame)) as workers:
        from credit_bench.training.run import run_benchmark

        return run_benchmark(experiment, frame, workers, resume, ends, quiet)


def _workers(experiment: Experiment, frame: Any) -> Any:
    if experiment.scheduler:
        from credit_bench.execution.cluster import DaskWorkers

        return DaskWorkers(experiment.scheduler, experiment.jobs)
    seconds = guessed_seconds(experiment, frame)
    if seconds < _WORTH_STARTING_WORKERS and "sklearn" in sys.modules:
        return InProcess()
    # From the shell, one worker imports the learners' libraries while the driver imports MLflow.
    wanted = 1 if seconds < _WORTH_A_SECOND_WORKER else experiment.jobs or _MOST_WORKERS
    return LocalWorkers(min(wanted, cores()), likely_estimators(experiment))


@contextmanager
def _stopping_politely() -> Iterator[None]:
    """`kill`, and Ctrl-C under `mlflow run`, arrive as SIGTERM. They close the runs as
    Ctrl-C does.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    stop = getattr(signal, "SIGBREAK", signal.SIGTERM)  # Windows sends no SIGTERM, but Ctrl-Break

    def interrupt(*_: object) -> None:
        signal.signal(stop, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = signal.signal(stop, interrupt)
    try:
        yield
    finally:
        signal.signal(stop, before or signal.SIG_DFL)
