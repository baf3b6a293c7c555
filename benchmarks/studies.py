"""Rewrites the tables of docs/studies.md from the latest run of each study in the MLflow store.

Tables named as arguments, such as `kanmaz`, are rewritten alone.
"""

import re
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from credit_bench.comparison.across import compare
from credit_bench.comparison.benchmark import Benchmark
from credit_bench.tracking.reader import Reader

PAGE = Path(__file__).parents[1] / "docs/studies.md"
SAMPLERS = ["", "_undersample", "_oversample", "_smote", "_robrose"]


@cache
def study(name: str) -> Benchmark:
    reader = Reader()
    benchmark = reader.benchmark(name)
    reader.load_results(benchmark)
    return benchmark


def figure(name: str, model: str, key: str) -> str:
    figures = study(name).line_of(model).figures
    metric = study(name).outcome.metrics[key.split("_", 1)[1]]
    estimate, low, high = (metric.show(figures[key + end]) for end in ("", "_low", "_high"))
    return f"{estimate} ({low} to {high})"


def tie(name: str, model: str) -> str:
    line = study(name).line_of(model)
    if line.rank == 1:
        return "leader"
    return "tied" if line.tied else "worse"


def table(head: list[str], rows: Iterable[list[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [head, ["---"] * len(head), *rows]
    )


def standings(name: str, columns: dict[str, str]) -> str:
    models = [line.model for line in study(name).ranked]
    return table(
        ["Model", *columns, "By CV"],
        (
            [model, *(figure(name, model, key) for key in columns.values()), tie(name, model)]
            for model in models
        ),
    )


def crosato() -> str:
    def grid(key: str, title: str) -> str:
        models = ["logit", "probit", "bgeva", "xgboost", "mlp"]
        rows = (
            [model, *(figure("crosato-samplers", model + sampler, key) for sampler in SAMPLERS)]
            for model in models
        )
        return table([title, *(sampler[1:] or "no sampler" for sampler in SAMPLERS)], rows)

    return grid("holdout_auc", "Holdout AUC") + "\n\n" + grid("holdout_h_measure", "Holdout H")


def kanmaz() -> str:
    names = {"kanmaz-taiwan": "Taiwan", "kanmaz-lending-club": "Lending Club", "kanmaz-us": "US"}
    across = compare([study(name) for name in names], "holdout_lgd")
    rows = [
        [
            "LGD of xgboost_scaled",
            *(figure(name, "xgboost_scaled", "holdout_lgd") for name in names),
            "",
        ]
    ]
    rows += [
        [
            line["model"],
            *(figure(name, line["model"], "holdout_savings") for name in names),
            f"{line['mean_rank']:.1f}",
        ]
        for line in across["models"]
    ]
    test = (
        f"Across the three, Friedman's p is {across['friedman_p']:.2f}, and Nemenyi's critical "
        f"difference is {across['critical_difference']:.1f} ranks."
    )
    return table(["Holdout savings", *names.values(), "Mean rank"], rows) + f"\n\n{test}"


def dlmm() -> str:
    rows = [["Published", "20 of 51", "331 of 1,216", ""]]
    for model, result in study("dlmm-lda").results.items():
        counts = result.predictions.groupby("y")["declined"].agg(["sum", "size"])
        rows.append(
            [
                model,
                *(f"{counts['sum'][y]} of {counts['size'][y]:,}" for y in (1, 0)),
                figure("dlmm-lda", model, "cv_auc"),
            ]
        )
    return table(["Model", "Defaults caught", "Others flagged", "Leave-one-out AUC"], rows)


def ungrouped() -> str:
    names = ["corporate-ratings", "corporate-ratings-ungrouped"]
    keys = ["holdout_macro_auc", "holdout_accuracy"]
    rows = (
        [model, *(figure(name, model, key) for key in keys for name in names)]
        for model in study(names[1]).results
    )
    return table(
        ["Holdout", "Macro AUC, grouped", "ungrouped", "Accuracy, grouped", "ungrouped"], rows
    )


TABLES = {
    "oenb": lambda: standings("oenb-search", {"CV AUC": "cv_auc", "Holdout AUC": "holdout_auc"}),
    "crosato": crosato,
    "kanmaz": kanmaz,
    "dlmm": dlmm,
    "rosciano": lambda: standings(
        "corporate-ratings",
        {
            "Holdout Gini AUC": "holdout_gini_auc",
            "Macro AUC": "holdout_macro_auc",
            "Within one grade": "holdout_within_one_notch",
        },
    ),
    "ungrouped": ungrouped,
}
marked = re.compile(
    rf"(<!-- table: ({'|'.join(map(re.escape, sys.argv[1:] or TABLES))}) -->\n).*?(<!-- end -->)",
    re.DOTALL,
)
PAGE.write_text(
    marked.sub(
        lambda found: f"{found[1]}{TABLES[found[2]]()}\n{found[3]}", PAGE.read_text("utf-8")
    ),
    "utf-8",
)
