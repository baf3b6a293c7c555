"""`credit-bench compare`: models across benchmarks on different data."""

from pathlib import Path

import numpy as np
import pandas as pd

from credit_bench.comparison.across import (
    Study,
    figure_named,
    judge,
    lines_of,
    questions_on_metric,
    shared_data,
)
from credit_bench.comparison.benchmark import Benchmark
from credit_bench.comparison.study_verdict import verdict_of
from credit_bench.errors import InputError, suggest
from credit_bench.files.output import make_folder, write_files
from credit_bench.questions import QuestionsError
from credit_bench.report.study import files_of
from credit_bench.tracking.reader import Reader


def compared(runs: list[str], metric: str | None, control: str | None, out: Path | None) -> Study:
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
    results = pd.DataFrame(
        [line for name, each in named.items() for line in lines_of(each, name, {})]
    )
    outcome = benchmarks[0].outcome
    figure = figure_named(outcome, metric or outcome.metric)
    study = Study("comparison", results, outcome, figure, control="")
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
    conclude(study, named, reader)
    study.warnings += reader.warnings
    if out:
        make_folder(out)
        write_files(files_of(study), out)
    return study


def conclude(study: Study, named: dict[str, Benchmark], reader: Reader) -> None:
    """`named` holds one benchmark of each data set."""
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
