"""The report's sections for rating grades."""

import numpy as np

from credit_bench.metrics._grades import mahalanobis, whiten
from credit_bench.report.blocks import (
    Block,
    Chart,
    Slider,
    Table,
    axes,
    band,
    colours_of,
    heatmap,
    line,
    reference,
    shown,
)
from credit_bench.report.lending import PERCENT, judged
from credit_bench.validation.benchmark import Benchmark
from credit_bench.validation.grade_curves import GRID, GradeCurves
from credit_bench.validation.splits import HOLDOUT

_KINDS = [
    ("roc", "ROC", "Other grades flagged", "Grade recognised"),
    ("precision_recall", "precision and recall", "Grade recognised", "Right among the flagged"),
]


def _training(benchmark: Benchmark, name: str) -> np.ndarray:
    predictions = benchmark.results[name].predictions
    return benchmark.outcome.scores_in(predictions[predictions["fold"] != HOLDOUT])


def grade_colours(count: int) -> list[str]:
    """Grades have an order, and so do these colours."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colormaps["viridis"](share)) for share in np.linspace(0, 0.92, count)]


def curves(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    colours, classes = colours_of(benchmark), benchmark.outcome.classes
    found = {
        name: GradeCurves(rows, benchmark.outcome.scores_in(rows), _training(benchmark, name))
        for name, rows in tables.items()
    }
    winner, best = next(iter(found.items()))
    (low, high), each_grade, weighted, per_grade = best.band(), best.per_grade(), [], []
    for k, (key, title, x, y) in enumerate(_KINDS):
        guides, layout = [reference([0, 1], [0, 1])] * (key == "roc"), axes(x, y, PERCENT, PERCENT, 380)
        traces = [
            band(list(GRID), low[k], high[k], colours[winner]),
            *(line(name, GRID, each.weighted()[k], colours[name]) for name, each in found.items()),
        ]
        caption = f"Each grade against the rest, averaged with the weights below. Higher is better. The band is {winner}'s 95% interval."
        weighted.append(Chart(f"gini_{key}", f"Gini-weighted {title}", guides + traces, layout, caption))
        traces = [
            line(grade, GRID, curve[k], colour)
            for grade, curve, colour in zip(classes, each_grade, grade_colours(len(classes)), strict=True)
        ]
        per_grade.append(
            Chart(
                f"grade_{key}",
                f"Per grade, for {winner}: {title}",
                guides + traces,
                layout,
                "Higher is better. The middle grades are usually the hardest, since they have neighbours on both sides.",
            )
        )
    stops = {
        name: [[shown(value) for value in row] for row in each.at_thresholds().to_numpy()]
        for name, each in found.items()
    }
    grids: list[list[list[str | int]]] = [
        [["Threshold", 0], ["Recall", 1], ["False alarms", 2]],
        [["Precision", 3], ["F1", 4], ["Accuracy", 5]],
    ]
    moving = "A row is flagged for each grade whose whitened score, ranked from 0 to 1 over all grades, passes the threshold. The figures are Gini-weighted."
    counts = np.bincount(tables[winner]["y"], minlength=len(classes))
    rows = [
        [
            grade,
            f"{counts[k]:,}",
            shown(np.trapezoid(each_grade[k, 0], GRID), ".2f"),
            shown(best.weights[k]),
            shown(best.ranked_weights[k]),
        ]
        for k, grade in enumerate(classes)
    ]
    weights = Table(
        f"Weights per grade, for {winner}",
        ["Grade", "Rows", "AUC", "Gini weight", "Weight from pooled ranks"],
        rows,
        "A grade's weight is close to its share of the spread in the predicted probabilities.",
    )
    return [note, *weighted, Slider("cutoff", "Choose a threshold", grids, stops, 80, moving), *per_grade, weights]


def agreement(benchmark: Benchmark) -> list[Block]:
    tables, _ = judged(benchmark)
    (winner, rows), classes = next(iter(tables.items())), benchmark.outcome.classes
    y, probabilities = rows["y"].to_numpy(), benchmark.outcome.scores_in(rows)
    distances = mahalanobis(y, whiten(probabilities, _training(benchmark, winner)))
    return [
        heatmap(
            "confusion",
            f"Confusion matrix of {winner}",
            confusion(y, probabilities),
            classes,
            "Predicted grade",
            "True grade",
            ",.0f",
            "Counts of rows. The diagonal is right, and the cells beside it are one grade off.",
        ),
        heatmap(
            "distances",
            "Mahalanobis distances between grades",
            distances,
            classes,
            "",
            "",
            ".1f",
            f"How far apart {winner} places the grades' typical borrowers, in standard deviations. Under 1, two grades overlap heavily.",
        ),
    ]


def confusion(y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    size = probabilities.shape[1]
    return np.bincount(y * size + probabilities.argmax(axis=1), minlength=size**2).reshape(size, size)
