"""What a page is made of. Users' text is escaped in one place for the page, and in `label` for the charts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from credit_bench.validation.benchmark import Benchmark

# Okabe and Ito's (2008) colours, less the yellow that vanishes on paper, and two of Tol's.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933"]
GREY, INK = "#8a8f98", "#1c2430"
_LEADING = 5


@dataclass
class Cell:
    text: str
    light: str = ""  # green, amber or red; the text says it too
    colour: str = ""  # a model's


@dataclass
class Text:
    text: str
    style: str = ""  # lead, warning, note or code


@dataclass
class Table:
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[object]]  # of text or Cells
    caption: str = ""
    words: int = 1  # how many of the first columns hold words, not figures
    folded: bool = False


@dataclass
class Chart:
    name: str
    title: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    caption: str
    width: str = "half"  # third, half or full


@dataclass
class Slider:
    """In `grids`, a number stands for that position of the current stop's texts."""

    name: str
    title: str
    grids: Sequence[Sequence[Sequence[object]]]
    stops: dict[str, list[list[str]]]  # per model
    start: int
    caption: str
    guides: list[str] = field(default_factory=list)  # charts whose vertical line follows it
    positions: list[float] = field(default_factory=list)


Block = Text | Table | Chart | Slider


@dataclass
class Section:
    title: str
    blocks: list[Block]


def colours_of(benchmark: Benchmark) -> dict[str, str]:
    """The models that charts show, best first: all of a few, or the leaders, the baseline and those explained."""
    names = [line["model"] for line in benchmark.ranked]
    wanted = [*names[:_LEADING], benchmark.standings["baseline"], *benchmark.explanations, *names]
    shown = [name for name in dict.fromkeys(wanted) if name in names][: len(PALETTE)]
    return dict(zip(sorted(shown, key=names.index), PALETTE, strict=False))


def label(text: object, most: int = 40) -> str:
    """Plotly reads a few HTML tags in any text."""
    text = str(text)
    return escape(text if len(text) <= most else f"{text[: most - 12]}…{text[-11:]}", quote=False)


def shown(value: float | None, form: str = ".3f") -> str:
    return "n/a" if value is None or np.isnan(value) else format(value, "z" + form)


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else shown(value)


def _short(values: Iterable[Any]) -> list[float]:
    return [float(f"{value:.5g}") for value in np.array(list(values), float)]


def line(
    name: str, x: Iterable[Any], y: Iterable[Any], colour: str, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    style = {"line": {"color": colour, "width": 1.8, "dash": dash}, "marker": {"color": colour, "size": 6}}
    return {"type": "scatter", "mode": "lines", "name": label(name), "x": _short(x), "y": _short(y), **style, **more}


def reference(x: Iterable[float], y: Iterable[float]) -> dict[str, Any]:
    return line("", x, y, GREY, "dot", showlegend=False, hoverinfo="skip")


def band(x: Sequence[Any], low: Sequence[Any], high: Sequence[Any], colour: str) -> dict[str, Any]:
    outline = line("", [*x, *x[::-1]], [*low, *high[::-1]], colour, showlegend=False, hoverinfo="skip")
    return outline | {"fill": "toself", "fillcolor": f"{colour}2e", "line": {"width": 0}}


def bars(name: str, values: Iterable[Any], colour: str, upright: bool = False) -> dict[str, Any]:
    """At positions 0, 1, 2..., which `ticks` names."""
    sizes = _short(values)
    where = (
        {"x": list(range(len(sizes))), "y": sizes}
        if upright
        else {"y": list(range(len(sizes))), "x": sizes, "orientation": "h"}
    )
    return {
        "type": "bar",
        "name": label(name),
        "marker": {"color": colour},
        "hoverinfo": "y+name" if upright else "x+name",
        **where,
    }


def ticks(names: Sequence[object], downward: bool = False, most: int = 40) -> dict[str, Any]:
    """By position, so that equal names, or names that look like numbers, keep their places."""
    axis = {"tickvals": list(range(len(names))), "ticktext": [label(name, most) for name in names], "showgrid": False}
    return axis | ({"range": [len(names) - 0.5, -0.5]} if downward else {})


def axes(
    x: str,
    y: str,
    across: dict[str, Any] | None = None,
    up: dict[str, Any] | None = None,
    height: int = 340,
    **more: Any,
) -> dict[str, Any]:
    common = {"gridcolor": "#e8eaee", "zeroline": False, "automargin": True, "ticklabelstandoff": 4}
    return {
        "xaxis": common | {"title": {"text": x, "standoff": 8}} | (across or {}),
        "yaxis": common | {"title": {"text": y, "standoff": 8}} | (up or {}),
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.01, "x": 0, "font": {"size": 11}},
        "plot_bgcolor": "white",
        **more,
    }


def heatmap(name: str, title: str, values: Any, names: Sequence[str], x: str, y: str, form: str, caption: str) -> Chart:
    cells = np.array(values, float)
    text = [["" if np.isnan(value) or not value else format(value, form) for value in row] for row in cells]
    colours = {
        "colorscale": [[0, "#ffffff"], [1, "#56B4E9"]],
        "showscale": False,
        "textfont": {"color": INK, "size": 10},
    }
    trace = {"type": "heatmap", "z": cells, "text": text, "texttemplate": "%{text}", "hoverinfo": "text", **colours}
    return Chart(name, title, [trace], axes(x, y, ticks(names), ticks(names, downward=True)), caption)
