"""`credit-bench run`: settles the setup, and finds workers that suit the size of the job."""

import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from credit_bench.config.loading import experiment_or_demo
from credit_bench.config.settings import Experiment
from credit_bench.training.workers import InProcess, LocalWorkers, cores

if TYPE_CHECKING:
    from credit_bench.judging.benchmark import Benchmark

_MOST_WORKERS = 32  # unless asked: five folds a model keep no more of them busy


def experiment_from(
    source: str | None, data: Any, given: Mapping[str, Any], quiet: bool = False
) -> Experiment:
    """`source` is an experiment file, or a model whose benchmark is to run again on `data`."""
    if source and (source.startswith(("models:/", "runs:/")) or Path(source, "MLmodel").is_file()):
        from credit_bench.commands.rerun import experiment_again  # slow to import

        return experiment_again(source, data, given, quiet)
    return experiment_or_demo(Path(source) if source else None, data, given)


def launch(
    experiment: Experiment, frame: Any = None, resume: bool = False, quiet: bool = False
) -> "Benchmark":
    started = time.monotonic()
    with stopping_politely(), ExitStack() as stack:

        def opened(workers: Any) -> Any:
            stack.callback(workers.close)
            return workers

        workers = None
        if experiment.scheduler:
            from credit_bench.training.cluster import DaskWorkers

            workers = opened(DaskWorkers(experiment.scheduler, experiment.jobs))
        elif "sklearn" not in sys.modules:  # as from a shell, where a worker can load it meanwhile
            workers = opened(LocalWorkers())
        from credit_bench.training.run import run_benchmark
        from credit_bench.training.setup import Setup

        setup = Setup.of(experiment, frame)
        if not setup.is_small and not experiment.scheduler:
            workers = workers or opened(LocalWorkers())
            workers.grow_to(most_workers(experiment))
        return run_benchmark(setup, workers or opened(InProcess()), resume, started, quiet)


def most_workers(experiment: Experiment) -> int:
    return min(experiment.jobs or _MOST_WORKERS, cores())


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
