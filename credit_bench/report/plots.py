"""Builds Plotly's traces, axes and charts as plain data, and gives each model its colour.

The rules of how a chart looks are all here. Whatever users have written passes through `label`.
"""

import colorsys
import math
from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.splits import charted_rows
from credit_bench.report.blocks import Chart, Column, Text, Words
from credit_bench.report.notes import judged_basis

Spec = dict[str, Any]
# Okabe and Ito's (2008) colours, less the yellow that vanishes on paper, and two of Tol's.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933"]
GREY, INK = "#8a8f98", "#1c2430"
PERCENT = {"tickformat": "~%"}
FROM_ZERO = {"rangemode": "tozero"}
ZERO_LINE = {"zeroline": True, "zerolinecolor": GREY}
MOST_VARIABLES = 15  # in one chart
MOST_CHARTS = 60  # in a section that has one for each variable
_MOST_TICKS = 8  # on an axis that runs in order, where the reader can count the rest
_LONGEST_LABEL = 36  # characters
_HEIGHT = 350  # pixels, as are the next two
_MARGINS = 110  # for the legend and the lower axis
_BAR = 9
_AXIS = {"gridcolor": "#e8eaee", "zeroline": False, "automargin": True, "ticklabelstandoff": 4}
_AXIS["fixedrange"] = True  # a chart that zooms would catch the swipe that scrolls a phone
_LAYOUT: Spec = {
    "margin": {"l": 10, "r": 24, "t": 10, "b": 10},
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.01, "x": 0, "font": {"size": 11}},
    "showlegend": True,
    "plot_bgcolor": "white",
    "dragmode": False,
}


# Models


def colours_of(benchmark: Benchmark) -> dict[str, str]:
    """Gives the models that charts show, in rank order, each with its colour.

    They are the subject, the leader, the baseline, the explained models and the next best.
    """
    names = [line.model for line in benchmark.ranked]
    if not names:
        return {}
    baseline = benchmark.standings.baseline
    wanted = [benchmark.subject, benchmark.leader, baseline, *benchmark.explanations, *names]
    chosen = [name for name in dict.fromkeys(wanted) if name in names][: len(PALETTE)]
    return dict(zip(sorted(chosen, key=names.index), PALETTE, strict=False))


def colour_of(benchmark: Benchmark, name: str) -> str:
    """Gives a model's colour in the report, or a paler one if the charts leave it out."""
    colours = colours_of(benchmark)
    others = [line.model for line in benchmark.ranked if line.model not in colours]
    return colours.get(name) or spare_colour(others.index(name))


def spare_colour(number: int) -> str:
    """Gives a pale colour. Steps of the golden ratio around the colour wheel never repeat."""
    channels = colorsys.hls_to_rgb(number * (5**0.5 - 1) / 2 % 1, 0.68, 0.6)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()


def model_column(benchmark: Benchmark) -> Column:
    """Describes a table's column of models, with the colours that they have in the charts."""
    colours = dict.fromkeys(benchmark.results, GREY) | colours_of(benchmark)
    return Column("Model", key="model", colours=colours)


def judged(benchmark: Benchmark) -> tuple[dict[str, pd.DataFrame], Text]:
    """Gives the rows that each shown model's charts rest on, and a note that says which."""
    tables = benchmark.tables(list(colours_of(benchmark)))
    found = {name: charted_rows(table)[0] for name, table in tables.items()}
    note = judged_basis(benchmark)
    if len(found) < len(benchmark.ranked):
        note += (
            f" Charts show {len(found)} of {len(benchmark.ranked)} models, among them "
            f"{benchmark.subject}, the leader and the baseline."
        )
    return found, Text(note, "note")


# Traces


def label(text: object, most: int = _LONGEST_LABEL) -> str:
    """Shortens a text and escapes it, since Plotly reads a few HTML tags in any text."""
    text = str(text)
    if len(text) > most:
        ending = most // 3  # names often differ only at their ends
        text = f"{text[: most - ending - 1]}…{text[-ending:]}"
    return escape(text, quote=False)


def _rounded(values: Iterable[Any]) -> list[float]:
    return [float(f"{value:.5g}") for value in np.array(list(values), float).tolist()]


def line(name: str, x: Iterable[Any], y: Iterable[Any], colour: str, **more: Any) -> Spec:
    """Draws a line. `more` are any further keys of Plotly's scatter trace."""
    # A click in the legend hides all the traces of that name, such as a line and its band.
    trace = {"type": "scatter", "mode": "lines", "name": label(name), "legendgroup": name}
    style = {"line": {"color": colour, "width": 1.8}, "marker": {"color": colour, "size": 6}}
    return trace | {"x": _rounded(x), "y": _rounded(y)} | style | more


dots = partial(line, mode="markers")
joined_dots = partial(line, mode="lines+markers")
_unnamed = partial(line, "", showlegend=False, hoverinfo="skip")


def guide(x: Iterable[float], y: Iterable[float]) -> Spec:
    """Draws a dotted line that the data is to be compared with."""
    return _unnamed(x, y, GREY, line={"color": GREY, "dash": "dot"})


def diagonal(top: float = 1) -> Spec:
    return guide([0, top], [0, top])


def band(name: str, x: Any, low: Any, high: Any, colour: str) -> Spec:
    """Shades the area between two curves, around the trace of this name."""
    outline = _unnamed([*x, *x[::-1]], [*low, *high[::-1]], colour, legendgroup=name)
    return outline | {"fill": "toself", "fillcolor": f"{colour}2e", "line": {"width": 0}}


def bars(name: str, values: Iterable[Any], colour: str, upright: bool = False) -> Spec:
    """Draws bars at the positions 0, 1, 2 and so on, which `ticks` names."""
    sizes = _rounded(values)
    places = list(range(len(sizes)))
    trace = {"type": "bar", "name": label(name), "marker": {"color": colour}}
    if upright:
        return trace | {"hoverinfo": "y+name", "x": places, "y": sizes, "orientation": "v"}
    return trace | {"hoverinfo": "x+name", "y": places, "x": sizes, "orientation": "h"}


# Axes


def ticks(names: Iterable[object], downward: bool = False, small: bool = False) -> Spec:
    """Names the positions 0, 1, 2 and so on. Equal names, and numbers, so keep their places."""
    texts = [label(name, _LONGEST_LABEL // 2 if small else _LONGEST_LABEL) for name in names]
    axis: Spec = {"tickvals": list(range(len(texts))), "ticktext": texts, "showgrid": False}
    if downward:
        axis["range"] = [len(texts) - 0.5, -0.5]
    if small:
        axis["tickfont"] = {"size": 10}
    return axis


def some_ticks(names: Sequence[object]) -> Spec:
    """Names some of the positions of things that are in order, and always the last."""
    step = whole_numbers(len(names))["dtick"]
    at = range((len(names) - 1) % step, len(names), step)
    # The others are still named when the pointer is on them.
    aliases = {str(place): label(name) for place, name in enumerate(names) if place not in at}
    return ticks(names[place] for place in at) | {"tickvals": list(at), "labelalias": aliases}


def whole_numbers(count: int) -> Spec:
    """Gives an axis that counts, such as one of trials, and so has no ticks at fractions."""
    return {"dtick": math.ceil(count / _MOST_TICKS) or 1}


# Charts


def chart(words: Words, traces: list[Spec], across: Spec, up: Spec, width: str = "half") -> Chart:
    """Lays traces out on two axes."""
    layout = _LAYOUT | {"height": _HEIGHT}
    for key, title, axis in (("xaxis", words.x, across), ("yaxis", words.y, up)):
        layout[key] = _AXIS | {"title": {"text": title, "standoff": 8}} | axis
    return Chart(words, traces, layout, width)


def list_chart(
    words: Words, traces: list[Spec], across: Spec, names: Sequence[str], width: str = "half"
) -> Chart:
    """Gives a chart that lists names down its side, and is as high as they need."""
    drawn = chart(words, traces, across, ticks(names, downward=True), width)
    bars_of_a_name = sum(trace["type"] == "bar" for trace in traces)
    # The name itself is as high as three bars.
    drawn.layout["height"] = _MARGINS + len(names) * _BAR * max(bars_of_a_name, 3)
    return drawn


def heatmap(
    words: Words,
    values: np.ndarray,
    names: Sequence[str],
    form: str,
    across: Spec | None = None,
    width: str = "half",
    **more: Any,
) -> Chart:
    """Draws a grid of figures. `names` are of its rows and, without `across`, of its columns."""
    text = [
        ["" if np.isnan(value) or not value else format(value, "z" + form) for value in row]
        for row in values
    ]
    trace = {
        "type": "heatmap",
        "z": values,
        "text": text,
        "texttemplate": "%{text}",
        "hovertemplate": "%{y}, %{x}: %{z:" + form + "}<extra></extra>",
        "colorscale": [[0, "white"], [1, PALETTE[4]]],
        "showscale": False,
        "textfont": {"color": INK},
    }
    drawn = list_chart(words, [trace | more], across or ticks(names), names, width)
    drawn.layout["height"] = max(drawn.layout["height"], _HEIGHT)  # for slanted names under it
    return drawn
