"""Shows a profile: each variable's own figures, and its spread among good and bad borrowers."""

from collections.abc import Iterable

import pandas as pd

from credit_bench.data.dataset import Dataset
from credit_bench.data.vintages import ALL, Roll, Vintage
from credit_bench.features.profile import default_rates
from credit_bench.judging.measures import P_VALUE
from credit_bench.records import Row, plain
from credit_bench.report import plots
from credit_bench.report.blocks import (
    COUNT,
    Block,
    Chart,
    Column,
    Section,
    Table,
    Text,
    as_warnings,
    titled,
    without_tips,
    words,
)
from credit_bench.report.plots import INK, PALETTE, PERCENT, Spec

_MOST_CORRELATED = 30
_MOST_STEPS = 9  # in the table of vintages
_MISSING = Column("Missing", ".1%", "missing")
_DIFFERS = Column("Differs\np", P_VALUE, "difference_p")
_AGAINST_DEFAULTS = [
    _MISSING,
    Column("Outliers", ".1%", "outliers"),
    Column("Normal\np", P_VALUE, "normality_p"),
    Column("AUC", ".3f", "auc"),
    Column("", key="sign", blank=""),
    Column("IV", ".2f", "information_value"),
    _DIFFERS,
    Column("Monotone", ".2f", "monotonicity"),
    Column("Closest to", key="partner"),
    Column("Rank\ncorr.", ".2f", "correlation", blank=""),
]
_AGAINST_AN_ORDER = [_MISSING, Column("Rank correlation", ".2f", "rank_correlation"), _DIFFERS]
_SIGNS = {"higher is riskier": "+", "lower is riskier": "-"}
_BY_CLASS = [
    Column("Variable", key="variable"),
    Column("Class", key="class"),
    Column("Rows", COUNT, "rows"),
    Column("Mean", ",.4g", "mean"),
    Column("Standard deviation", ",.4g", "sd"),
    Column("Lower quartile", ",.4g", "q1"),
    Column("Median", ",.4g", "median"),
    Column("Upper quartile", ",.4g", "q3"),
]
_ORDER_KEY = (
    "The rank correlation is Spearman's with the target, and is positive where higher is riskier. "
    "Differs p is the test of Kruskal and Wallis, which takes the rows as independent."
)
_VIF_KEY = " VIF is the variance inflation; above 10, the other numbers nearly repeat this one."
_KEY = (
    "Outliers lie 3 interquartile ranges past a quartile. Normal p is D'Agostino's test. AUC is "
    "in the variable's better direction: + where higher is riskier, - where lower is. IV is the "
    "information value. Differs p is Mann-Whitney's test, or chi-square for a category. Monotone "
    "is the rank correlation of the default rate with the decile. Rank corr. is Spearman's "
    "correlation with the closest variable. All rows are used, so choosing variables from this "
    "table flatters a later holdout."
)


def screening(variables: list[Row]) -> Table:
    """Gives each variable's own figures, for the page and for the terminal."""
    columns, key = _AGAINST_AN_ORDER, _ORDER_KEY
    if "auc" in variables[0]:
        columns, key = _AGAINST_DEFAULTS, _KEY
    rows: list[Row] = [each | {"sign": _SIGNS.get(each.get("direction", ""))} for each in variables]
    for row in rows:
        if (row["vif"] or 0) > 1000:
            row["vif"] = ">1000"
    columns = [Column("Variable", key="variable"), *columns, Column("VIF", ".1f", "vif")]
    return Table(titled("Each variable on its own", key + _VIF_KEY), columns, rows)


def profile_sections(
    dataset: Dataset, table: pd.DataFrame, classes: list[Row], correlations: pd.DataFrame
) -> list[Section]:
    """Builds the page's sections. `table` has a row for each variable."""
    audit = as_warnings(f"A run will ask: {each.message}" for each in dataset.findings.questions)
    for finding in dataset.findings.items:
        style = "warning" if finding.level == "warning" else "note"
        audit.append(Text(without_tips(finding.message), style))
    by_class = Table(titled("The numbers in each class"), _BY_CLASS, classes, folded=True)
    sections = [
        Section("Audit", audit),
        Section("Screening", [screening(plain(table.to_dict("records")))]),
        Section("By class", [by_class] if classes else []),
        Section("Correlations", _correlations(table, correlations)),
    ]
    if "auc" in table:
        sections += _default_rates(dataset, table)
    return sections


def loan_tables(vintages: list[Vintage], rolls: list[Roll]) -> list[Table]:
    """Gives the vintage curves at some of their steps, and the roll rates, if there are any."""
    tables = []
    if longest := max((len(each.default_rates) for each in vintages), default=0):
        stride = next(each for each in (1, 3, 6, 12, 24) if longest <= each * _MOST_STEPS)
        columns = [Column("Vintage", key="vintage"), Column("Loans", COUNT, "loans")]
        steps = dict.fromkeys([1, *range(stride, longest + 1, stride)])
        columns += [Column(str(step), ".1%", blank="") for step in steps]
        rows = [
            dict(each) | {str(step): rate for step, rate in enumerate(each.default_rates, 1)}
            for each in vintages
        ]
        tables.append(Table(words("vintage_table"), columns, rows))
    if rolls:
        columns = [Column("Arrears", key="bucket"), Column("Rows", COUNT, "rows")]
        columns += [Column(bucket, ".1%") for bucket in rolls[0].to]
        columns.append(Column("Cured\nlater", ".1%", "cured", blank=""))
        tables.append(Table(words("roll_rates"), columns, [dict(each) | each.to for each in rolls]))
    return tables


def loan_sections(vintages: list[Vintage], rolls: list[Roll]) -> list[Section]:
    """Shows what became of the loans, where a label is built from that."""
    traces = []
    for number, each in enumerate(vintages):
        colour = PALETTE[number] if number < len(PALETTE) else plots.spare_colour(number)
        steps = range(1, len(each.default_rates) + 1)
        colour = INK if each.vintage == ALL else colour
        traces.append(plots.line(each.vintage, steps, each.default_rates, colour))
    blocks: list[Block] = [*loan_tables(vintages, rolls)]
    if blocks:
        across = plots.whole_numbers(max(len(each.default_rates) for each in vintages))
        up = PERCENT | plots.FROM_ZERO
        blocks.insert(0, plots.chart(words("vintage_curves"), traces, across, up, "full"))
    return [Section("Vintages and arrears" if rolls else "Vintages", blocks)]


def _correlations(table: pd.DataFrame, correlations: pd.DataFrame) -> list[Block]:
    names = [name for name in table["variable"] if name in correlations][:_MOST_CORRELATED]
    if len(names) < 2:
        return []
    said = words("correlations", count=len(names))
    values = correlations.loc[names, names].to_numpy()
    colours = [[0, PALETTE[1]], [0.5, "white"], [1, PALETTE[4]]]
    scale: Spec = {"colorscale": colours, "zmin": -1, "zmax": 1}
    return [plots.heatmap(said, values, names, ".2f", width="full", **scale)]


def _default_rates(dataset: Dataset, table: pd.DataFrame) -> list[Section]:
    charts = [_distribution(dataset, j) for j in table.index[: plots.MOST_CHARTS]]
    note = (
        f"The {len(charts)} most informative variables. Where the two bars differ, the variable "
        "separates the groups."
    )
    tables: list[Block] = []
    for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True):
        if variable.levels is not None:
            rates = default_rates(variable, values, dataset.y, dataset.weights)
            tables.append(rate_table(variable.label, rates.to_dict("records")))
    distributions = Section("Distributions", [Text(note, "note"), *charts])
    return [distributions, Section("Default rates by category", tables)]


def rate_table(name: str, levels: Iterable[Row]) -> Table:
    """Gives the default rate of each level of a category."""
    counts = [Column("Rows", COUNT, "rows"), Column("Defaults", COUNT, "defaults")]
    columns = [Column("Level", key="level"), *counts, Column("Default rate", ".1%", "default_rate")]
    return Table(titled(name), columns, levels)


def _distribution(dataset: Dataset, j: int) -> Chart:
    variable = dataset.schema.variables[j]
    rates = default_rates(variable, dataset.x[:, j], dataset.y, dataset.weights)
    groups = {"Good": rates["rows"] - rates["defaults"], "Default": rates["defaults"]}
    traces = [
        plots.bars(name, counts / counts.sum(), colour, upright=True)
        for (name, counts), colour in zip(groups.items(), PALETTE, strict=False)
    ]
    low, high = rates["default_rate"].agg(["min", "max"])
    said = words("distribution", variable=variable.label, low=low, high=high)
    across = plots.ticks(rates["level"], small=True)
    return plots.chart(said._replace(name=f"variable_{j}"), traces, across, PERCENT, "third")
