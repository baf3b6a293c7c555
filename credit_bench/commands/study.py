"""`credit-bench suite` and `compare`: rank one line-up of models over many data sets."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from credit_bench.commands.run import choose_workers, stopping_politely
from credit_bench.commands.terminal import next_steps, print_table, say
from credit_bench.config.suite import Suite
from credit_bench.errors import InputError, suggest
from credit_bench.files.output import make_folder, write_files
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.differences import bootstrap, interval
from credit_bench.judging.measures import with_savings
from credit_bench.judging.studies import (
    Study,
    figure_named,
    judge,
    lines_of,
    questions_on_metric,
    shared_data,
    verdict_of,
)
from credit_bench.questions import QuestionsError
from credit_bench.report.study import files_of, pair_table, rank_table
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.suites import SuiteRecorder
from credit_bench.training.suite import SuiteRun, ask_questions, check_suite


def run_suite(suite: Suite, out: Path | None, resume: bool, quiet: bool = False) -> Study:
    """Runs and logs each benchmark of a suite, and ranks the models over all of them."""
    first = suite.benchmarks[0]
    # Workers start once for all the benchmarks, so they pay even if each of those is small.
    with stopping_politely(), closing(choose_workers(first.jobs, first.scheduler)) as workers:
        control = check_suite(suite)
        ask_questions(suite)
        if out:
            make_folder(out)
        with SuiteRecorder(suite.keys.name, resume) as recorder:
            run = SuiteRun(recorder, workers, quiet)
            run.carry_out(suite.cells())
            study = _study_of(suite, run, control)
            files = files_of(study)
            recorder.log_study(study, files)
    if out:
        write_files(files, out)
    return study


def compared(runs: list[str], metric: str | None, control: str | None, out: Path | None) -> Study:
    """Ranks the models of stored benchmarks across their data sets."""
    reader = Reader()
    benchmarks = [reader.benchmark(run) for run in runs]
    _check_comparable(benchmarks)
    names = [str(each.experiment.name) for each in benchmarks]
    named = {
        name if names.count(name) == 1 else f"{name} ({each.run_id[:8]})": each
        for name, each in zip(names, benchmarks, strict=True)
    }
    questions = questions_on_metric({name: each.outcome for name, each in named.items()})
    if questions and not metric:
        raise QuestionsError(questions)
    lines = [line for name, each in named.items() for line in lines_of(each, name, {})]
    outcome = benchmarks[0].outcome
    figure = figure_named(outcome, metric or outcome.metric)
    study = Study("comparison", pd.DataFrame(lines), outcome, figure, control="")
    values = study.means(figure)
    everywhere = values.dropna(axis=1).columns
    if len(everywhere) < 2:
        raise InputError(
            f"Fewer than two models have a {figure} in every benchmark. Run the same models on "
            "each."
        )
    if control and control not in values:
        raise InputError(
            f"--control names '{control}', which no benchmark has. {suggest(control, values)}"
        )
    study.control = control or everywhere[0]
    _conclude(study, named, reader)
    study.warnings += reader.warnings
    if out:
        make_folder(out)
        write_files(files_of(study), out)
    return study


def _conclude(study: Study, named: dict[str, Benchmark], reader: Reader) -> None:
    """Adds the ranks, the tests and the verdict. `named` holds one benchmark of each data set."""
    judge(study)
    files = {name: each.facts.data_sha256 for name, each in named.items()}
    rows = {name: np.unique(reader.trained_on(each)["content"]) for name, each in named.items()}
    study.warnings += shared_data(files, rows)
    study.verdict = verdict_of(study)


def _check_comparable(benchmarks: list[Benchmark]) -> None:
    if len({benchmark.run_id for benchmark in benchmarks}) < max(len(benchmarks), 2):
        raise InputError(
            "compare needs two or more different benchmarks. Give each run id or experiment name "
            "once."
        )
    if len({benchmark.outcome.kind for benchmark in benchmarks}) > 1:
        raise InputError(
            "Benchmarks of different outcomes have no metric in common. Compare one kind at a time."
        )


def _study_of(suite: Suite, run: SuiteRun, control: str) -> Study:
    reader = Reader()
    results = pd.DataFrame(run.lines)
    first = results.groupby("benchmark", sort=False)["run_id"].first()
    named = {name: reader.benchmark(run_id) for name, run_id in first.items()}
    outcome = next(iter(named.values())).outcome
    varied = [key for key, values in suite.keys.vary if values]
    figure = figure_named(outcome, suite.keys.metric or outcome.metric)
    held = figure.replace("cv_", "holdout_", 1)
    # Samples have folds of their own, and only their holdout in common.
    if varied and results[held].notna().any():
        figure = held
    run_id = run.recorder.run_id
    study = Study(suite.keys.name, results, outcome, figure, control, varied, run_id, run.warnings)
    _conclude(study, named, reader)
    if varied == ["rows"] and figure == held and study.ranks:
        gains = [_gain_from_rows(study, name, reader) for name in named]
        study.verdict = " ".join([study.verdict, *filter(None, gains)])
    return study


def _gain_from_rows(study: Study, name: str, reader: Reader) -> str:
    """Says what the best ranked model gains over the sweep's last step, paired on the holdout."""
    model = study.ranks[0].model
    lines = study.results[(study.results["benchmark"] == name) & (study.results["model"] == model)]
    steps = []
    for _, of_seed in lines.groupby("seed"):
        last_two = of_seed.drop_duplicates("actual_rows").tail(2)
        if len(last_two) == 2:
            draws = [_holdout_draws(study, run, model, reader) for run in last_two["run_id"]]
            gain = draws[1] - draws[0]
            steps.append([*last_two["actual_rows"], gain[0], *interval(gain)])
    if not steps:
        return ""
    # The seeds share their rows, so their intervals are averaged and not narrowed.
    before, after, change, low, high = np.mean(steps, axis=0)
    metric = study.metric
    is_gain = min(metric.sign * low, metric.sign * high) > 0
    reading = "More data would probably help." if is_gain else "A gain from more data is not shown."
    return (
        f"On {name}, going from {before:,.0f} to {after:,.0f} rows changes the {study.figure_name} "
        f"of {model} by {metric.with_interval(change, low, high)}. {reading}"
    )


def _holdout_draws(study: Study, run_id: str, model: str, reader: Reader) -> np.ndarray:
    """Returns a model's figure in each bootstrap draw. Benchmarks of one seed draw alike."""
    benchmark = reader.benchmark(run_id)
    baseline = benchmark.standings.baseline
    reader.load_results(benchmark, [model, baseline])
    outcome = benchmark.outcome
    count = outcome.experiment.validation.bootstrap
    draws = bootstrap(outcome, benchmark.finished_tables(), "holdout", count)
    own = with_savings(outcome.metrics, draws[model], draws.get(baseline))
    return own[study.figure.removeprefix("holdout_")]


def show_study(study: Study, out: Path | None) -> None:
    print_table(rank_table(study))
    if study.pairs:
        print()
        print_table(pair_table(study))
    print()
    say(study.verdict)
    if out:
        say(f"The results, the LaTeX table, the figures and report.html are in {out}.")
    if study.run_id:
        next_steps(f"credit-bench ui {study.run_id[:8]}")
