"""`credit-bench run`: settles the setup, and finds workers that suit the size of the job."""

import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from credit_bench.config.loading import experiment_or_demo
from credit_bench.config.settings import Experiment
from credit_bench.config.sources import is_model_address
from credit_bench.training.workers import InProcess, LocalWorkers, Workers, cores

if TYPE_CHECKING:
    from credit_bench.judging.benchmark import Benchmark

_MOST_WORKERS = 32  # unless asked: five folds a model keep no more of them busy


def experiment_from(
    source: str | None, data: Any, given: Mapping[str, Any], quiet: bool = False
) -> Experiment:
    """Returns the settings of a run, with the `given` flags or keywords laid over them.

    `source` is an experiment file, or a model whose benchmark is to run again on `data`.
    """
    if source and is_model_address(source):
        from credit_bench.commands.rerun import experiment_again  # slow to import

        return experiment_again(source, data, given, quiet)
    return experiment_or_demo(Path(source) if source else None, data, given)


def launch(
    experiment: Experiment, frame: Any = None, resume: bool = False, quiet: bool = False
) -> "Benchmark":
    """Runs a benchmark. `frame` is its table, if that is in memory."""
    started = time.monotonic()
    with stopping_politely(), ExitStack() as stack:
        early = None
        if not (experiment.scheduler or "mlflow" in sys.modules or "sklearn" in sys.modules):
            # In a new process, a worker can load its libraries while this one loads MLflow.
            early = stack.enter_context(closing(LocalWorkers()))
        from credit_bench.training.run import run_benchmark
        from credit_bench.training.setup import Setup

        setup = Setup.of(experiment, frame)
        workers = choose_workers(experiment.jobs, experiment.scheduler, setup.is_small, early)
        with closing(workers):
            return run_benchmark(setup, workers, resume, started, quiet)


def choose_workers(
    jobs: int | None,
    scheduler: str | None = None,
    is_small: bool = False,
    early: LocalWorkers | None = None,
) -> Workers:
    """Returns what carries out a job: a cluster, this process, or one worker for each core.

    `early` is a worker that was started before the size of the job was known.
    """
    if scheduler:
        from credit_bench.training.cluster import DaskWorkers

        return DaskWorkers(scheduler, jobs)
    if is_small:
        return early or InProcess()
    workers = early or LocalWorkers()
    workers.grow_to(min(jobs or _MOST_WORKERS, cores()))
    return workers


@contextmanager
def stopping_politely() -> Iterator[None]:
    """Makes `kill`, and Ctrl-C under `mlflow run`, close the runs as Ctrl-C does."""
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
