"""The functions of the Python interface. Each imports MLflow only if it needs a store."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from credit_bench.commands.api_results import (
    BacktestResult,
    BenchmarkResult,
    Data,
    LoadedModel,
    SuiteResult,
    warn_caller,
)
from credit_bench.commands.run import experiment_from, launch
from credit_bench.config.loading import load_monitoring
from credit_bench.config.monitoring import BacktestSettings, CalibrateSettings
from credit_bench.config.sources import is_path
from credit_bench.config.suite import load_suite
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
    >>> result = credit_bench.run(data="firms.csv", target="default", models=["logit"])
    >>> result.leaderboard
    """
    frame = None if is_path(data) else data
    if is_table(experiment) or not (frame is None or is_table(frame)):
        raise InputError(
            "Give the table as data=: a file's path, or a pandas, Polars or Arrow table."
        )
    loaded = experiment_from(os.fspath(experiment) if experiment else None, data, settings, quiet)
    with _answers_as_keywords():
        benchmark = launch(loaded, frame, resume, quiet)
    if not benchmark.ranked:
        reasons = "; ".join(f"{name}: {each.reason}" for name, each in benchmark.results.items())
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
    >>> credit_bench.load_run("firms").verdict
    """
    from credit_bench.tracking.reader import Reader

    reader = Reader()
    benchmark = reader.benchmark(run)
    reader.load_results(benchmark)
    warn_caller(reader.warnings)
    return BenchmarkResult(benchmark)


def load_model(uri: str | os.PathLike[str]) -> LoadedModel:
    """Load a model that credit-bench has logged.

    That runs the code stored with it, so trust its source.

    Parameters
    ----------
    uri : str or path
        Such as `models:/firms@champion`, `runs:/RUN/model`, or a model's folder.

    Returns
    -------
    LoadedModel
        It scores and explains raw rows.

    Examples
    --------
    >>> credit_bench.load_model("models:/firms@champion").score("new.csv")
    """
    from credit_bench.tracking.download import download_model

    model = LoadedModel(download_model(os.fspath(uri)))
    warn_caller(model._scorer.warnings)
    return model


def backtest(
    frame: Data,
    *,
    model: str | os.PathLike[str] | None = None,
    pd: str | None = None,
    baseline: Data | None = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> BacktestResult:
    """Test whether a model in use, or a column of PDs, still holds. Nothing is fitted.

    Parameters
    ----------
    frame : table or path
        The borrowers of one or more periods, with their outcomes as far as they are known.
    model : str or path, optional
        Such as `models:/firms@champion`. It brings the roles of its columns.
    pd : str, optional
        A column of PDs, in place of a model.
    baseline : table or path, optional
        Earlier rows to compare that column with. By default it is the first period.
    out : str or path, optional
        An HTML page to write.
    **settings
        The command's other flags, such as `target`, `time`, `group` and `protected`.

    Returns
    -------
    BacktestResult
        The lights, and every test.

    Raises
    ------
    InputError
        If the data or the settings are wrong.

    Examples
    --------
    >>> credit_bench.backtest(frame, pd="pd", target="default", time="year")
    """
    from credit_bench.commands.backtest import backtest_file

    loaded = load_monitoring(BacktestSettings, settings | {"model": model, "pd": pd})
    found = backtest_file(frame, baseline, loaded, Path(out) if out else None)
    warn_caller(found.warnings)
    return BacktestResult(found)


def calibrate(
    model: str | os.PathLike[str], data: Data | None = None, **settings: Any
) -> dict[str, Any]:
    """Register a model again, with a new level, scale, floor or margins.

    No model is fitted, and no two borrowers change their order.

    Parameters
    ----------
    model : str or path
        Such as `models:/firms@champion`.
    data : table or path, optional
        Rows that are new to the model. By default its out-of-fold scores.
    **settings
        The flags of `credit-bench calibrate`, such as `long_run_rate`, `scale`, `master_scale`,
        `floor`, `margin`, `confidence`, `since` and `confirm`.

    Returns
    -------
    dict
        What `credit-bench calibrate --json` prints, with `version`, `uri`, `alias` and `grades`.

    Examples
    --------
    >>> credit_bench.calibrate("models:/firms@champion", scale=3)["grades"]
    """
    from credit_bench.commands.calibrate import calibrate_model

    document = calibrate_model(
        data, load_monitoring(CalibrateSettings, settings | {"model": model})
    )
    warn_caller(document["warnings"])
    return document


def suite(
    file: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> SuiteResult:
    """Run one line-up of models over many data sets. Only what is new to the suite is fitted.

    Parameters
    ----------
    file : str, path or dict
        A suite file, or its keys.
    out : str or path, optional
        A folder for the results, the LaTeX table, the figures and the page.
    resume : bool, default=False
        Go on in the latest MLflow run of this suite.
    quiet : bool, default=False
        Print no progress.
    **settings
        Top-level keys, such as `models` or `seeds`, which replace the file's.

    Returns
    -------
    SuiteResult
        The results, the ranks and the verdict.

    Examples
    --------
    >>> credit_bench.suite("suite.yaml", out="paper").verdict
    """
    from credit_bench.commands.study import run_suite

    loaded = load_suite(file if isinstance(file, Mapping) else Path(file), settings)
    return SuiteResult(run_suite(loaded, Path(out) if out else None, resume, quiet))


def compare(
    runs: Sequence[str],
    *,
    metric: str | None = None,
    control: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> SuiteResult:
    """Rank models across stored benchmarks on different data.

    Parameters
    ----------
    runs : list of str
        Run ids or benchmarks' names.
    metric : str, optional
        Such as `brier` or `holdout_auc`. By default the one that all were tuned by.
    control : str, optional
        The model to test the others against. By default the first.
    out : str or path, optional
        A folder for the results, the LaTeX table, the figures and the page.

    Returns
    -------
    SuiteResult
        The results, the ranks and the verdict.

    Examples
    --------
    >>> credit_bench.compare(["firms", "later"], control="logit")
    """
    from credit_bench.commands.study import compared

    with _answers_as_keywords():
        return SuiteResult(compared(list(runs), metric, control, Path(out) if out else None))


@contextmanager
def _answers_as_keywords() -> Iterator[None]:
    """Make an error that asks questions give each answer as Python keywords too."""
    try:
        yield
    except QuestionsError as error:
        error.also = as_keywords
        raise
