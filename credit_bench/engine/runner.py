"""One benchmark from start to end: settle the study, open its run, hold the contest, rank, explain and report."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from credit_bench.config.settings import Experiment
from credit_bench.engine import explaining
from credit_bench.engine.contest import Contest
from credit_bench.engine.local import cores
from credit_bench.engine.memory import Memory
from credit_bench.engine.pool import Pool, TaskFailed, Workers
from credit_bench.engine.progress import Progress
from credit_bench.engine.study import Study
from credit_bench.errors import RunError, describe, plural
from credit_bench.tracking.recorder import Recorder
from credit_bench.validation.benchmark import INCUMBENT, Benchmark, Result, plain
from credit_bench.validation.exposure import trained_on
from credit_bench.validation.splits import FINAL
from credit_bench.validation.standings import rank


def run_benchmark(
    experiment: Experiment, frame: pd.DataFrame | None, workers: Workers, resume: bool, started: float, quiet: bool
) -> Benchmark:
    budget = experiment.tuning.budget
    with Progress(started + budget if budget else None, quiet) as progress, threadpool_limits(1):
        progress.stage("Reading the data")
        study = Study.of(experiment, frame)
        _announce(study, progress)
        progress.stage("Opening the MLflow store")
        recorder = Recorder(experiment, study.fingerprint, resume)
        benchmark = Benchmark(recorder.run_id, experiment, plain(study.facts()), study.rows())
        memory, status = Memory(recorder.run_id), "FAILED"
        try:
            recorder.begin(benchmark, trained_on(study.dataset, study.plan.splits[FINAL].train))
            _carry_out(study, benchmark, recorder, workers, memory, progress, started)
            status = "FINISHED" if benchmark.ranked else "FAILED"
        except KeyboardInterrupt:
            status = "KILLED"
            raise
        except OSError as error:
            raise RunError(
                f"The run stopped ({describe(error)}). Free some space or mend the cause, and add --resume."
            ) from error
        finally:
            memory.close(done=status == "FINISHED")
            recorder.end(status)
    return benchmark


def _announce(study: Study, progress: Progress) -> None:
    dataset, held = study.dataset, study.plan.splits[FINAL].test
    progress.say(
        f"{study.experiment.name}: {plural(len(dataset.y), 'row')}, {study.outcome.describe(dataset.y)}, "
        f"{plural(dataset.x.shape[1], 'feature')}. Holdout: {plural(len(held), 'row')}."
    )
    for level in ("note", "warning"):
        for message in dataset.findings.messages(level):
            progress.say(f"{level.capitalize()}: {message}")


def _carry_out(
    study: Study,
    benchmark: Benchmark,
    recorder: Recorder,
    workers: Workers,
    memory: Memory,
    progress: Progress,
    started: float,
) -> None:
    results = recorder.kept_results(benchmark)
    if results:
        progress.say(f"Resuming {recorder.run_id}: {plural(len(results), 'model')} kept.")
    workers.share(study.work(), memory.folder)
    budget, logged = study.experiment.tuning.budget, list[Future[None]]()
    explaining_seconds = min(explaining.SECONDS, budget / 60) if budget else explaining.SECONDS
    with ExitStack() as stack:
        # One thread writes to MLflow while the workers compute, also while a server is away.
        scribe = ThreadPoolExecutor(1)
        stack.callback(scribe.shutdown, cancel_futures=True)
        pool = Pool(workers, memory)
        stack.callback(pool.close)

        def record(result: Result) -> None:
            for earlier in logged:
                if earlier.done():
                    earlier.result()  # a store that refuses ends the run now, not an hour on
            logged.append(scribe.submit(recorder.log_result, benchmark, result))

        deadline = started + budget - _closing_seconds(study, explaining_seconds) if budget else None
        progress.stage("Blending")
        Contest(study, pool, results, record).run(progress, deadline)
        listed = [entry.name for entry in study.entries] + [INCUMBENT] * (INCUMBENT in results)
        benchmark.results = {name: results[name] for name in listed}
        progress.stage("Comparing the models")
        benchmark.standings = rank(benchmark, min(cores(), workers.slots))
        progress.stage("Explaining the winner")
        _explain(study, benchmark, pool, explaining_seconds)
        for future in logged:
            future.result()
    progress.stage("Writing the report")
    recorder.log_standings(benchmark)


def _closing_seconds(study: Study, explaining_seconds: float) -> float:
    """What a budget keeps back for blending, the bootstrap, explanations and the report."""
    models, draws = len(study.entries), study.experiment.validation.bootstrap
    cells = len(study.scored) * min(models, 12) * len(study.dataset.classes) ** 2 / 4
    return 3 + 3 * explaining_seconds + 0.1 * models + cells * (2e-6 + 4e-9 * draws)


def _explain(study: Study, benchmark: Benchmark, pool: Pool, seconds: float) -> None:
    def run(tasks: list[Any]) -> list[Any]:
        try:
            return [reply.value for reply in pool.run(tasks)]
        except TaskFailed as failure:
            return [{"error": str(failure)}] * len(tasks)

    models = {line["model"]: model for line in benchmark.ranked if (model := benchmark.results[line["model"]].model)}
    asked = study.experiment.report.explain
    for name, model in models.items():
        if name in (asked or []) or (asked != [] and name == next(iter(models))):
            benchmark.explanations[name] = explaining.explain(benchmark, study.dataset, model, run, seconds)
