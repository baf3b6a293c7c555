"""What the functions of the Python interface return."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import pandas as pd

from credit_bench.config.loading import load_monitoring
from credit_bench.config.monitoring import ScoreSettings
from credit_bench.judging.advice import advice_line
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.benchmark import Benchmark
from credit_bench.records import plain
from credit_bench.report.backtest import backtest_page, backtest_sections
from credit_bench.report.leaderboard import short_leaderboard
from credit_bench.report.notes import economy_of, unfinished
from credit_bench.report.page import figures_of, pages_of, sections_of, write_page, write_report_of
from credit_bench.report.tables import for_notebook
from credit_bench.scoring.answers import answer_rows, checked_reasons, explanation_of
from credit_bench.scoring.scorer import Scorer, StoredModel

if TYPE_CHECKING:
    import optuna
    import plotly.graph_objects
    import shap

    from credit_bench.judging.studies import Study


_NESTED = ["lights", "grades", "variables", "migration", "confusion"]


class ArrowTable(Protocol):
    """A Polars or Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        """Hand the rows over through Arrow's interface."""


Data: TypeAlias = pd.DataFrame | ArrowTable | str | os.PathLike[str]
Rows: TypeAlias = Data | pd.Series | Mapping[str, Any] | Sequence[Mapping[str, Any]]


def warn_caller(messages: Iterable[str]) -> None:
    """Issue Python warnings that point to the user's own line of code."""
    for message in messages:
        warnings.warn(message, stacklevel=3)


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
    >>> model = credit_bench.load_model("models:/firms@champion")
    >>> model.score("new.csv", reasons=3)
    """

    def __init__(self, stored: StoredModel) -> None:

        self._scorer = Scorer(stored)
        self.name: str = stored.description.name
        self.inputs: list[str] = self._scorer.schema.columns_read

    def score(
        self,
        frame: Rows,
        reasons: int = 0,
        **settings: Any,
    ) -> pd.DataFrame:
        """Score borrowers, and warn of anything in their cells that the model doubts.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.
        reasons : int, default=0
            How many of each borrower's main reasons to add.
        **settings
            The other flags of `credit-bench score`, such as `as_of`, `loss_rate`, `term`, `stage`
            and `scenarios`.

        Returns
        -------
        DataFrame
            `pd`, `decision`, `grade`, any reasons, and `notes`, under the index of `frame`. A model
            of rating grades gives `grade` and one probability per grade. One of loss rates gives
            `loss_rate`, and one of lifetime PDs adds `pd_1` to `pd_N` and has no decision.
            With `loss_rate`, its `attrs` hold the totals that the command prints with `--json`.

        Examples
        --------
        >>> borrower = frame.iloc[0].to_dict() | {"leverage": 0.8}
        >>> model.score(borrower)
        """
        if not settings:
            return answer_rows(self._scorer, frame, reasons)
        from credit_bench.commands.score import Wanted, score_rows

        wanted = Wanted(checked_reasons(reasons), [], load_monitoring(ScoreSettings, settings))
        answers, warned = score_rows(self._scorer, frame, wanted)
        warn_caller(warned)
        return answers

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
        >>> shap.plots.beeswarm(model.shap_values("new.csv"))
        """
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
        Which model to use, what it is worth, and the evidence, in a paragraph.
    recommended : str or None
        The simplest model that is about as good as the leader. None if the run is void, or
        names none.
    void : str or None
        Why none of its models may be used: the best is too good to be true, or none beats chance.
    warnings : list of str
        What may make the result wrong.
    economy : DataFrame
        With `economy=`, what each variable does in each model: `effect` on the log-odds of default
        for a rise by 1, its interval from `low` to `high`, and the `finding`.

    Examples
    --------
    >>> result = credit_bench.run(data="firms.csv", target="default", models=["logit"])
    >>> result.promote()
    """

    def __init__(self, benchmark: Benchmark) -> None:
        self._benchmark = benchmark
        self._models: dict[str, LoadedModel] = {}
        self.run_id: str = benchmark.run_id
        self.verdict: str = benchmark.standings.verdict
        self.recommended: str | None = benchmark.standings.recommended
        self.void: str | None = benchmark.standings.void
        self.warnings: list[str] = benchmark.warnings
        self.leaderboard: pd.DataFrame = pd.DataFrame(plain(benchmark.standings.leaderboard))
        figures = self.leaderboard.filter(regex="^(cv|holdout|train)_|^p_value$").columns
        self.leaderboard[figures] = self.leaderboard[figures].astype(float)
        self.economy: pd.DataFrame = pd.DataFrame(
            {"model": name} | plain(effect)
            for name, result in benchmark.results.items()
            for effect in result.details.economy
        )

    def predictions(self, model: str | None = None) -> pd.DataFrame:
        """Give a model's out-of-fold and holdout predictions.

        Parameters
        ----------
        model : str, optional
            By default the recommended one.

        Returns
        -------
        DataFrame
            `row`, `repeat`, `fold` (-1 for the holdout), `y`, `score`, `pd` and `declined`.

        Examples
        --------
        >>> result.predictions("logit").query("fold == -1")
        """
        result = self._benchmark.results.get(model or self.recommended or "")  # the incumbent too
        if result is None or result.status != "finished":
            result = self._benchmark.results[self._name(model)]
        return result.predictions.copy()

    def score(
        self,
        frame: Rows,
        model: str | None = None,
        reasons: int = 0,
        **settings: Any,
    ) -> pd.DataFrame:
        """Score borrowers, and warn of anything in their cells that the model doubts.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.
        model : str, optional
            By default the recommended one.
        reasons : int, default=0
            How many of each borrower's main reasons to add.
        **settings
            The other flags of `credit-bench score`, such as `as_of`, `loss_rate`, `term`, `stage`
            and `scenarios`.

        Returns
        -------
        DataFrame
            As `LoadedModel.score` gives it.

        Examples
        --------
        >>> result.score("new.csv", reasons=3)
        """
        return self._loaded(model).score(frame, reasons, **settings)

    def shap_values(self, frame: Rows, model: str | None = None) -> "shap.Explanation":
        """Split each borrower's score among the model's variables.

        Parameters
        ----------
        frame : table, Series, dict or path
            The borrowers, with their raw columns.
        model : str, optional
            By default the recommended one.

        Returns
        -------
        shap.Explanation
            As `LoadedModel.shap_values` gives it.

        Examples
        --------
        >>> shap.plots.waterfall(result.shap_values("new.csv")[0])
        """
        return self._loaded(model).shap_values(frame)

    def study(self, model: str | None = None, storage: str | None = None) -> "optuna.Study":
        """Give a model's trials as an Optuna study.

        Parameters
        ----------
        model : str, optional
            By default the recommended one.
        storage : str, optional
            A database to keep the study in, for optuna-dashboard. By default it is in memory.

        Returns
        -------
        optuna.Study
            Trial 0 is the card's defaults. Values are the cross-validated figures that tuning saw.

        Examples
        --------
        >>> optuna.visualization.plot_slice(result.study("lightgbm"))
        """
        from credit_bench.training.optuna_search import study_of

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
        refit: bool = False,
        outcomes_until: str | int | None = None,
        end: str | None = None,
        performance: Data | None = None,
        as_of: str | int | None = None,
    ) -> dict[str, Any]:
        """Register a model. It replaces a champion only if it is clearly better.

        Parameters
        ----------
        model : str, optional
            By default the recommended one.
        name : str, optional
            The registered name; by default the benchmark's.
        data : table or path, optional
            Labelled rows to compare with the champion on.
        force : bool, default=False
            Replace the champion whatever the gate says, and even from a void run.
        horizon : int, optional
            How many periods the label looks ahead, if the benchmarks did not say.
        same_outcome : bool, default=False
            Confirm that both models predict one outcome, under other names.
        refit : bool, default=False
            If it wins, register the same settings fitted on all labelled rows. A benchmark of a
            table in memory needs that table as `data`.
        outcomes_until : str or int, optional
            The last period of `data` whose outcomes are complete.
        end : str, optional
            The column of `data` with each row's last period in view, if the models do not know it.
        performance : table or path, optional
            The payments of the loans in `data`.
        as_of : str or int, optional
            Use `data` as it stood in this period.

        Returns
        -------
        dict
            What `credit-bench promote --json` prints. `alias` tells how the gate decided.

        Examples
        --------
        >>> result.promote(name="retail")["uri"]
        'models:/retail@champion'
        """
        from credit_bench.commands.gate import Terms
        from credit_bench.commands.promote import promote

        until = None if outcomes_until is None else str(outcomes_until)
        reading = {"end": end, "performance": performance, "as_of": as_of}
        terms = Terms(data, horizon, same_outcome, outcomes_until=until, reading=reading)
        document = promote(self.run_id, model, name, force, terms, refit)
        warn_caller(document["warnings"])
        return document

    @cached_property
    def charts(self) -> dict[str, "plotly.graph_objects.Figure"]:
        """Give the report's charts by name, as Plotly figures."""
        return figures_of(sections_of(self._benchmark))

    def report(
        self,
        path: str | os.PathLike[str],
        model: str | None = None,
        notes: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write the validation report.

        Parameters
        ----------
        path : str or path
            An .html page, or an .xlsx workbook of its tables.
        model : str, optional
            The model that it is about, or a version's address. By default the recommended one.
        notes : str or path, optional
            A Markdown file with your own text.

        Examples
        --------
        >>> result.report("report.html")
        """
        from credit_bench.commands.report import write_report

        if model is None and notes is None:
            write_report_of(self._benchmark, [], Path(path))
            return
        notes_file = Path(notes) if notes else None
        document = write_report(self.run_id, Path(path), [], None, model, notes_file)
        warn_caller(document["warnings"])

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
        return for_notebook(short_leaderboard(self._benchmark))

    def _sentences(self) -> list[str]:
        key = short_leaderboard(self._benchmark).words.caption
        warned = [f"Warning: {warning}" for warning in self.warnings]
        economy = filter(None, [economy_of(self._benchmark)])
        return [key, *unfinished(self._benchmark), self.verdict, *economy, *warned]

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        return self._table().to_html(index=False) + paragraphs

    def __repr__(self) -> str:
        """Show the leaderboard, the verdict and any warnings."""
        return "\n".join([self._table().to_string(index=False), *self._sentences()])


class BacktestResult(Mapping[str, Any]):
    """A finished back-test. As a mapping, it holds what `credit-bench backtest --json` prints.

    Attributes
    ----------
    light : str
        green, amber or red, or none if nothing could be tested.
    summary : str
        The causes of the light, in a few sentences.
    advice : str
        keep, recalibrate, redevelop or wait. `result["advice_reason"]` says why.
    periods : DataFrame
        One row per period, with its figures, its light and the cause.
    fairness : DataFrame
        One row per protected group.
    warnings : list of str
        What may make the result wrong.

    Examples
    --------
    >>> result = credit_bench.backtest("later.csv", model="models:/firms@champion")
    >>> result.light, result["overall"]["auc"]
    """

    def __init__(self, found: Backtest) -> None:
        self._found = found
        self._document = found.model_dump()
        self.light: str = found.light
        self.summary: str = found.summary
        self.advice: str = found.advice
        self.warnings: list[str] = found.warnings
        periods = pd.DataFrame(self._document["periods"]).drop(columns=_NESTED, errors="ignore")
        unknown = periods.columns[periods.isna().all()]
        periods = periods.astype(dict.fromkeys(unknown, float))
        first = periods.filter(found.overall.leading)
        self.periods: pd.DataFrame = first.join(periods.drop(columns=first.columns))
        self.fairness: pd.DataFrame = pd.DataFrame(self._document["fairness"])

    @cached_property
    def charts(self) -> dict[str, "plotly.graph_objects.Figure"]:
        """Give the page's charts by name, as Plotly figures."""
        return figures_of(backtest_sections(self._found))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the back-test's page.

        Parameters
        ----------
        path : str or path
            The HTML file to write.

        Examples
        --------
        >>> tested = credit_bench.backtest("later.csv", model="models:/firms@champion")
        >>> tested.report("backtest.html")
        """
        write_page(backtest_page(self._found), Path(path))

    def __getitem__(self, key: str) -> Any:
        """Give one part of the JSON document."""
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        """Go through the document's keys."""
        return iter(self._document)

    def __len__(self) -> int:
        """Count the document's keys."""
        return len(self._document)

    def _table(self) -> pd.DataFrame:
        return for_notebook(pages_of(self._found.outcome).backtest_table(self._found))

    def _repr_html_(self) -> str:
        opening = f"{self.summary} {advice_line(self._found)}"
        return f"<p>{escape(opening)}</p>{self._table().to_html(index=False)}"

    def __repr__(self) -> str:
        """Show the periods, the summary and the advice."""
        return f"{self._table().to_string(index=False)}\n{self.summary}\n{advice_line(self._found)}"


class SuiteResult:
    """Models over many data sets, as `suite` and `compare` return them.

    Attributes
    ----------
    run_id : str or None
        The id of the suite's MLflow run. A comparison has none.
    results : DataFrame
        A row per benchmark, seed and model, as in `results.csv`.
    ranks : DataFrame
        A row per model, the best mean rank first.
    pairs : DataFrame
        Each model against the control.
    verdict : str
        What the tests show, in a paragraph.
    warnings : list of str
        What failed, and what may make the result wrong.

    Examples
    --------
    >>> credit_bench.suite("suite.yaml").pairs
    """

    def __init__(self, study: "Study") -> None:
        self._study = study
        self.run_id: str | None = study.run_id
        self.results: pd.DataFrame = study.results
        self.ranks: pd.DataFrame = pd.DataFrame(plain(study.ranks))
        self.pairs: pd.DataFrame = pd.DataFrame(plain(study.pairs))
        self.verdict: str = study.verdict
        self.warnings: list[str] = study.warnings

    def __repr__(self) -> str:
        """Show the mean ranks and the verdict."""
        from credit_bench.report.study import rank_table

        table = for_notebook(rank_table(self._study))
        return f"{table.to_string(index=False)}\n{self.verdict}"
