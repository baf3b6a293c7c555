"""The screening table of De Laurentis, Maino and Molteni (2010): each variable on its own against the default flag."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from credit_bench.data.audit import level_rates, single_auc
from credit_bench.data.dataset import Dataset
from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_edges, count_bins, information_value
from credit_bench.features.categories import cross_fitted_risk

COLUMNS = [
    "variable",
    "label",
    "type",
    "missing",
    "median",
    "outliers",
    "normality_p",
    "auc",
    "direction",
    "information_value",
    "difference_p",
    "monotonicity",
    "partner",
    "correlation",
]
_MOST_LEVELS, _CORRELATED_ROWS = 20, 50_000


def screen(dataset: Dataset) -> pd.DataFrame:
    """One line per variable, the most informative first."""
    variables = dataset.schema.variables
    lines = [
        {"variable": variable.name, "label": variable.label, "missing": np.isnan(values).mean()}
        | (_number(values, dataset.y) if variable.levels is None else _category(values, dataset.y))
        for variable, values in zip(variables, dataset.x.T, strict=True)
    ]
    numbers = [j for j, variable in enumerate(variables) if variable.levels is None]
    ranks = pd.DataFrame(dataset.x[:: len(dataset.x) // _CORRELATED_ROWS + 1, numbers], columns=numbers).rank()
    for j, row in ranks.corr(min_periods=3).iterrows():
        if len(others := row.drop(j).dropna()):
            lines[j] |= {"partner": variables[(partner := others.abs().idxmax())].name, "correlation": others[partner]}
    return pd.DataFrame(lines, columns=COLUMNS).sort_values("information_value", ascending=False, kind="stable")


def _number(values: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    known, flags = values[~np.isnan(values)], y[~np.isnan(values)]
    if len(np.unique(known)) < 2 or flags.min() == flags.max():
        return {"type": "number", "information_value": _information(np.isnan(values), y)}
    bins, area = count_bins(values, y, bin_edges(known, 10)), single_auc(known, flags)
    low, median, high = np.quantile(known, [0.25, 0.5, 0.75])
    rates = bins.defaults[:-1] / bins.rows[:-1]
    return {
        "type": "number",
        "median": median,
        "outliers": np.mean((known < low - 3 * (high - low)) | (known > high + 3 * (high - low)))
        if high > low
        else np.nan,
        "normality_p": stats.normaltest(known).pvalue if len(known) >= 20 else np.nan,
        "auc": max(area, 1 - area),
        "direction": "higher is riskier" if area >= 0.5 else "lower is riskier",
        "information_value": information_value(bins.rows, bins.defaults),
        "difference_p": stats.mannwhitneyu(known[flags == 1], known[flags == 0]).pvalue,
        "monotonicity": stats.spearmanr(np.arange(len(rates)), rates).statistic
        if len(rates) > 2 and np.ptp(rates)
        else np.nan,
    }


def _information(group: np.ndarray, y: np.ndarray) -> float:
    return information_value(np.bincount(group), np.bincount(group, y))


def _pooled_levels(values: np.ndarray) -> np.ndarray:
    """Past the commonest levels, the rest share -1, so that a table of them stays short."""
    common = pd.Series(values).value_counts().index[:_MOST_LEVELS]
    return np.where(np.isin(values, common) | np.isnan(values), values, -1)


def _level_groups(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each level on its own, or many levels in bands of risk.

    A row's band comes from other rows' labels. With its own label in it, small levels would look informative.
    """
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < _MOST_LEVELS:
        return level
    risk = cross_fitted_risk(values, y, np.random.default_rng(0).permutation(len(y)))
    return pd.factorize(np.searchsorted(bin_edges(risk, 10), risk))[0]


def _category(values: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    group = _level_groups(values, y)
    return {
        "type": "category",
        "auc": single_auc(level_rates(values, y), y),
        "information_value": _information(group, y),
        "difference_p": stats.chi2_contingency(pd.crosstab(_testable_levels(values, y), y)).pvalue,
    }


def _testable_levels(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Among many levels, those that expect under one default are pooled, as the chi-square test needs."""
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < _MOST_LEVELS:
        return level
    expected = np.bincount(level) * min(y.mean(), 1 - y.mean())
    return np.where(expected[level] >= 1, level, -1)


def default_rates(variable: Variable, values: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Per level of a category, or per decile of a number."""
    if variable.levels is None:
        edges = bin_edges(values[~np.isnan(values)], 10)
        bins = count_bins(values, y, edges)
        names = [
            *(f"≤ {variable.show(edge)}" for edge in edges),
            f"> {variable.show(edges[-1])}" if len(edges) else "any",
            "missing",
        ]
        table = pd.DataFrame({"level": names, "rows": bins.rows, "defaults": bins.defaults.astype(int)}).query(
            "rows > 0"
        )
    else:
        groups = pd.Series(y).groupby(_pooled_levels(values), dropna=False).agg(rows="size", defaults="sum")
        table = groups.assign(level=["(others)" if level == -1 else variable.show(level) for level in groups.index])
    return table.assign(variable=variable.name, default_rate=table["defaults"] / table["rows"])[
        ["variable", "level", "rows", "defaults", "default_rate"]
    ]
