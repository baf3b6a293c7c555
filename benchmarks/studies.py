"""Rewrites those tables of docs/studies.md that no suite gives, from the latest run of each study.

Tables named as arguments, such as `dlmm`, are rewritten alone.
"""

import os
import re
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from credit_bench import read_table, run
from credit_bench.commands.study import compared
from credit_bench.judging.benchmark import Benchmark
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
    across = compared(list(names), "holdout_lgd", control=None, out=None).document()
    losses = [figure(name, "xgboost_scaled", "holdout_lgd") for name in names]
    rows = [["LGD of xgboost_scaled", *losses, ""]]
    for line in across["models"]:
        savings = [figure(name, line["model"], "holdout_savings") for name in names]
        rows.append([line["model"], *savings, f"{line['mean_rank']:.1f}"])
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


def previous_rating() -> str:
    """It runs here, because a feature that is an earlier label needs a table of its own."""
    table_of_firms = read_table(
        Path(os.environ["CREDIT_BENCH_DATA"], "corporate_rating.csv"), date_order="mdy"
    )
    grades = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "CC", "C", "D"]
    table_of_firms["notch"] = table_of_firms["Rating"].map(grades.index)
    on_a_day = table_of_firms.groupby(["Symbol", "Date"])["notch"].last()
    before = on_a_day.groupby("Symbol").shift().rename("previous")
    rated = table_of_firms.join(before, on=["Symbol", "Date"]).dropna(subset="previous")
    models: list[Any] = ["ordered_logit", "catboost"]
    models += [{"model": name, "drop": "previous"} for name in models]
    roles = {"target": "Rating", "group": "Symbol", "drop": ["Name", "Date", "notch"]}
    run(data=rated, grades=True, models=models, trials=4, name="previous-rating", **roles)
    benchmark = study("previous-rating")
    held = benchmark.table(benchmark.subject).query("fold == -1")
    merged = {
        grade: k for k, name in enumerate(benchmark.facts.classes) for grade in name.split("/")
    }
    kept = [merged[grades[int(notch)]] for notch in rated["previous"].iloc[held["row"]]]
    gaps = (held["y"] - kept).abs()
    keys = ["holdout_macro_auc", "holdout_accuracy", "holdout_within_one_notch"]
    rows = [
        [line.model, *(figure("previous-rating", line.model, key) for key in keys)]
        for line in benchmark.ranked
    ]
    rows.append(
        [
            "The previous rating, unchanged",
            "",
            f"{(gaps == 0).mean():.3f}",
            f"{(gaps <= 1).mean():.3f}",
        ]
    )
    return table(["Holdout", "Macro AUC", "Accuracy", "Within one grade"], rows)


TABLES = {
    "previous": previous_rating,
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
