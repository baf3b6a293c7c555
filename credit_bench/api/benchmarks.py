"""Run a benchmark, or open a stored one."""

import os
import warnings
from typing import Any

from credit_bench.api.result import BenchmarkResult
from credit_bench.api.tables import Data
from credit_bench.commands.run import experiment_from, launch
from credit_bench.errors import InputError, RunError
from credit_bench.files.frames import is_table
from credit_bench.questions import QuestionsError, as_keywords


def run(
    experiment: str | os.PathLike[str] | None = None,
    *,
    data: Data | None = None,
    resume: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> BenchmarkResult:
    """Run a benchmark and log it to MLflow.

    With no experiment file and no data, it is the simulated demo.

    Parameters
    ----------
    experiment : str or path, optional
        An experiment file, or a model such as `models:/firms@champion`. Then the settings are
        those of its benchmark, which runs again on `data`.
    data : table or path, optional
        The borrowers: a file, or a pandas, Polars or Arrow table.
    resume : bool, default=False
        Continue the latest benchmark with the same data and settings.
    quiet : bool, default=False
        Print no progress.
    **settings
        They override the experiment file. They are its top-level keys, such as `models` and
        `validation`, and the keys of its `data` and `tuning` sections, such as `target`, `group`
        and `trials`.

    Returns
    -------
    BenchmarkResult
        The leaderboard, the verdict and the models.

    Raises
    ------
    InputError
        If the data or the settings are wrong, or the result depends on what only you know. Then
        it lists each question, with the keywords for each answer.
    RunError
        If the work could not be done, or no model finished.

    Examples
    --------
    >>> result = credit_bench.run(data="firms.csv", target="default")  # doctest: +SKIP
    >>> result.leaderboard  # doctest: +SKIP
    """
    is_path = isinstance(data, str | os.PathLike | None)
    if is_table(experiment) or not (is_path or is_table(data)):
        raise InputError(
            "Give the table as data=: a file's path, or a pandas, Polars or Arrow table."
        )
    loaded = experiment_from(os.fspath(experiment) if experiment else None, data, settings, quiet)
    try:
        benchmark = launch(loaded, None if is_path else data, resume, quiet)
    except QuestionsError as error:
        error.also = as_keywords
        raise
    if not benchmark.ranked:
        reasons = "; ".join(
            f"{name}: {result.reason}" for name, result in benchmark.results.items()
        )
        raise RunError(f"No model finished. {reasons}")
    return BenchmarkResult(benchmark)


def load_run(run: str | None = None) -> BenchmarkResult:
    """Open a benchmark from the MLflow store.

    Parameters
    ----------
    run : str, optional
        A run's id or its start, or a benchmark's name. By default the latest benchmark.

    Returns
    -------
    BenchmarkResult
        As `run` returned it. Its models are fetched when they are first used.

    Examples
    --------
    >>> credit_bench.load_run("firms").verdict  # doctest: +SKIP
    """
    from credit_bench.tracking.reader import Reader

    reader = Reader()
    benchmark = reader.benchmark(run)
    reader.load_results(benchmark)
    for warning in reader.warnings:
        warnings.warn(warning, stacklevel=2)
    return BenchmarkResult(benchmark)
