"""The Python interface: run a benchmark, open a stored one, or load a model."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import pandas as pd

from credit_bench.commands.run import launch
from credit_bench.config.loading import experiment_or_demo
from credit_bench.errors import InputError, RunError
from credit_bench.files.frames import is_table
from credit_bench.records import plain

if TYPE_CHECKING:
    import optuna
    import plotly.graph_objects
    import shap

    from credit_bench.comparison.benchmark import Benchmark
    from credit_bench.scoring.scorer import StoredModel


class ArrowTable(Protocol):
    """A Polars or Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        """Hand the rows over through Arrow's interface."""


Data: TypeAlias = pd.DataFrame | ArrowTable | str | os.PathLike[str]
Rows: TypeAlias = Data | pd.Series | Mapping[str, Any] | Sequence[Mapping[str, Any]]


class LoadedModel:
    """A finished model, as `load_model` returns it.

    Attributes
    ----------
    name : str
        Its name on the leaderboard of its benchmark.
    inputs : list of str
        The columns that it reads.

    Examples
    --------
    >>> model = credit_bench.load_model("models:/firms@champion")  # doctest: +SKIP
    >>> model.score("new.csv", reasons=3)  # doctest: +SKIP
    """

    def __init__(self, stored: "StoredModel") -> None:
        from credit_bench.scoring.scorer import Scorer

        self._scorer = Scorer(stored)
        self.name: str = stored.description.name
        self.inputs: list[str] = self._scorer.schema.columns_read

    def score(self, frame: Rows, reasons: int = 0) -> pd.DataFrame:
        """Score borrowers, and warn of anything in their cells that the model doubts.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.
        reasons : int, default=0
            How many of each borrower's main reasons to add.

        Returns
        -------
        DataFrame
            `pd`, `decision`, `grade`, any reasons, and `notes`, under the index of `frame`. A model
            of rating grades gives `grade` and one probability per grade.

        Examples
        --------
        >>> model.score({"leverage": 0.8, "sector": "Retail"})  # doctest: +SKIP
        """
        from credit_bench.explain.answers import answer_rows

        return answer_rows(self._scorer, frame, reasons)

    def shap_values(self, frame: Rows) -> "shap.Explanation":
        """Split each borrower's score among the model's variables.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.

        Returns
        -------
        shap.Explanation
            One value per borrower and variable. With the base value, they add up to the log-odds of
            the score before calibration, or to the expected grade.

        Examples
        --------
        >>> shap.plots.beeswarm(model.shap_values("new.csv"))  # doctest: +SKIP
        """
        from credit_bench.explain.answers import explanation_of

        return explanation_of(self._scorer, frame)

    def __repr__(self) -> str:
        """Name the model."""
        return f"LoadedModel({self.name!r})"


class BenchmarkResult:
    """A finished benchmark, as `run` and `load_run` return it.

    In a notebook it shows as its leaderboard.

    Attributes
    ----------
    run_id : str
        The id of its MLflow run.
    leaderboard : DataFrame
        One row per model, in rank order.
    verdict : str
        What the leaderboard shows, in a paragraph.
    recommended : str or None
        The simplest model that is shown to be as good as the leader. None for a run of version
        0.1.0.
    warnings : list of str
        What may make the result wrong.

    Examples
    --------
    >>> result = credit_bench.run(data="firms.csv", target="default")  # doctest: +SKIP
    >>> result.promote(result.recommended)  # doctest: +SKIP
    """

    def __init__(self, benchmark: "Benchmark") -> None:
        self._benchmark = benchmark
        self._models: dict[str, LoadedModel] = {}
        self.run_id: str = benchmark.run_id
        self.verdict: str = benchmark.standings.verdict
        self.recommended: str | None = benchmark.standings.recommended
        self.warnings: list[str] = benchmark.warnings
        self.leaderboard: pd.DataFrame = pd.DataFrame(plain(benchmark.standings.leaderboard))
        figures = self.leaderboard.filter(regex="^(cv|holdout)_|^p_value$").columns
        self.leaderboard[figures] = self.leaderboard[figures].astype(float)

    def predictions(self, model: str | None = None) -> pd.DataFrame:
        """Give a model's out-of-fold and holdout predictions.

        Parameters
        ----------
        model : str, optional
            By default the leader.

        Returns
        -------
        DataFrame
            `row`, `repeat`, `fold` (-1 for the holdout), `y`, `score`, `pd` and `declined`.

        Examples
        --------
        >>> result.predictions("logit").query("fold == -1")  # doctest: +SKIP
        """
        result = self._benchmark.results.get(model or "")
        if result is None or result.status != "finished":
            result = self._benchmark.results[self._name(model)]
        return result.predictions.copy()

    def score(self, frame: Rows, model: str | None = None, reasons: int = 0) -> pd.DataFrame:
        """Score borrowers, and warn of anything in their cells that the model doubts.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.
        model : str, optional
            By default the leader.
        reasons : int, default=0
            How many of each borrower's main reasons to add.

        Returns
        -------
        DataFrame
            As `LoadedModel.score` gives it.

        Examples
        --------
        >>> result.score("new.csv", reasons=3)  # doctest: +SKIP
        """
        return self._loaded(model).score(frame, reasons)

    def shap_values(self, frame: Rows, model: str | None = None) -> "shap.Explanation":
        """Split each borrower's score among the model's variables.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.
        model : str, optional
            By default the leader.

        Returns
        -------
        shap.Explanation
            As `LoadedModel.shap_values` gives it.

        Examples
        --------
        >>> shap.plots.waterfall(result.shap_values("new.csv")[0])  # doctest: +SKIP
        """
        return self._loaded(model).shap_values(frame)

    def study(self, model: str | None = None, storage: str | None = None) -> "optuna.Study":
        """Give a model's trials as an Optuna study.

        Parameters
        ----------
        model : str, optional
            By default the leader.
        storage : str, optional
            A database to keep the study in, for optuna-dashboard. By default it is in memory.

        Returns
        -------
        optuna.Study
            Trial 0 is the card's defaults. Values are the cross-validated figures that tuning saw.

        Examples
        --------
        >>> optuna.visualization.plot_slice(result.study("lightgbm"))  # doctest: +SKIP
        """
        from credit_bench.tuning.export import study_of

        return study_of(self._benchmark, self._name(model), storage)

    def promote(
        self,
        model: str | None = None,
        name: str | None = None,
        *,
        data: Data | None = None,
        force: bool = False,
        horizon: int | None = None,
        same_outcome: bool = False,
    ) -> dict[str, Any]:
        """Register a model. It replaces a champion only if it is clearly better.

        Parameters
        ----------
        model : str, optional
            By default the leader.
        name : str, optional
            The registered name; by default the benchmark's.
        data : table or path, optional
            Labelled rows to compare with the champion on.
        force : bool, default=False
            Replace the champion whatever the gate says.
        horizon : int, optional
            How many periods the label looks ahead, if the benchmarks did not say.
        same_outcome : bool, default=False
            Confirm that both models predict one outcome, under other names.

        Returns
        -------
        dict
            What `credit-bench promote --json` prints. `alias` tells how the gate decided.

        Examples
        --------
        >>> result.promote()["uri"]  # doctest: +SKIP
        'models:/firms@champion'
        """
        from credit_bench.commands.gate import Terms
        from credit_bench.commands.promote import promote

        outcome = promote(self.run_id, model, name, force, Terms(data, horizon, same_outcome))
        for warning in outcome["warnings"]:
            warnings.warn(warning, stacklevel=2)
        return outcome

    @cached_property
    def charts(self) -> dict[str, "plotly.graph_objects.Figure"]:
        """The report's charts by name, as Plotly figures."""
        from credit_bench.report.page import figures_of

        return figures_of(self._benchmark)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the validation report.

        Parameters
        ----------
        path : str or path
            The HTML file to write.

        Examples
        --------
        >>> result.report("report.html")  # doctest: +SKIP
        """
        from credit_bench.report.page import render, write_page

        write_page(render(self._benchmark), Path(path))

    def _name(self, model: str | None) -> str:
        return self._benchmark.line_of(model).model

    def _loaded(self, model: str | None) -> LoadedModel:
        name = self._name(model)
        if name not in self._models:
            from credit_bench.tracking.reader import Reader

            stored = self._benchmark.results[name].model or Reader().model_of(self._benchmark, name)
            self._models[name] = LoadedModel(stored)
        return self._models[name]

    def _table(self) -> pd.DataFrame:
        outcome = self._benchmark.outcome
        figures = [f"cv_{outcome.metric}", *(f"holdout_{key}" for key in outcome.headline)]
        return self.leaderboard.reindex(columns=["model", "status", "tied", *figures]).round(4)

    def _repr_html_(self) -> str:
        table = self._table().to_html(index=False, na_rep="n/a")
        warned = "".join(f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings)
        return f"<p>{escape(self.verdict)}</p>{table}{warned}"

    def __repr__(self) -> str:
        """Show the leaderboard and the verdict."""
        return f"{self._table().to_string(index=False, na_rep='n/a')}\n{self.verdict}"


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
        An experiment file.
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
        If the data or the settings are wrong.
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
    loaded = experiment_or_demo(Path(experiment) if experiment else None, data, settings)
    benchmark = launch(loaded, None if is_path else data, resume, quiet)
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
    >>> credit_bench.load_model("models:/firms@champion").score("new.csv")  # doctest: +SKIP
    """
    from credit_bench.tracking.flavour import download_model

    return LoadedModel(download_model(os.fspath(uri)))
