"""`credit_bench.run`, and the result that it returns."""

import os
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from credit_bench.config.loading import experiment_or_demo
from credit_bench.data.frames import is_table
from credit_bench.engine.launch import launch
from credit_bench.errors import InputError, RunError

if TYPE_CHECKING:
    from credit_bench.validation.benchmark import Benchmark


class BenchmarkResult:
    """A finished benchmark. In a notebook it shows as its leaderboard."""

    def __init__(self, benchmark: "Benchmark") -> None:
        self._benchmark = benchmark
        self.run_id: str = benchmark.run_id
        self.verdict: str = benchmark.standings["verdict"]
        self.recommended: str | None = benchmark.standings.get("recommended")
        self.warnings: list[str] = benchmark.warnings
        self.leaderboard = pd.DataFrame(benchmark.standings["leaderboard"])
        figures = self.leaderboard.filter(regex="^(cv|holdout)_|^p_value$").columns
        self.leaderboard[figures] = self.leaderboard[figures].astype(float)

    def predictions(self, model: str | None = None) -> pd.DataFrame:
        """A model's out-of-fold and holdout predictions; by default the winner's."""
        known = model in self._benchmark.results and self._benchmark.results[model].status == "finished"
        return self._benchmark.results[
            model if model and known else self._benchmark.line_of(model)["model"]
        ].predictions.copy()

    def score(self, frame: Any, model: str | None = None, reasons: int = 0) -> pd.DataFrame:
        """Scores a table, a Series, a dict or a file with one of the models; by default the winner."""
        from credit_bench.explain.answers import answer_rows
        from credit_bench.validation.scorer import Scorer

        stored = self._benchmark.results[self._benchmark.line_of(model)["model"]].model
        assert stored
        return answer_rows(Scorer(stored), frame, reasons)

    @cached_property
    def charts(self) -> dict[str, Any]:
        """The report's charts by name, as Plotly figures."""
        from credit_bench.report.page import figures_of

        return figures_of(self._benchmark)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes the validation report as one HTML file."""
        from credit_bench.report.page import render, write_page

        write_page(render(self._benchmark), Path(path))

    def _table(self) -> pd.DataFrame:
        outcome = self._benchmark.outcome
        figures = [f"cv_{outcome.metric}", *(f"holdout_{key}" for key in outcome.headline)]
        return self.leaderboard.reindex(columns=["model", "status", "tied", *figures]).round(4)

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings)
        return f"<p>{escape(self.verdict)}</p>{self._table().to_html(index=False, na_rep='n/a')}{warnings}"

    def __repr__(self) -> str:
        return f"{self._table().to_string(index=False, na_rep='n/a')}\n{self.verdict}"


def run(
    experiment: str | os.PathLike[str] | None = None,
    *,
    data: Any = None,
    resume: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> BenchmarkResult:
    """Runs a benchmark and logs it to MLflow. With no experiment file and no data, it is the simulated demo.

    `settings` override the experiment file. They are its top-level keys (`models`, `seed`, `validation={...}`)
    and the keys of its `data` and `tuning` sections (`target`, `group`, `trials`).
    """
    if is_table(experiment) or not (is_table(data) or isinstance(data, str | os.PathLike | None)):
        raise InputError("Give the table as data=: a file's path, or a pandas, Polars or Arrow table.")
    frame = data if is_table(data) else None
    loaded = experiment_or_demo(Path(experiment) if experiment else None, data, settings)
    benchmark = launch(loaded, frame, resume, quiet)
    if not benchmark.ranked:
        reasons = "; ".join(f"{name}: {result.reason}" for name, result in benchmark.results.items())
        raise RunError(f"No model finished. {reasons}")
    return BenchmarkResult(benchmark)
