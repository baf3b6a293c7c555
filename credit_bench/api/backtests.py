"""Back-test a model in use, or a column of PDs."""

import os
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from credit_bench.api.tables import Data
from credit_bench.config.kinds import part_of
from credit_bench.config.loading import load_backtest
from credit_bench.monitoring.advice import advice_line

if TYPE_CHECKING:
    import plotly.graph_objects

    from credit_bench.monitoring.results import Backtest

_NESTED = ["lights", "grades", "variables", "migration", "confusion"]
_FIRST = ["period", "rows", "defaults", "mean_pd", "auc", "auc_p", "jeffreys_p", "psi", "light"]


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
    >>> result = credit_bench.backtest("2024.csv", model="models:/firms@champion")  # doctest: +SKIP
    >>> result.light, result["overall"]["auc"]  # doctest: +SKIP
    """

    def __init__(self, found: "Backtest") -> None:
        self._found = found
        self._document = found.model_dump()
        self.light: str = found.light
        self.summary: str = found.summary
        self.advice: str = found.advice
        self.warnings: list[str] = found.warnings
        periods = pd.DataFrame(self._document["periods"]).drop(columns=_NESTED, errors="ignore")
        unknown = periods.columns[periods.isna().all()]
        periods = periods.astype(dict.fromkeys(unknown, float))
        first = periods.filter(_FIRST)
        self.periods: pd.DataFrame = first.join(periods.drop(columns=first.columns))
        self.fairness: pd.DataFrame = pd.DataFrame(self._document["fairness"])

    @cached_property
    def charts(self) -> dict[str, "plotly.graph_objects.Figure"]:
        """The page's charts by name, as Plotly figures."""
        from credit_bench.report.backtest import backtest_sections
        from credit_bench.report.page import figures_of

        return figures_of(backtest_sections(self._found))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the back-test's page.

        Parameters
        ----------
        path : str or path
            The HTML file to write.

        Examples
        --------
        >>> result.report("backtest.html")  # doctest: +SKIP
        """
        from credit_bench.report.backtest import backtest_page
        from credit_bench.report.page import write_page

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
        table = part_of(self._found.outcome, "backtest").short_table(self._found)
        return pd.DataFrame(table.rows, columns=[name.replace("\n", " ") for name in table.head])

    def _repr_html_(self) -> str:
        told = f"{self.summary} {advice_line(self._found)}"
        return f"<p>{escape(told)}</p>{self._table().to_html(index=False)}"

    def __repr__(self) -> str:
        """Show the periods, the summary and the advice."""
        return f"{self._table().to_string(index=False)}\n{self.summary}\n{advice_line(self._found)}"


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
    >>> credit_bench.backtest(frame, pd="pd", target="default", time="year")  # doctest: +SKIP
    """
    from credit_bench.commands.backtest import backtest_file

    loaded = load_backtest(settings | {"model": model, "pd": pd})
    found = backtest_file(frame, baseline, loaded, Path(out) if out else None)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return BacktestResult(found)
