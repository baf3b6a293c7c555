"""The screening table of De Laurentis, Maino and Molteni (2010): each variable on its own against
the default flag.
"""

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
_MOST_LEVELS = 20
_CORRELATED_ROWS = 50_000
_DECILES = 10
_FENCE = 3  # interquartile ranges past a quartile
_FEWEST_FOR_NORMALITY = 20  # rows, as D'Agostino's test needs


def screen(dataset: Dataset) -> pd.DataFrame:
    """One line per variable, the most informative first."""
    variables = dataset.schema.variables
    lines = []
    for variable, values in zip(variables, dataset.x.T, strict=True):
        describe = _number if variable.levels is None else _category
        line = {
            "variable": variable.name,
            "label": variable.label,
            "missing": np.isnan(values).mean(),
        }
        lines.append(line | describe(values, dataset.y))
    numbers = [j for j, variable in enumerate(variables) if variable.levels is None]
    sample = dataset.x[:: len(dataset.x) // _CORRELATED_ROWS + 1, numbers]
    correlations = pd.DataFrame(sample, columns=numbers).rank().corr(min_periods=3)
    for j, row in correlations.iterrows():
        others = row.drop(j).dropna()
        if len(others):
            partner = others.abs().idxmax()
            lines[j] |= {"partner": variables[partner].name, "correlation": others[partner]}
    return pd.DataFrame(lines, columns=COLUMNS).sort_values(
        "information_value", ascending=False, kind="stable"
    )


def _number(values: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    is_blank = np.isnan(values)
    known = values[~is_blank]
    flags = y[~is_blank]
    if len(np.unique(known)) < 2 or flags.min() == flags.max():
        return {"type": "number", "information_value": _information(is_blank, y)}
    bins = count_bins(values, y, bin_edges(known, _DECILES))
    area = single_auc(known, flags)
    low, median, high = np.quantile(known, [0.25, 0.5, 0.75])
    line = {
        "type": "number",
        "median": median,
        "auc": max(area, 1 - area),
        "direction": "higher is riskier" if area >= 0.5 else "lower is riskier",
        "information_value": information_value(bins.rows, bins.defaults),
        "difference_p": stats.mannwhitneyu(known[flags == 1], known[flags == 0]).pvalue,
    }
    if high > low:
        reach = _FENCE * (high - low)
        line["outliers"] = np.mean((known < low - reach) | (known > high + reach))
    if len(known) >= _FEWEST_FOR_NORMALITY:
        line["normality_p"] = stats.normaltest(known).pvalue
    rates = bins.defaults[:-1] / bins.rows[:-1]
    if len(rates) > 2 and np.ptp(rates):
        line["monotonicity"] = stats.spearmanr(np.arange(len(rates)), rates).statistic
    return line


def _information(group: np.ndarray, y: np.ndarray) -> float:
    return information_value(np.bincount(group), np.bincount(group, y))


def _pooled_levels(values: np.ndarray) -> np.ndarray:
    """Past the commonest levels, the rest share -1, so that a table of them stays short."""
    common = pd.Series(values).value_counts().index[:_MOST_LEVELS]
    return np.where(np.isin(values, common) | np.isnan(values), values, -1)


def _level_groups(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each level on its own, or many levels in bands of risk.

    A row's band comes from other rows' labels. With its own label in it, small levels would look
    informative.
    """
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < _MOST_LEVELS:
        return level
    risk = cross_fitted_risk(values, y, np.random.default_rng(0).permutation(len(y)))
    return pd.factorize(np.searchsorted(bin_edges(risk, _DECILES), risk))[0]


def _category(values: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    group = _level_groups(values, y)
    return {
        "type": "category",
        "auc": single_auc(level_rates(values, y), y),
        "information_value": _information(group, y),
        "difference_p": stats.chi2_contingency(pd.crosstab(_testable_levels(values, y), y)).pvalue,
    }


def _testable_levels(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Among many levels, those that expect under one default are pooled, as the chi-square test
    needs.
    """
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < _MOST_LEVELS:
        return level
    expected = np.bincount(level) * min(y.mean(), 1 - y.mean())
    return np.where(expected[level] >= 1, level, -1)


def default_rates(variable: Variable, values: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Per level of a category, or per decile of a number."""
    if variable.levels is None:
        edges = bin_edges(values[~np.isnan(values)], _DECILES)
        bins = count_bins(values, y, edges)
        names = [f"≤ {variable.show(edge)}" for edge in edges]
        names.append(f"> {variable.show(edges[-1])}" if len(edges) else "any")
        names.append("missing")
        table = pd.DataFrame(
            {"level": names, "rows": bins.rows, "defaults": bins.defaults.astype(int)}
        )
        table = table[table["rows"] > 0]
    else:
        groups = (
            pd.Series(y)
            .groupby(_pooled_levels(values), dropna=False)
            .agg(rows="size", defaults="sum")
        )
        table = groups.assign(
            level=["(others)" if level == -1 else variable.show(level) for level in groups.index]
        )
    table = table.assign(variable=variable.name, default_rate=table["defaults"] / table["rows"])
    return table[["variable", "level", "rows", "defaults", "default_rate"]]
