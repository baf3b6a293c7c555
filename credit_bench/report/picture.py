"""One small picture per model for its MLflow run.

An interactive page each would repeat 5 MB of Plotly.
"""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from credit_bench.comparison.benchmark import Benchmark, Result
from credit_bench.report.grades import confusion
from credit_bench.report.lending import thinned
from credit_bench.report.plots import GREY, PALETTE
from credit_bench.validation.predictions import joined
from credit_bench.validation.rating import judged_rows


def model_picture(benchmark: Benchmark, result: Result) -> bytes:
    rows, part = judged_rows(joined(result.predictions, benchmark.rows))
    figure = Figure(figsize=(10, 4.2))
    figure.subplots_adjust(0.07, 0.14, 0.98, 0.83, wspace=0.22)
    figure.suptitle(f"{result.name}, on the {part} rows", parse_math=False)
    left, right = figure.subplots(1, 2)
    _PANELS[benchmark.outcome.kind](left, right, benchmark, result, rows)
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # a name in a script that the font lacks
        figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()


def _defaults(
    left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame
) -> None:
    cuts = thinned(rows)
    left.plot([0, 1], [0, 1], ":", color=GREY)
    left.plot(1 - cuts.specificity, cuts.sensitivity, color=PALETTE[0])
    left.set(
        title="ROC: top left is better", xlabel="Good borrowers refused", ylabel="Defaults caught"
    )
    deciles = result.details.checks.deciles
    pds = [decile["mean_pd"] for decile in deciles]
    rates = [decile["default_rate"] for decile in deciles]
    right.plot([0, max(pds)], [0, max(pds)], ":", color=GREY)
    right.plot(pds, rates, "o-", color=PALETTE[0])
    right.set(
        title="Calibration by decile: the dotted line is right",
        xlabel="Mean PD",
        ylabel="Default rate",
    )


def _grades(
    left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame
) -> None:
    counts = confusion(rows, benchmark.outcome.scores_in(rows))
    classes = benchmark.outcome.classes
    left.imshow(counts, cmap="Blues", aspect="auto")
    left.set(title="Predicted (across) against true grade")
    right.bar(range(len(classes)), np.diag(counts) / counts.sum(axis=1).clip(1), color=PALETTE[0])
    right.set(title="Share of each grade predicted exactly", ylim=(0, 1))
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        axis.set_ticks(range(len(classes)), classes, parse_math=False, fontsize=8)


_PANELS = {"defaults": _defaults, "grades": _grades}
