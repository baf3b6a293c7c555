"""Plotly's traces and layouts, as plain data. Users' text passes through `label`."""

import colorsys
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.judging.benchmark import Benchmark
from credit_bench.report.blocks import Chart, Column, Text, Words

Spec = dict[str, Any]
# Okabe and Ito's (2008) colours, less the yellow that vanishes on paper, and two of Tol's.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933"]
GREY, INK = "#8a8f98", "#1c2430"
PERCENT = {"tickformat": "~%"}
_AXIS = {"gridcolor": "#e8eaee", "zeroline": False, "automargin": True, "ticklabelstandoff": 4}
_AXIS["fixedrange"] = True  # a chart that zooms would catch the swipe that scrolls a phone
_LAYOUT = {
    "margin": {"l": 10, "r": 24, "t": 10, "b": 10},
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.01, "x": 0, "font": {"size": 11}},
    "showlegend": True,
    "plot_bgcolor": "white",
    "dragmode": False,
}
_KEPT_ENDING = 11  # characters of a long label, since names often differ only at their ends


def judged(benchmark: Benchmark) -> tuple[dict[str, pd.DataFrame], Text]:
    """The rows that the charts of each shown model rest on, and a line that says so."""
    found = {name: benchmark.judged(name) for name in colours_of(benchmark)}
    rows, part = next(iter(found.values()))
    note = (
        f"On the {len(rows):,} {part} rows, with "
        f"{benchmark.outcome.describe(rows['y'].to_numpy())}."
    )
    if "weight" in rows:
        note += " They are weighted, so counts and rates below are those of the population."
    if len(found) < len(benchmark.ranked):
        note += (
            f" Charts show {len(found)} of {len(benchmark.ranked)} models: leaders, baseline and "
            "those explained."
        )
    return {name: rows for name, (rows, _) in found.items()}, Text(note, "note")


def colours_of(benchmark: Benchmark) -> dict[str, str]:
    """The colours of the winner, the explained models, the baseline and the next best."""
    names = [line.model for line in benchmark.ranked]
    wanted = [
        *names[:1],
        benchmark.chosen,
        *benchmark.explanations,
        benchmark.standings.baseline,
        *names,
    ]
    chosen = [name for name in dict.fromkeys(wanted) if name and name in names][: len(PALETTE)]
    return dict(zip(sorted(chosen, key=names.index), PALETTE, strict=False))


def colour_of(benchmark: Benchmark, name: str) -> str:
    """As in the report. A model that its charts leave out gets a paler colour of its own."""
    colours = colours_of(benchmark)
    others = [line.model for line in benchmark.ranked if line.model not in colours]
    return colours.get(name) or spare_colour(others.index(name))


def spare_colour(number: int) -> str:
    """Steps of the golden ratio around the colour wheel never repeat."""
    channels = colorsys.hls_to_rgb(number * (5**0.5 - 1) / 2 % 1, 0.68, 0.6)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()


def model_column(benchmark: Benchmark) -> Column:
    """Describes a table's column of models, with the colours that they have in the charts."""
    colours = dict.fromkeys(benchmark.results, GREY) | colours_of(benchmark)
    return Column("Model", key="model", colours=colours)


def label(text: object, most: int = 40) -> str:
    """Plotly reads a few HTML tags in any text."""
    text = str(text)
    if len(text) > most:
        text = f"{text[: most - _KEPT_ENDING - 1]}…{text[-_KEPT_ENDING:]}"
    return escape(text, quote=False)


def _short(values: Iterable[Any]) -> list[float]:
    return [float(f"{value:.5g}") for value in np.array(list(values), float)]


def line(name: str, x: Iterable[Any], y: Iterable[Any], colour: str, **more: Any) -> Spec:
    style = {"line": {"color": colour, "width": 1.8}, "marker": {"color": colour, "size": 6}}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": label(name),
        "x": _short(x),
        "y": _short(y),
        **style,
        **more,
    }


def reference(x: Iterable[float], y: Iterable[float]) -> Spec:
    return line(
        "", x, y, GREY, showlegend=False, hoverinfo="skip", line={"color": GREY, "dash": "dot"}
    )


def band(x: Sequence[Any], low: Sequence[Any], high: Sequence[Any], colour: str) -> Spec:
    outline = line(
        "", [*x, *x[::-1]], [*low, *high[::-1]], colour, showlegend=False, hoverinfo="skip"
    )
    return outline | {"fill": "toself", "fillcolor": f"{colour}2e", "line": {"width": 0}}


def bars(name: str, values: Iterable[Any], colour: str, upright: bool = False) -> Spec:
    """At positions 0, 1, 2 and so on, which `ticks` names."""
    sizes = _short(values)
    places = list(range(len(sizes)))
    trace = {"type": "bar", "name": label(name), "marker": {"color": colour}}
    if upright:
        return trace | {"hoverinfo": "y+name", "x": places, "y": sizes, "orientation": "v"}
    return trace | {"hoverinfo": "x+name", "y": places, "x": sizes, "orientation": "h"}


def ticks(names: Sequence[object], downward: bool = False, most: int = 40, step: int = 1) -> Spec:
    """By position, so that equal names, or names that look like numbers, keep their places."""
    at = list(range(0, len(names), step))
    axis: Spec = {
        "tickvals": at,
        "ticktext": [label(names[k], most) for k in at],
        "showgrid": False,
    }
    if downward:
        axis["range"] = [len(names) - 0.5, -0.5]
    return axis


def chart(
    words: Words, traces: list[Spec], across: Spec, up: Spec, height: int = 380, width: str = "half"
) -> Chart:
    axes = {"xaxis": (words.x, across), "yaxis": (words.y, up)}
    layout = {
        key: _AXIS | {"title": {"text": title, "standoff": 8}} | more
        for key, (title, more) in axes.items()
    }
    return Chart(words, traces, _LAYOUT | layout | {"height": height}, width)


def heatmap(words: Words, values: np.ndarray, names: Sequence[str], form: str) -> Chart:
    text = [
        ["" if np.isnan(value) or not value else format(value, "z" + form) for value in row]
        for row in values
    ]
    colours = {
        "colorscale": [[0, "white"], [1, PALETTE[4]]],
        "showscale": False,
        "textfont": {"color": INK},
    }
    trace = {
        "type": "heatmap",
        "z": values,
        "text": text,
        "texttemplate": "%{text}",
        "hoverinfo": "text",
        **colours,
    }
    return chart(words, [trace], ticks(names), ticks(names, downward=True))
