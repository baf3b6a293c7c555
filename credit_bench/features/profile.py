"""Describes each variable on its own, by class of the target, and beside the others.

The screening table is that of De Laurentis, Maino and Molteni (2010).
"""

import numpy as np
import pandas as pd
from scipy import stats

from credit_bench.data.dataset import Dataset
from credit_bench.data.leaks import level_rates, single_auc
from credit_bench.data.schema import Variable
from credit_bench.features.binning import (
    DECILES,
    bin_edges,
    bin_numbers,
    count_bins,
    information_value,
)
from credit_bench.features.encoders import cross_fitted_risk
from credit_bench.metrics.weighting import (
    Weights,
    effective_rows,
    in_rare_rows,
    mean,
    of_rows,
    or_ones,
    plain_sample,
    quantiles,
)
from credit_bench.records import Row

_OPENING = ["variable", "label", "type", "missing"]  # the columns of both screening tables
_COLUMNS = [
    *_OPENING,
    *("median", "outliers", "normality_p", "auc", "direction", "information_value"),
    *("difference_p", "monotonicity", "partner", "correlation"),
]
_MOST_LEVELS = 20
_CORRELATED_ROWS = 50_000

_FENCE = 3  # interquartile ranges past a quartile
_FEWEST_FOR_NORMALITY = 20  # rows, as D'Agostino's test needs


def screen(dataset: Dataset) -> pd.DataFrame:
    """Returns one line per variable for a default flag, the most informative first."""
    correlations = _numbers(dataset).rank().corr(min_periods=3)
    lines = []
    for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True):
        line = _opening(variable, values, dataset.weights)
        if variable.levels is None:
            line |= _number(variable, values, dataset.y, dataset.weights)
            others = correlations.loc[variable.name].drop(variable.name).dropna()
            if len(others):
                partner = others.abs().idxmax()
                line |= {"partner": partner, "correlation": others[partner]}
        else:
            line |= _category(values, dataset.y, dataset.weights)
        lines.append(line)
    table = pd.DataFrame(lines, columns=_COLUMNS)
    return table.sort_values("information_value", ascending=False, kind="stable")


def _opening(variable: Variable, values: np.ndarray, weights: Weights) -> Row:
    kind = "number" if variable.levels is None else "category"
    cells = variable.name, variable.label, kind, mean(np.isnan(values), weights)
    return dict(zip(_OPENING, cells, strict=True))


def _numbers(dataset: Dataset) -> pd.DataFrame:
    """Returns the numbers of representative rows, with blanks in place of special codes."""
    sample = dataset.x[_representative_rows(dataset)]
    columns = zip(dataset.schema.variables, sample.T, strict=True)
    return pd.DataFrame(
        {each.name: each.measured(values) for each, values in columns if each.levels is None}
    )


def _representative_rows(dataset: Dataset) -> np.ndarray:
    rows = np.arange(len(dataset.x))
    if dataset.weights is None:
        return rows[:: len(rows) // _CORRELATED_ROWS + 1]
    return quantiles(rows, (np.arange(_CORRELATED_ROWS) + 0.5) / _CORRELATED_ROWS, dataset.weights)


def _number(variable: Variable, values: np.ndarray, y: np.ndarray, weights: Weights) -> Row:
    is_blank = np.isnan(variable.measured(values))
    known = values[~is_blank]
    flags = y[~is_blank]
    of_known = of_rows(weights, ~is_blank)
    if len(np.unique(known)) < 2 or flags.min() == flags.max():
        state = bin_numbers(values, np.empty(0), variable.special)
        return {"information_value": _information(state, y, weights)}
    bins = count_bins(values, y, bin_edges(known, DECILES, of_known), weights, variable.special)
    area = single_auc(known, flags, of_known)
    low, median, high = quantiles(known, [0.25, 0.5, 0.75], of_known)
    goods, bads = (plain_sample(known[flags == k], of_rows(of_known, flags == k)) for k in (0, 1))
    line = {
        "median": median,
        "auc": max(area, 1 - area),
        "direction": "higher is riskier" if area >= 0.5 else "lower is riskier",
        "information_value": information_value(bins.rows, bins.defaults),
        "difference_p": stats.mannwhitneyu(bads, goods).pvalue,
    }
    if high > low:
        reach = _FENCE * (high - low)
        line["outliers"] = mean((known < low - reach) | (known > high + reach), of_known)
    sample = plain_sample(known, of_known)
    if len(sample) >= _FEWEST_FOR_NORMALITY:
        line["normality_p"] = stats.normaltest(sample).pvalue
    rates = bins.defaults[: len(bins.edges) + 1] / bins.rows[: len(bins.edges) + 1]
    if len(rates) > 2 and np.ptp(rates):
        line["monotonicity"] = stats.spearmanr(np.arange(len(rates)), rates).statistic
    return line


def _information(group: np.ndarray, y: np.ndarray, weights: Weights) -> float:
    counts = or_ones(in_rare_rows(weights, y), len(y))
    return information_value(np.bincount(group, counts), np.bincount(group, counts * y))


def _level_groups(values: np.ndarray, y: np.ndarray, weights: Weights) -> np.ndarray:
    """Puts each level into a group of its own, or many levels into bands of risk.

    A row's band comes from other rows' labels. With its own label in it, small levels would look
    informative.
    """
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < _MOST_LEVELS:
        return level
    risk = cross_fitted_risk(values, y, np.random.default_rng(0).permutation(len(y)), weights)
    return pd.factorize(np.searchsorted(bin_edges(risk, DECILES, weights), risk))[0]


def _category(values: np.ndarray, y: np.ndarray, weights: Weights) -> Row:
    level = pd.factorize(_testable_levels(values, y))[0]
    counts = or_ones(weights, len(y))
    table = []
    for of_class in (counts * (y == 0), counts * y):  # each class counts as its effective rows
        table.append(np.bincount(level, of_class) * effective_rows(of_class) / of_class.sum())
    return {
        "auc": single_auc(level_rates(values, y, weights), y, weights),
        "information_value": _information(_level_groups(values, y, weights), y, weights),
        "difference_p": stats.chi2_contingency(table).pvalue,
    }


def _testable_levels(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Pools those of many levels that expect under one default, as the chi-square test needs."""
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < _MOST_LEVELS:
        return level
    expected = np.bincount(level) * min(y.mean(), 1 - y.mean())
    return np.where(expected[level] >= 1, level, -1)


def default_rates(
    variable: Variable, values: np.ndarray, y: np.ndarray, weights: Weights = None
) -> pd.DataFrame:
    """Returns the default rate per level of a category, or per decile of a number.

    Weighted rows count as their borrowers.
    """
    counts = pd.DataFrame({"rows": 1, "defaults": y})
    if weights is not None:
        counts = counts.mul(weights, axis=0)
    if variable.levels is None:
        known = ~np.isnan(variable.measured(values))
        edges = bin_edges(values[known], DECILES, of_rows(weights, known))
        names = [f"≤ {variable.show(edge)}" for edge in edges]
        names.append(f"> {variable.show(edges[-1])}" if len(edges) else "any")
        names += [*map(variable.show, variable.special), "missing"]
        table = counts.groupby(bin_numbers(values, edges, variable.special)).sum()
        table["level"] = [names[number] for number in table.index]
    else:
        # Past the commonest levels, the rest share -1, so that the table stays short.
        common = pd.Series(values).value_counts().index[:_MOST_LEVELS]
        pooled = np.where(np.isin(values, common) | np.isnan(values), values, -1)
        table = counts.groupby(pooled, dropna=False).sum()
        table["level"] = ["(others)" if at == -1 else variable.show(at) for at in table.index]
    table = table.assign(variable=variable.name, default_rate=table["defaults"] / table["rows"])
    return table[["variable", "level", "rows", "defaults", "default_rate"]]


def by_class(dataset: Dataset, bands: np.ndarray, names: list[str]) -> list[Row]:
    """Gives one line per number and class. Special codes are no amounts, and are left out."""
    lines = []
    for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True):
        if variable.levels is not None:
            continue
        is_known = ~np.isnan(variable.measured(values))
        for band, name in enumerate(names):
            wanted = is_known & (bands == band)
            if wanted.any():
                figures = _spread(values[wanted], of_rows(dataset.weights, wanted))
                lines.append({"variable": variable.name, "class": name} | figures)
    return lines


def _spread(values: np.ndarray, weights: Weights) -> Row:
    centre = mean(values, weights)
    rows = len(values)
    variance = mean((values - centre) ** 2, weights) * rows / (rows - 1) if rows > 1 else np.nan
    quartiles = quantiles(values, [0.25, 0.5, 0.75], weights)
    line = {"rows": rows, "mean": centre, "sd": np.sqrt(variance)}
    return line | dict(zip(["q1", "median", "q3"], quartiles, strict=True))


def correlations(dataset: Dataset) -> tuple[pd.DataFrame, pd.Series]:
    """Gives Pearson's correlations of the numbers, and each one's variance inflation."""
    numbers = _numbers(dataset)
    # With blanks at the median, as a linear model sees them. Pairwise figures have no inverse.
    filled = numbers.fillna(numbers.median()).loc[:, numbers.nunique() > 1]
    if filled.empty:
        return numbers.corr(), pd.Series(dtype=float)
    spreads, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(filled, rowvar=False)))
    inflation = directions**2 @ (1 / np.maximum(spreads, np.finfo(float).eps))
    return numbers.corr(min_periods=3), pd.Series(inflation, filled.columns)


def screen_by_order(dataset: Dataset, bands: np.ndarray) -> pd.DataFrame:
    """Returns one line per variable for a target that is no flag, the most closely tied first."""
    rows = _representative_rows(dataset)
    lines = []
    for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True):
        line = _opening(variable, values, dataset.weights)
        values = variable.measured(values)
        pairs = pd.DataFrame({"value": values[rows], "y": dataset.y[rows]}).dropna()
        if variable.levels is None and pairs.nunique().min() > 1:
            line["rank_correlation"] = stats.spearmanr(pairs["value"], pairs["y"]).statistic
        tested, groups = (values, bands) if variable.levels is None else (dataset.y, values)
        lines.append(line | {"difference_p": _kruskal_p(tested, groups, dataset.weights)})
    columns = [*_OPENING, "rank_correlation", "difference_p"]
    return pd.DataFrame(lines, columns=columns).sort_values("difference_p", kind="stable")


def _kruskal_p(values: np.ndarray, groups: np.ndarray, weights: Weights) -> float:
    known = np.flatnonzero(~np.isnan(values))
    members = pd.Series(known).groupby(groups[known])
    samples = [plain_sample(values[at], of_rows(weights, at.to_numpy())) for _, at in members]
    if len(samples) < 2 or len(np.unique(values[known])) < 2:
        return np.nan
    return float(stats.kruskal(*samples).pvalue)
