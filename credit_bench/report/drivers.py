"""The report's explanations, side by side across the models that have them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.errors import listing
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.measures import shown
from credit_bench.report.blocks import (
    Block,
    Chart,
    Column,
    Table,
    Text,
    Words,
    columns_of_words,
    words,
)
from credit_bench.report.plots import (
    GREY,
    INK,
    PERCENT,
    Spec,
    band,
    bars,
    chart,
    colours_of,
    label,
    line,
    ticks,
)

_MOST_BARS = 15
_MOST_CURVES = 9
_MOST_BANDS = 3  # named in one cell
_MOST_GAINS = 3  # models in the chart of gain
_AXIS_TICKS = 4  # that fit under a small chart
_DOT_COLOURS = {
    "Lowest values": "#2166AC",
    "Low": "#92C5DE",
    "Middle": "#BBBBBB",
    "High": "#F4A582",
    "Highest values": "#B2182B",
    "A level, a code or missing": INK,
}
_NAMES = {
    "shapley": "Shapley values",
    "ale": "ALE",
    "permutation": "permutation importance",
    "robustness": "RGR",
}


def _found(benchmark: Benchmark, kind: str) -> dict[str, dict[str, Any]]:
    """One kind of explanation, for the models that have it, best first."""
    found = {}
    for model in (each.model for each in benchmark.ranked):
        explanations = benchmark.explanations.get(model)
        if explanations and "error" not in explanations[kind]:
            found[model] = explanations[kind]
    return found


def _failures(benchmark: Benchmark, *kinds: str) -> list[Block]:
    return [
        Text(
            f"The {_NAMES[kind]} of {name} could not be computed: {found[kind]['error']}", "warning"
        )
        for name, found in benchmark.explanations.items()
        for kind in kinds
        if "error" in found[kind]
    ]


def _rows(*found: dict[str, Any]) -> str:
    sizes = [each["rows"] for each in found]
    return " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)})) + " rows"


def drivers(benchmark: Benchmark) -> list[Block]:
    if not benchmark.explanations:
        return [
            Text(
                "No model was explained. Add one with credit-bench report --explain MODEL.", "note"
            )
        ]
    shapley = _found(benchmark, "shapley")
    permutation = _found(benchmark, "permutation")
    sizes = pd.DataFrame({name: each["mean_absolute"] for name, each in shapley.items()})
    shares = sizes / sizes.sum()
    drops = pd.DataFrame(
        {name: pd.Series(each["drop"], each["variables"]) for name, each in permutation.items()}
    )
    order = _strongest_first(shares if shapley else drops, len(benchmark.facts.variables))
    blocks = [_preface(benchmark), *_failures(benchmark, "shapley", "ale", "permutation")]
    if shapley:
        sampled = listing(name for name, each in shapley.items() if not each["exact"])
        said = words(
            "shapley",
            rows=_rows(*shapley.values()),
            sampled=sampled and f" They are estimates for {sampled}.",
        )
        blocks.append(_importance(benchmark, said, shares, order, PERCENT))
    if permutation:
        said = words(
            "permutation",
            rows=_rows(*permutation.values()),
            measure="AUC" if benchmark.outcome.is_flag else "RGA",
        )
        shuffled = [variable for variable in order if variable in drops.index]
        blocks.append(_importance(benchmark, said, drops, shuffled, {}))
    blocks += _directions(benchmark, shapley)
    blocks += _curves(benchmark, order)
    gains = {name: benchmark.results[name].details.gain for name in colours_of(benchmark)}
    of_trees = pd.DataFrame({name: gain for name, gain in gains.items() if gain})
    if not of_trees.empty:
        blocks.append(
            _importance(benchmark, words("gain"), of_trees.iloc[:, :_MOST_GAINS], order, PERCENT)
        )
    return blocks


def _strongest_first(importance: pd.DataFrame, variables: int) -> list[int]:
    strength = importance.sum(axis=1).reindex(range(variables))
    return list(strength.sort_values(ascending=False, kind="stable").index)


def _preface(benchmark: Benchmark) -> Block:
    source = next(iter(benchmark.explanations.values()))["rows"]
    text = (
        f"What the models lean on, measured on samples of the {source} rows. It shows "
        "association, not cause."
    )
    if size := benchmark.experiment.features.scale_by:
        text += (
            f" Importance is that of each amount's ratio to '{size}'; the curves are in the "
            "column's own units."
        )
    return Text(text, "note")


def _importance(
    benchmark: Benchmark, said: Words, values: pd.DataFrame, order: list[int], across: Spec
) -> Chart:
    colours = colours_of(benchmark)
    top = order[:_MOST_BARS]
    names = ticks([benchmark.facts.variables[j].label for j in top], downward=True, most=30)
    traces = [
        bars(model, column.reindex(top), colours.get(model, GREY))
        for model, column in values.items()
    ]
    pixels_per_variable = 14 + 6 * len(traces)
    return chart(said, traces, across, names, height=110 + len(top) * pixels_per_variable)


def _directions(benchmark: Benchmark, shapley: dict[str, dict[str, Any]]) -> list[Block]:
    """For the best explained model, where its run has stored them."""
    model, found = next(iter(shapley.items()), ("", {}))
    directions = [each for each in found.get("directions", []) if each["bands"]]
    if not directions:
        return []
    size = benchmark.experiment.features.scale_by
    names = []
    rows = []
    dots = []
    for place, each in enumerate(directions):
        name = benchmark.facts.variables[each["variable"]].label
        names.append(f"{name} / {size}" if each["scaled"] else name)
        ordered = sorted(each["bands"], key=lambda band: -band["effect"])
        raising = [band for band in ordered if band["effect"] > 0]
        lowering = [band for band in ordered[::-1] if band["effect"] < 0]
        rows.append([names[-1], _in_words(raising), _in_words(lowering)])
        dots += [band | {"line": place} for band in each["bands"]]
    said = words(
        "directions",
        model=model,
        rows=_rows(found),
        output=benchmark.outcome.policy().explained_name,
    )
    across = {"zeroline": True, "zerolinecolor": GREY}
    down = ticks(names, downward=True, most=40) | {"showgrid": True}
    table = Table(
        words("direction_table", model=model),
        columns_of_words("Variable", "Raises the risk", "Lowers it"),
        rows,
    )
    return [chart(said, _dots(dots), across, down, 120 + 26 * len(names), "full"), table]


def _in_words(bands: list[dict[str, Any]]) -> str:
    return (
        "; ".join(f"{band['label']} ({band['effect']:+.2f})" for band in bands[:_MOST_BANDS])
        or "none"
    )


def _dots(bands: list[dict[str, Any]]) -> list[Spec]:
    def kind_of(band: dict[str, Any]) -> str:
        if band["place"] is None:
            return "A level, a code or missing"
        return list(_DOT_COLOURS)[round(band["place"] * 4)]

    traces = []
    for kind, colour in _DOT_COLOURS.items():
        chosen = [band for band in bands if kind_of(band) == kind]
        if chosen:
            effects = [band["effect"] for band in chosen]
            places = [band["line"] for band in chosen]
            style = {
                "mode": "markers",
                "marker": {
                    "color": colour,
                    "size": 11,
                    "symbol": "diamond" if colour == INK else "circle",
                },
                "text": [label(band["label"]) for band in chosen],
                "hoverinfo": "text+x",
            }
            traces.append(line(kind, effects, places, colour, **style))
    return traces


def _curves(benchmark: Benchmark, order: list[int]) -> list[Block]:
    found = _found(benchmark, "ale")
    by_variable: dict[int, dict[str, Any]] = {}
    for name, effects in found.items():
        for curve in effects["curves"]:
            by_variable.setdefault(curve["variable"], {})[name] = curve
    if not by_variable:
        return []
    how = words(
        "effects", rows=_rows(*found.values()), risk=benchmark.outcome.policy().risk_name
    ).caption
    drawn = [variable for variable in order if variable in by_variable][:_MOST_CURVES]
    return [Text(how), *(_curve(benchmark, variable, by_variable[variable]) for variable in drawn)]


def _curve(benchmark: Benchmark, variable: int, curves: dict[str, dict[str, Any]]) -> Chart:
    """All models are drawn on the first one's axis."""
    colours = colours_of(benchmark)
    first = next(iter(curves.values()))
    outcome = benchmark.outcome
    draw = _levels if first["levels"] else _steps
    traces = []
    for name, curve in curves.items():
        traces += draw(name, curve, first["x"], colours.get(name, GREY))
    said = words(
        "ale", variable=benchmark.facts.variables[variable].label, risk=outcome.policy().risk_name
    )
    said = said._replace(name=f"ale_{variable}")
    form = outcome.yardstick.form
    # The ~ makes Plotly leave out zeros at the end.
    effect = {"tickformat": f"{form[:-1]}~{form[-1]}", "zeroline": True, "zerolinecolor": GREY}
    height = 250 + 12 * len(benchmark.explanations)
    if first["levels"]:  # names read better down the side
        names = ticks(first["ticks"], downward=True, most=22) | {"tickfont": {"size": 10}}
        return chart(said._replace(x=said.y, y=""), traces, effect, names, height, "third")
    step = math.ceil((len(first["x"]) - 1) / _AXIS_TICKS)
    return chart(said, traces, ticks(first["ticks"], step=step), effect, height, "third")


def _steps(name: str, curve: dict[str, Any], axis: list[float], colour: str) -> list[Spec]:
    x = list(np.interp(curve["x"], axis, np.arange(len(axis))))
    return [
        band(x, curve["low"], curve["high"], colour),
        line(name, x, curve["effect"], colour, hoverinfo="y+name"),
    ]


def _levels(name: str, curve: dict[str, Any], axis: list[float], colour: str) -> list[Spec]:
    effect = np.array(curve["effect"])
    y = [axis.index(level) if level in axis else None for level in curve["x"]]
    reach = {"array": curve["high"] - effect, "arrayminus": effect - curve["low"], "color": colour}
    return [line(name, effect, y, colour, mode="markers", error_x=reach, hoverinfo="x+name")]


def robustness(benchmark: Benchmark) -> list[Block]:
    blocks = _failures(benchmark, "robustness")
    for number, (name, found) in enumerate(_found(benchmark, "robustness").items()):
        rows = []
        for each in found["lines"]:
            perturbed = f"{each['name']} (group)" if each["group"] else each["name"]
            rows.append([perturbed, *each["rgr"]])
        said = words(
            "robustness",
            model=name,
            rows=_rows(found),
            rga=shown(found["rga"]),
            rga_rows=found["rga_rows"],
        )
        swapped = [Column(f"{share:.0%} swapped", ".3f") for share in found["shares"]]
        blocks.append(Table(said, [Column("Perturbed"), *swapped], rows, folded=number > 0))
    return blocks
