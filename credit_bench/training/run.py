"""Takes one benchmark from start to end: opens its run, trains, ranks, explains and reports."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from credit_bench.data.dataset import Dataset
from credit_bench.errors import RunError, describe, plural
from credit_bench.garbage import give_back_memory
from credit_bench.judging.benchmark import INCUMBENT, Benchmark, Result
from credit_bench.judging.groups import GroupComparison, find_proxies
from credit_bench.judging.splits import FINAL, TRAINING_ONLY
from credit_bench.judging.standings import rank
from credit_bench.judging.verdict import advice_on, is_vouched_for, leading_columns, too_good
from credit_bench.report.notes import scale_sentence
from credit_bench.tracking.recorder import Membership, Recorder, without_autologging
from credit_bench.training import explaining
from credit_bench.training.inputs import Reply
from credit_bench.training.pool import Pool, ResumeCache, as_finished
from credit_bench.training.progress import Progress
from credit_bench.training.schedule import Schedule
from credit_bench.training.setup import Setup
from credit_bench.training.workers import Workers, cores

# What a budget keeps for comparing, explaining and reporting the models.
_KEPT_SHARE, _MOST_KEPT_SECONDS, _ROWS_PER_KEPT_SECOND = 0.2, 30, 20_000
_REPORT_SECONDS = 1.0  # that the explanations leave for the report


def run_benchmark(
    setup: Setup,
    workers: Workers,
    resume: bool,
    started: float,
    quiet: bool,
    suite: Membership | None = None,
) -> Benchmark:
    """Runs a benchmark and logs it. `started` is when the budget began, on the monotonic clock."""
    experiment = setup.experiment
    ends = started + experiment.tuning.budget if experiment.tuning.budget else None
    with Progress(ends, quiet) as progress, threadpool_limits(1), without_autologging():
        _announce(setup, progress)
        facts = setup.facts
        rows = setup.rows()
        progress.stage = "Opening the MLflow store"
        recorder = Recorder(str(experiment.name), setup.fingerprint, resume, suite)
        untested = setup.scored[setup.scored["fold"] == TRAINING_ONLY]
        benchmark = Benchmark(recorder.run_id, experiment, facts, rows, untested=untested)
        cache = ResumeCache(recorder.run_id)
        with recorder:
            is_finished = False
            try:
                recorder.begin(benchmark, setup.trained_on())
                setup.dataset.x = workers.share(setup.inputs(), cache.folder)
                give_back_memory()
                _Run(setup, benchmark, recorder, Pool(workers, cache), progress, ends).carry_out()
                is_finished = bool(benchmark.ranked)
            except OSError as error:
                raise RunError(
                    f"The run stopped ({describe(error)}). Fix the cause, and add --resume."
                ) from error
            finally:
                workers.release()
                cache.close(done=is_finished)
    return benchmark


def _announce(setup: Setup, progress: Progress) -> None:
    dataset = setup.dataset
    held = setup.plan.splits[FINAL].test
    summary = (
        f"{setup.experiment.name}: {plural(len(dataset.y), 'row')}, "
        f"{setup.outcome.describe_rows(dataset.rows)}, {plural(dataset.x.shape[1], 'feature')}. "
        f"Holdout: {plural(len(held), 'row')}."
    )
    if dataset.weights is not None:
        population = setup.outcome.population(dataset.y, dataset.weights)
        summary += f" {scale_sentence(len(dataset.y), population)}"
    progress.say(summary)
    for line in dataset.findings.settled:
        progress.say(f"Note: {line}")
    for message in dataset.findings.messages("warning"):
        progress.say(f"Warning: {message}")


@dataclass
class _Run:
    """The stages of one benchmark, once its MLflow run is open."""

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
            self.progress.stage = "Comparing the models"
            threads = min(cores(), self.pool.slots)
            self.benchmark.standings = rank(self.benchmark, threads)
            self._look_into_suspects(threads)
            _compare_groups(self.benchmark, self.setup.dataset, threads)
            self.progress.stage = "Explaining the recommended model"
            self._explain()
            for future in as_finished(self.logged):
                future.result()
        self.progress.stage = "Writing the report"
        self.recorder.log_standings(self.benchmark)

    def _train_models(self) -> None:
        results = self.recorder.kept_results()
        if results:
            self.progress.say(
                f"Resuming {self.recorder.run_id}: {plural(len(results), 'model')} kept."
            )
        for result in self.recorder.borrowed_results(besides=results):
            self.progress.say(f"  {result.name}: taken from the suite's earlier run")
            results[result.name] = result
            self._record(result)
        self.progress.stage = "Blending"
        schedule = Schedule(self.setup, self.pool, self.progress, results, self._record)
        budget = self.setup.experiment.tuning.budget or 0
        for_rows = len(self.setup.dataset.y) / _ROWS_PER_KEPT_SECOND
        kept_seconds = min(_KEPT_SHARE * budget, _MOST_KEPT_SECONDS) + for_rows + _REPORT_SECONDS
        schedule.run(None if self.ends is None else self.ends - kept_seconds)
        listed = [entry.name for entry in self.setup.entries]
        if INCUMBENT in results:
            listed.append(INCUMBENT)
        self.benchmark.results = {name: results[name] for name in listed}

    def _record(self, result: Result) -> None:
        for earlier in self.logged:
            if earlier.done():
                earlier.result()  # a store that refuses ends the run now, not an hour on
        give_back_memory()
        self.logged.append(
            self.mlflow_writer.submit(self.recorder.log_result, self.benchmark, result)
        )

    def _explain(self) -> None:
        """Explains the subject and those asked for. An empty list asks for none."""
        benchmark = self.benchmark
        asked = self.setup.experiment.report.explain
        if asked == []:
            return
        for name in benchmark.stored_models:
            model = benchmark.results[name].model
            is_wanted = not benchmark.explanations or name in (asked or [])
            if model and is_wanted:
                benchmark.explanations[name] = explaining.explain(
                    benchmark,
                    self.setup.dataset,
                    model,
                    self._explanations,
                )

    def _look_into_suspects(self, threads: int) -> None:
        """Voids the run if a model is too good, unless the user has kept its leading columns."""
        benchmark = self.benchmark
        for line in too_good(benchmark.ranked, benchmark.outcome)[:1]:
            model = benchmark.results[line.model].model
            assert model is not None
            task = explaining.shapley_task(benchmark, self.setup.dataset, model)
            (shapley,) = self._explanations([task])
            leading = leading_columns(self.setup.dataset.schema, shapley)
            if is_vouched_for(benchmark, leading):
                benchmark.standings.is_confirmed = True
                benchmark.standings = rank(benchmark, threads)
            else:
                benchmark.standings.void = (
                    f"{benchmark.standings.void} {advice_on(benchmark, leading)}"
                )

    def _explanations(self, tasks: list[explaining.Explain]) -> list[Any]:
        """Runs the tasks. Under a budget, those that are not done by its end give an error."""
        seconds = None
        if self.ends is not None:
            seconds = max(self.ends - _REPORT_SECONDS - time.monotonic(), 0)
            turns = math.ceil(len(tasks) / self.pool.slots) + 1  # one more, as each ends late
            tasks = [replace(task, seconds=seconds / turns) for task in tasks]
        futures = [self.pool.submit(task, priority=0) for task in tasks]
        done = set(as_finished(futures, seconds))
        late = Reply(error="The budget ran out. Add it with credit-bench report --explain MODEL.")
        replies = [future.result() if future in done else late for future in futures]
        return [reply.value or {"error": reply.error} for reply in replies]


def _compare_groups(benchmark: Benchmark, dataset: Dataset, threads: int) -> None:
    """Adds to the standings how each model treats the protected groups."""
    if not dataset.groups or not benchmark.ranked:
        return
    tables = {line.model: benchmark.judged(line.model)[0] for line in benchmark.ranked}
    subject = benchmark.subject
    tied = [line.model for line in benchmark.ranked if line.tied and line.model != subject]
    judged = np.searchsorted(dataset.rows["row"], tables[subject]["row"])
    experiment = benchmark.experiment
    lines = []
    more_alike = []
    for column, groups in dataset.groups.items():
        comparison = GroupComparison.of(
            tables,
            column,
            groups[judged],
            experiment.validation.bootstrap,
            experiment.seed,
            threads,
        )
        lines += comparison.lines()
        more_alike += comparison.more_alike(subject, tied)
    proxies = find_proxies(
        dataset.schema.variables, dataset.x, dataset.groups, dataset.firm, dataset.weights
    )
    benchmark.standings.update(fairness=lines, proxies=proxies, more_alike=more_alike)
