"""Draws one small picture of each model, for its MLflow run.

An interactive page for each model would repeat 5 MB of Plotly.
"""

import io
import warnings

from matplotlib.figure import Figure

from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.predictions import joined
from credit_bench.judging.splits import charted_rows
from credit_bench.report.page import pages_of


def model_picture(benchmark: Benchmark, result: Result) -> bytes:
    """Gives a PNG file with the two charts that the outcome draws."""
    rows, part = charted_rows(joined(result.predictions, benchmark.rows))
    figure = Figure(figsize=(10, 4.2))
    figure.subplots_adjust(0.07, 0.14, 0.98, 0.83, wspace=0.22)
    figure.suptitle(f"{result.name}, on the {part} rows", parse_math=False)
    left, right = figure.subplots(1, 2)
    pages_of(benchmark.outcome.kind).draw(left, right, benchmark, result, rows)
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # a name in a script that the font lacks
        figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()
