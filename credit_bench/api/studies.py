"""Models over many data sets."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from credit_bench.questions import QuestionsError, as_keywords
from credit_bench.records import plain

if TYPE_CHECKING:
    from credit_bench.comparison.across import Study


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
    >>> credit_bench.suite("suite.yaml").pairs  # doctest: +SKIP
    """

    def __init__(self, study: "Study") -> None:
        self.run_id: str | None = study.run_id
        self.results: pd.DataFrame = study.results
        self.ranks: pd.DataFrame = pd.DataFrame(plain(study.ranks))
        self.pairs: pd.DataFrame = pd.DataFrame(plain(study.pairs))
        self.verdict: str = study.verdict
        self.warnings: list[str] = study.warnings

    def __repr__(self) -> str:
        """Show the mean ranks and the verdict."""
        table = self.ranks.drop(columns="values", errors="ignore").round(2)
        return f"{table.to_string(index=False)}\n{self.verdict}"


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
    >>> credit_bench.suite("suite.yaml", out="paper").verdict  # doctest: +SKIP
    """
    from credit_bench.commands.suite import run_suite
    from credit_bench.config.suite import load_suite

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
    >>> credit_bench.compare(["german", "taiwan"], control="logit")  # doctest: +SKIP
    """
    from credit_bench.commands.compare import compared

    try:
        return SuiteResult(compared(list(runs), metric, control, Path(out) if out else None))
    except QuestionsError as error:
        error.also = as_keywords
        raise
