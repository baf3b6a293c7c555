"""The screening table as a page, with each variable's distribution among good and bad borrowers."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.data.dataset import Dataset
from credit_bench.data.findings import Findings
from credit_bench.features.profile import default_rates
from credit_bench.records import Row
from credit_bench.report.blocks import (
    Block,
    Chart,
    Section,
    Table,
    Text,
    Words,
    p_value,
    shown,
    titled,
    words,
)
from credit_bench.report.plots import PALETTE, PERCENT, bars, chart, heatmap, ticks

_HEAD = [
    "Variable",
    "Missing",
    "Outliers",
    "Normal p",
    "AUC",
    "IV",
    "Differs p",
    "Monotone",
    "Closest to",
]
_ORDER_KEY = (
    "The rank correlation is Spearman's with the target, and is positive where higher is riskier. "
    "Differs p is the test of Kruskal and Wallis, which takes the rows as independent."
)
_VIF_KEY = " VIF is the variance inflation; above 10, the other numbers nearly repeat this one."
_MOST_CORRELATED = 30
_KEY = (
    "Outliers lie 3 interquartile ranges past a quartile. Normal p is D'Agostino's test. AUC is "
    "in the variable's better direction: + where higher is riskier, - where lower is. IV is the "
    "information value. Differs p is Mann-Whitney's test, or chi-square for a category. Monotone "
    "is the rank correlation of the default rate with the decile. All rows are used, so choosing "
    "variables from this table flatters a later holdout."
)
_MOST_CHARTS = 60


def screening(table: pd.DataFrame) -> Table:
    """For the page and for the terminal."""
    if "auc" in table:
        head, key, rows = _HEAD, _KEY, _against_defaults(table)
    else:
        head, key = ["Variable", "Missing", "Rank correlation", "Differs p"], _ORDER_KEY
        rows = [
            [
                each.variable,
                shown(each.missing, ".1%"),
                shown(each.rank_correlation, ".2f"),
                p_value(each.difference_p),
            ]
            for each in table.itertuples()
        ]
    for row, inflation in zip(rows, table["vif"], strict=True):
        row.append(">1000" if inflation and inflation > 1000 else shown(inflation, ".1f"))
    return Table(titled("Each variable on its own", key + _VIF_KEY), [*head, "VIF"], rows)


def _against_defaults(table: pd.DataFrame) -> list[list[str]]:
    def cells(each: Any) -> list[str]:
        sign = {"higher is riskier": "+", "lower is riskier": "-"}.get(each.direction, " ")
        if isinstance(each.partner, str):
            partner = f"{each.partner} {each.correlation:.2f}"
        else:
            partner = "n/a"
        figures = [
            shown(each.missing, ".1%"),
            shown(each.outliers, ".1%"),
            p_value(each.normality_p),
            shown(each.auc) + sign,
        ]
        return [
            each.variable,
            *figures,
            shown(each.information_value, ".2f"),
            p_value(each.difference_p),
            shown(each.monotonicity, ".2f"),
            partner,
        ]

    return [cells(each) for each in table.itertuples()]


def profile_sections(
    dataset: Dataset, table: pd.DataFrame, classes: list[Row], correlations: pd.DataFrame
) -> list[Section]:
    sections = [
        Section("Audit", _audit(dataset.findings)),
        Section("Screening", [screening(table)]),
        Section("By class", _by_class(classes)),
        Section("Correlations", _correlations(table, correlations)),
    ]
    if "auc" in table:
        sections += _default_rates(dataset, table)
    return [section for section in sections if section.blocks]


def _audit(findings: Findings) -> list[Block]:
    asked = [Text(question.text(), "warning") for question in findings.questions]
    told = [
        Text(each.message, "warning" if each.level == "warning" else "note")
        for each in findings.items
    ]
    return [*asked, *told]


def _by_class(classes: list[Row]) -> list[Block]:
    figures = ["mean", "sd", "q1", "median", "q3"]
    rows = [
        [
            line["variable"],
            line["class"],
            f"{line['rows']:,}",
            *(shown(line[key], ",.4g") for key in figures),
        ]
        for line in classes
    ]
    head = [
        "Variable",
        "Class",
        "Rows",
        "Mean",
        "Standard deviation",
        "Lower quartile",
        "Median",
        "Upper quartile",
    ]
    return (
        [Table(titled("The numbers in each class"), head, rows, left=2, folded=True)]
        if rows
        else []
    )


def _correlations(table: pd.DataFrame, correlations: pd.DataFrame) -> list[Block]:
    names = [name for name in table["variable"] if name in correlations][:_MOST_CORRELATED]
    if len(names) < 2:
        return []
    said = Words(
        "correlations",
        "Correlations",
        f"Pearson's, of the first {len(names)} numbers of the screening table.",
    )
    drawn = heatmap(said, correlations.loc[names, names].to_numpy(), names, ".2f")
    drawn.traces[0] |= {
        "colorscale": [[0, PALETTE[1]], [0.5, "white"], [1, PALETTE[4]]],
        "zmin": -1,
        "zmax": 1,
    }
    drawn.layout["height"] = 200 + 22 * len(names)
    drawn.width = "full"
    return [drawn]


def _default_rates(dataset: Dataset, table: pd.DataFrame) -> list[Section]:
    charts = [_distribution(dataset, j) for j in table.index[:_MOST_CHARTS]]
    note = Text(
        f"The {len(charts)} most informative variables. Where the two bars differ, the variable "
        "separates the groups.",
        "note",
    )
    rates: list[Block] = [
        Table(
            titled(variable.label),
            ["Level", "Rows", "Defaults", "Default rate"],
            rate_rows(default_rates(variable, values, dataset.y, dataset.weights)),
        )
        for variable, values in zip(dataset.schema.variables, dataset.x.T, strict=True)
        if variable.levels is not None
    ]
    return [Section("Distributions", [note, *charts]), Section("Default rates by category", rates)]


def rate_rows(rates: pd.DataFrame) -> list[list[str]]:
    return [
        [each.level, f"{each.rows:,.0f}", f"{each.defaults:,.0f}", f"{each.default_rate:.1%}"]
        for each in rates.itertuples()
    ]


def _distribution(dataset: Dataset, j: int) -> Chart:
    variable = dataset.schema.variables[j]
    rates = default_rates(variable, dataset.x[:, j], dataset.y, dataset.weights)
    groups = {"Good": rates["rows"] - rates["defaults"], "Default": rates["defaults"]}
    traces = [
        bars(name, counts / np.sum(counts), colour, True)
        for (name, counts), colour in zip(groups.items(), PALETTE, strict=False)
    ]
    said = words(
        "distribution",
        variable=variable.label,
        low=rates["default_rate"].min(),
        high=rates["default_rate"].max(),
    )
    across = ticks(list(rates["level"]), most=18) | {"tickfont": {"size": 10}}
    return chart(said._replace(name=f"variable_{j}"), traces, across, PERCENT, 270, "third")
