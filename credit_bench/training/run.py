"""One benchmark from start to end: settle the setup, open its run, train, rank, explain and report."""

import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from credit_bench.comparison.benchmark import INCUMBENT, Benchmark, Result, plain
from credit_bench.comparison.seen_rows import trained_on
from credit_bench.comparison.standings import rank
from credit_bench.config.settings import Experiment
from credit_bench.errors import RunError, describe, plural
from credit_bench.execution.cache import ResumeCache
from credit_bench.execution.inputs import Reply
from credit_bench.execution.local import cores
from credit_bench.execution.pool import Pool, Workers
from credit_bench.tracking.recorder import Recorder
from credit_bench.training import explaining
from credit_bench.training.progress import Progress
from credit_bench.training.schedule import Schedule
from credit_bench.training.setup import Setup
from credit_bench.validation.splits import FINAL, LEAD_IN


def run_benchmark(
    experiment: Experiment, frame: pd.DataFrame | None, workers: Workers, resume: bool, ends: float | None, quiet: bool
) -> Benchmark:
    """`ends` is when the budget runs out, on the monotonic clock."""
    with Progress(ends, quiet) as progress, threadpool_limits(1):
        progress.stage("Reading the data")
        setup = Setup.of(experiment, frame)
        _announce(setup, progress)
        facts, rows = plain(setup.facts()), setup.rows()
        progress.stage("Opening the MLflow store")
        recorder = Recorder(str(experiment.name), setup.fingerprint, resume)
        lead_in = setup.scored[setup.scored["fold"] == LEAD_IN]
        benchmark = Benchmark(recorder.run_id, experiment, facts, rows, lead_in=lead_in)
        cache = ResumeCache(recorder.run_id)
        status = "FAILED"
        try:
            recorder.begin(benchmark, trained_on(setup.dataset, setup.plan.splits[FINAL].train))
            workers.share(setup.inputs(), cache.folder)
            _Run(setup, benchmark, recorder, Pool(workers, cache), progress, ends).carry_out()
            status = "FINISHED" if benchmark.ranked else "FAILED"
        except KeyboardInterrupt:
            status = "KILLED"
            raise
        except OSError as error:
            raise RunError(f"The run stopped ({describe(error)}). Mend the cause, and add --resume.") from error
        finally:
            cache.close(done=status == "FINISHED")
            recorder.end(status)
    return benchmark


def _announce(setup: Setup, progress: Progress) -> None:
    dataset, held = setup.dataset, setup.plan.splits[FINAL].test
    progress.say(
        f"{setup.experiment.name}: {plural(len(dataset.y), 'row')}, {setup.outcome.describe(dataset.y)}, "
        f"{plural(dataset.x.shape[1], 'feature')}. Holdout: {plural(len(held), 'row')}."
    )
    for level in ("note", "warning"):
        for message in dataset.findings.messages(level):
            progress.say(f"{level.capitalize()}: {message}")


@dataclass
class _Run:
    setup: Setup
    benchmark: Benchmark
    recorder: Recorder
    pool: Pool
    progress: Progress
    ends: float | None
    # One thread writes to MLflow while the workers compute, also while a server is away.
    mlflow_writer: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1))
    logged: list[Future[None]] = field(default_factory=list)

    def carry_out(self) -> None:
        with ExitStack() as stack:
            stack.callback(self.mlflow_writer.shutdown, cancel_futures=True)
            stack.callback(self.pool.close)
            self._train_models()
            self.progress.stage("Comparing the models")
            self.benchmark.standings = rank(self.benchmark, min(cores(), self.pool.slots))
            self.progress.stage("Explaining the winner")
            self._explain()
            for future in self.logged:
                future.result()
        self.progress.stage("Writing the report")
        self.recorder.log_standings(self.benchmark)

    def _train_models(self) -> None:
        if results := self.recorder.kept_results():
            self.progress.say(f"Resuming {self.recorder.run_id}: {plural(len(results), 'model')} kept.")
        self.progress.stage("Blending")
        Schedule(self.setup, self.pool, self.progress, results, self._record).run(
            self.ends and self.ends - self._closing_seconds
        )
        listed = [entry.name for entry in self.setup.entries] + [INCUMBENT] * (INCUMBENT in results)
        self.benchmark.results = {name: results[name] for name in listed}

    def _record(self, result: Result) -> None:
        for earlier in self.logged:
            if earlier.done():
                earlier.result()  # a store that refuses ends the run now, not an hour on
        self.logged.append(self.mlflow_writer.submit(self.recorder.log_result, self.benchmark, result))

    @property
    def _explaining_seconds(self) -> float:
        budget = self.setup.experiment.tuning.budget
        return min(explaining.SECONDS, budget / 60) if budget else explaining.SECONDS

    @property
    def _closing_seconds(self) -> float:
        """What a budget keeps back for blending, the bootstrap, explanations and the report."""
        setup = self.setup
        models, draws = len(setup.entries), setup.experiment.validation.bootstrap
        cells = len(setup.scored) * min(models, 12) * len(setup.dataset.classes) ** 2 / 4
        return 3 + 4 * self._explaining_seconds + 0.1 * models + cells * (2e-6 + 4e-9 * draws)

    def _explain(self) -> None:
        benchmark, asked = self.benchmark, self.setup.experiment.report.explain
        models = {
            line["model"]: model for line in benchmark.ranked if (model := benchmark.results[line["model"]].model)
        }
        for name, model in models.items():
            if name in (asked or []) or (asked != [] and name == next(iter(models))):
                benchmark.explanations[name] = explaining.explain(
                    benchmark, self.setup.dataset, model, self._explanations, self._explaining_seconds
                )

    def _explanations(self, tasks: list[Any]) -> list[Any]:
        """Under a budget, those that are done by its end."""
        futures = [self.pool.submit(task, priority=0) for task in tasks]
        done, _ = wait(futures, self.ends and max(self.ends + 2 - time.monotonic(), 0))
        late = Reply(error="The budget ran out. Add it with credit-bench report --explain MODEL.")
        replies = [future.result() if future in done else late for future in futures]
        return [reply.value or {"error": reply.error} for reply in replies]
