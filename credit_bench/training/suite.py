"""Runs a suite's benchmarks one after the other, on one set of workers."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from credit_bench.config.settings import Experiment
from credit_bench.config.suite import Cell, Suite
from credit_bench.data.dataset import open_table
from credit_bench.errors import InputError, RunError, recorded, suggest
from credit_bench.garbage import give_back_memory
from credit_bench.judging.benchmark import INCUMBENT, Benchmark
from credit_bench.judging.outcome import outcome_for
from credit_bench.judging.splits import FINAL
from credit_bench.judging.studies import figure_named, lines_of, questions_on_metric
from credit_bench.learners.entries import choose_entries
from credit_bench.metrics.weighting import mean, of_rows
from credit_bench.questions import Question, QuestionsError, Settings, as_keys
from credit_bench.records import Row
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.suites import SuiteRecorder
from credit_bench.training.progress import Progress
from credit_bench.training.run import run_benchmark
from credit_bench.training.setup import Setup
from credit_bench.training.workers import Workers


def check_suite(suite: Suite) -> str:
    """Refuses all that is wrong whatever the data holds, and returns the control model's name."""
    control = suite.keys.control
    kinds = {each.data.kind for each in suite.benchmarks}
    if len(kinds) > 1:
        raise InputError(
            "The benchmarks differ in data.outcome, so they have no metric in common. Make one "
            "suite for each kind."
        )
    for cell in suite.cells():
        try:
            outcome_for(cell.experiment)
        except InputError as error:
            raise InputError(f"The benchmark '{cell.benchmark}' is wrong. {error}") from None
    if suite.keys.metric:
        figure_named(outcome_for(suite.benchmarks[0]), suite.keys.metric)
    for experiment in suite.benchmarks:
        try:
            names = _line_up(experiment, suite)
        except InputError as error:
            raise InputError(
                f"The benchmark '{experiment.name}' is wrong under models. {error}"
            ) from None
        control = control or names[0]
        if control not in names:
            raise InputError(
                f"The control, '{control}', is not among the models of the benchmark "
                f"'{experiment.name}'. {suggest(control, names)}"
            )
    return str(control)


def ask_questions(suite: Suite) -> None:
    """Puts the questions of all benchmarks at once, so that none of them is fitted in vain."""
    outcomes = {str(each.name): outcome_for(each) for each in suite.benchmarks}
    questions = [] if suite.keys.metric else questions_on_metric(outcomes)
    for experiment in suite.benchmarks:
        for question in _questions_of(experiment.model_copy(deep=True)):
            questions.append(replace(question, message=f"{experiment.name}: {question.message}"))
        give_back_memory()
    if questions:
        error = QuestionsError(questions)
        error.also = _as_keys
        raise error


def _as_keys(settings: Settings) -> str:
    if "metric" in settings:
        return f"Among the suite's own keys: {{metric: {settings['metric']}}}"
    return as_keys(settings)


def _questions_of(experiment: Experiment) -> list[Question]:
    try:
        return outcome_for(experiment).dataset(open_table(experiment.data)).findings.questions
    except QuestionsError as error:
        return error.questions
    except Exception:  # the benchmark fails in its turn, and the others still run
        return []


def _line_up(experiment: Experiment, suite: Suite) -> list[str]:
    """Returns the names of a benchmark's models.

    The suite's models replace those of an experiment file, so its other keys lose the names of
    models that are gone.
    """
    kind = outcome_for(experiment).card_key
    bare = experiment.model_copy(deep=True)
    bare.money.baseline = bare.report.explain = None
    names = [entry.name for entry in choose_entries(bare, kind)[0]]
    if experiment.data.incumbent:
        names.append(INCUMBENT)
    if suite.has_line_up and experiment.money.baseline not in names:
        experiment.money.baseline = None
    if suite.has_line_up and experiment.report.explain:
        experiment.report.explain = [each for each in experiment.report.explain if each in names]
    choose_entries(experiment, kind)
    return names


@dataclass
class SuiteRun:
    """A suite under way. It keeps only each benchmark's figures, so its memory does not grow."""

    recorder: SuiteRecorder
    workers: Workers
    quiet: bool
    lines: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def carry_out(self, cells: list[Cell]) -> None:
        progress = Progress(quiet=self.quiet)
        for number, cell in enumerate(cells, 1):
            name = cell.experiment.name
            progress.say(f"Benchmark {number} of {len(cells)}: {name}")
            try:
                self._run(cell, progress)
            except Exception as error:  # one data set must not cost the user the others
                self.warnings.append(f"The benchmark '{name}' failed. {recorded(error)}")
                progress.say(self.warnings[-1])
            give_back_memory()
        if not self.lines:
            raise RunError(f"No benchmark finished. {self.warnings[0]}")

    def _run(self, cell: Cell, progress: Progress) -> None:
        started = time.monotonic()
        setup = Setup.of(cell.experiment)
        of_models = {entry.name: setup.fingerprint_of(entry) for entry in setup.entries}
        membership = self.recorder.membership(setup.fingerprint, of_models)
        benchmark = _without_failures(self.recorder.finished(membership))
        if benchmark:
            progress.say("  It is taken from the suite's earlier run.")
        else:
            benchmark = run_benchmark(setup, self.workers, True, started, self.quiet, membership)
        if not benchmark.ranked:
            raise RunError(f"No model finished. {benchmark.standings.leaderboard[0].reason}")
        self.lines += lines_of(benchmark, cell.benchmark, _point_of(cell, setup))
        for warning in benchmark.grave_warnings:
            if (named := f"{cell.benchmark}: {warning}") not in self.warnings:
                self.warnings.append(named)


def _without_failures(run_id: str | None) -> Benchmark | None:
    if run_id is None:
        return None
    benchmark = Reader().benchmark(run_id)
    has_failed = any(line.status == "failed" for line in benchmark.standings.leaderboard)
    return None if has_failed else benchmark


def _point_of(cell: Cell, setup: Setup) -> Row:
    """Returns the size and default rate that were asked for, and those that whole firms allowed."""
    train: np.ndarray = setup.plan.splits[FINAL].train
    point: Row = dict(cell.point)
    if "rows" in point:
        point["actual_rows"] = len(train)
    if "default_rate" in point:
        weights = of_rows(setup.dataset.weights, train)
        point["actual_default_rate"] = mean(setup.dataset.y[train], weights)
    return point
