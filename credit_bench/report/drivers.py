"""Shows what drives the models that were explained, side by side, and how robust they are."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.errors import listing
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.measures import shown
from credit_bench.report import plots
from credit_bench.report.blocks import (
    Block,
    Chart,
    Column,
    Table,
    Text,
    Words,
    columns_of_words,
    titled,
    words,
)
from credit_bench.report.overview import notes_on_the_level
from credit_bench.report.plots import INK, PERCENT, Spec, model_column

_MOST_CURVES = 9
_MOST_BANDS = 3  # named in one cell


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


def drivers(benchmark: Benchmark) -> list[Block]:
    """Gives the report's section on which variables matter, and in which direction."""
    if not benchmark.explanations:
        advice = "No model was explained. Add one with credit-bench report --explain MODEL."
        return [Text(advice, "note")]
    shapley = _found(benchmark, "shapley")
    permutation = _found(benchmark, "permutation")
    sizes = pd.DataFrame({name: each["mean_absolute"] for name, each in shapley.items()})
    shares = sizes / sizes.sum()
    drops = pd.DataFrame(
        {name: pd.Series(each["drop"], each["variables"]) for name, each in permutation.items()}
    )
    strength = (shares if shapley else drops).sum(axis=1)
    strength = strength.reindex(range(len(benchmark.facts.variables)))
    order = list(strength.sort_values(ascending=False, kind="stable").index)
    blocks = [*notes_on_the_level(benchmark), _preface(benchmark)]
    blocks += _failures(benchmark, "shapley", "ale", "permutation")
    if shapley:
        sampled = listing(name for name, each in shapley.items() if not each["exact"])
        caveat = sampled and f" They are estimates for {sampled}."
        said = words("shapley", rows=_rows(*shapley.values()), sampled=caveat)
        blocks.append(_importance(benchmark, said, shares, order, PERCENT))
    if permutation:
        measure = "AUC" if benchmark.outcome.is_flag else "RGA"
        said = words("permutation", rows=_rows(*permutation.values()), measure=measure)
        shuffled = [variable for variable in order if variable in drops.index]
        blocks.append(_importance(benchmark, said, drops, shuffled, {}))
    blocks += _directions(benchmark, shapley) + _curves(benchmark, order)
    gains = {name: benchmark.results[name].details.gain for name in benchmark.explanations}
    of_trees = pd.DataFrame({name: gain for name, gain in gains.items() if gain})
    if not of_trees.empty:
        said = words("gain", models=listing(of_trees.columns))
        blocks.append(_importance(benchmark, said, of_trees, order, PERCENT))
    return blocks


def robustness(benchmark: Benchmark) -> list[Block]:
    """Gives the report's section on how far the ranking moves when a variable is perturbed."""
    blocks = _failures(benchmark, "robustness")
    for number, (name, found) in enumerate(_found(benchmark, "robustness").items()):
        rows = []
        for each in found["lines"]:
            perturbed = f"{each['name']} (group)" if each["group"] else each["name"]
            rows.append([perturbed, *each["rgr"]])
        accuracy = {"rga": shown(found["rga"]), "rga_rows": found["rga_rows"]}
        said = words("robustness", model=name, rows=_rows(found), **accuracy)
        swapped = [Column(f"{share:.0%} swapped", ".3f") for share in found["shares"]]
        blocks.append(Table(said, [Column("Perturbed"), *swapped], rows, folded=number > 0))
    return blocks


def _found(benchmark: Benchmark, kind: str) -> dict[str, dict[str, Any]]:
    """Gives one kind of explanation of each model that has it, with the subject's first."""
    found = {}
    for model in benchmark.stored_models:
        explanations = benchmark.explanations.get(model)
        if explanations and "error" not in explanations[kind]:
            found[model] = explanations[kind]
    return found


def _failures(benchmark: Benchmark, *kinds: str) -> list[Block]:
    return [
        Text(f"The {_NAMES[kind]} of {name} could not be computed: {error}", "warning")
        for name, found in benchmark.explanations.items()
        for kind in kinds
        if (error := found[kind].get("error")) is not None
    ]


def _rows(*found: dict[str, Any]) -> str:
    """Says how many rows some explanations rest on."""
    sizes = [each["rows"] for each in found]
    return " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)})) + " rows"


def _preface(benchmark: Benchmark) -> Block:
    source = next(iter(benchmark.explanations.values()))["rows"]
    explained = [name for name in benchmark.stored_models if name in benchmark.explanations]
    text = (
        f"This section explains {listing(explained)}. It is measured on samples of the {source} "
        "rows, and shows association, not cause."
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
    colours = model_column(benchmark).colours
    top = order[: plots.MOST_VARIABLES]
    traces = [plots.bars(model, values[model].reindex(top), colours[model]) for model in values]
    return plots.list_chart(said, traces, across, [benchmark.facts.variables[j].label for j in top])


def _directions(benchmark: Benchmark, shapley: dict[str, dict[str, Any]]) -> list[Block]:
    """Shows which values raise the risk in the first explained model, if its run has them."""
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
    output = benchmark.outcome.policy().explained_name
    said = words("directions", model=model, rows=_rows(found), output=output)
    chart = plots.list_chart(said, _dots(dots), plots.ZERO_LINE, names, "full")
    chart.layout["yaxis"]["showgrid"] = True
    title = titled(f"The strongest bands of each variable, for {model}")
    return [chart, Table(title, columns_of_words("Variable", "Raises the risk", "Lowers it"), rows)]


def _in_words(bands: list[dict[str, Any]]) -> str:
    named = [f"{band['label']} ({band['effect']:+.2f})" for band in bands[:_MOST_BANDS]]
    return "; ".join(named) or "none"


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
            texts = [plots.label(band["label"]) for band in chosen]
            trace = plots.dots(kind, effects, places, colour, text=texts, hoverinfo="text+x")
            trace["marker"] |= {"size": 11, "symbol": "diamond" if colour == INK else "circle"}
            traces.append(trace)
    return traces


def _curves(benchmark: Benchmark, order: list[int]) -> list[Block]:
    found = _found(benchmark, "ale")
    by_variable: dict[int, dict[str, Any]] = {}
    for name, effects in found.items():
        for curve in effects["curves"]:
            by_variable.setdefault(curve["variable"], {})[name] = curve
    if not by_variable:
        return []
    risk = benchmark.outcome.policy().risk_name
    how = words("effects", rows=_rows(*found.values()), risk=risk).caption
    drawn = [variable for variable in order if variable in by_variable][:_MOST_CURVES]
    return [Text(how), *(_curve(benchmark, variable, by_variable[variable]) for variable in drawn)]


def _curve(benchmark: Benchmark, variable: int, curves: dict[str, dict[str, Any]]) -> Chart:
    """Draws one variable's effect in each model, on the first model's axis."""
    colours = model_column(benchmark).colours
    first = next(iter(curves.values()))
    draw = _levels if first["levels"] else _steps
    traces = []
    for name, curve in curves.items():
        traces += draw(name, curve, first["x"], colours[name])
    label = benchmark.facts.variables[variable].label
    said = words("ale", variable=label, risk=benchmark.outcome.policy().risk_name)
    said = said._replace(name=f"ale_{variable}")
    form = benchmark.outcome.yardstick.form
    # The ~ makes Plotly leave out zeros at the end.
    effect = plots.ZERO_LINE | {"tickformat": f"{form[:-1]}~{form[-1]}"}
    if first["levels"]:  # names read better down the side
        names = plots.ticks(first["ticks"], downward=True, small=True)
        return plots.chart(said._replace(x=said.y, y=""), traces, effect, names, "third")
    return plots.chart(said, traces, plots.some_ticks(first["ticks"]), effect, "third")


def _steps(name: str, curve: dict[str, Any], axis: list[float], colour: str) -> list[Spec]:
    x = np.interp(curve["x"], axis, np.arange(len(axis)))
    effect = plots.line(name, x, curve["effect"], colour, hoverinfo="y+name")
    return [plots.band(name, x, curve["low"], curve["high"], colour), effect]


def _levels(name: str, curve: dict[str, Any], axis: list[float], colour: str) -> list[Spec]:
    effect = np.array(curve["effect"])
    y = [axis.index(level) if level in axis else None for level in curve["x"]]
    reach = {"array": curve["high"] - effect, "arrayminus": effect - curve["low"], "color": colour}
    return [plots.dots(name, effect, y, colour, error_x=reach, hoverinfo="x+name")]
