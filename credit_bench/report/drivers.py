"""The report's explanations, side by side across the models that have them."""

from typing import Any

import numpy as np

from credit_bench.errors import listing
from credit_bench.report.blocks import GREY, Block, Chart, Table, Text, axes, band, bars, colours_of, line, shown, ticks
from credit_bench.validation.benchmark import Benchmark

_MOST_BARS, _MOST_CURVES = 15, 9
_NAMES = {
    "shapley": "Shapley values",
    "ale": "ALE curves",
    "permutation": "permutation importance",
    "robustness": "RGR",
}


def _found(benchmark: Benchmark, kind: str) -> dict[str, dict[str, Any]]:
    names = [line["model"] for line in benchmark.ranked if line["model"] in benchmark.explanations]
    return {
        name: benchmark.explanations[name][kind] for name in names if "error" not in benchmark.explanations[name][kind]
    }


def _failures(benchmark: Benchmark, kinds: list[str]) -> list[Block]:
    return [
        Text(f"The {_NAMES[kind]} of {name} could not be computed: {found[kind]['error']}", "warning")
        for name, found in benchmark.explanations.items()
        for kind in kinds
        if "error" in found[kind]
    ]


def _rows(found: dict[str, dict[str, Any]]) -> str:
    sizes = sorted({each["rows"] for each in found.values()})
    return " to ".join(f"{size:,}" for size in dict.fromkeys([sizes[0], sizes[-1]])) + " rows"


def drivers(benchmark: Benchmark) -> list[Block]:
    if not benchmark.explanations:
        return [Text("No model was explained. Add one with credit-bench report --explain MODEL.", "note")]
    count, colours = len(benchmark.facts["variables"]), colours_of(benchmark)
    shapley, permutation = _found(benchmark, "shapley"), _found(benchmark, "permutation")
    shares = {
        name: np.array(each["mean_absolute"]) / (sum(each["mean_absolute"]) or 1) for name, each in shapley.items()
    }
    drops = {
        name: np.array([dict(zip(each["variables"], each["drop"], strict=True)).get(j) for j in range(count)], float)
        for name, each in permutation.items()
    }
    gains = {
        name: np.array(gain) for name in list(colours)[:4] if (gain := benchmark.results[name].details.get("gain"))
    }
    order = np.argsort(-np.nansum([np.zeros(count), *(shares or drops).values()], axis=0), kind="stable").tolist()
    source, size = next(iter(benchmark.explanations.values()))["rows"], benchmark.experiment.features.scale_by
    scaled = (
        f" Models see amounts as ratios to '{size}'. Importance is that of the ratio; the curves are in the column's own units."
        if size
        else ""
    )
    blocks = [
        Text(
            f"What the models lean on, measured on samples of the {source} rows. It shows association, not cause.{scaled}",
            "note",
        ),
        *_failures(benchmark, ["shapley", "ale", "permutation"]),
    ]
    if shares:
        sampled = [name for name, each in shapley.items() if not each["exact"]]
        caption = (
            f"Each variable's share of the mean absolute Shapley value, on {_rows(shapley)}."
            + f" Estimated by sampling for {listing(sampled)}." * bool(sampled)
        )
        blocks.append(_importance(benchmark, "shapley", "Shapley importance", "Share", "~%", shares, order, caption))
    if drops:
        caption = f"What the ranking loses when a variable is shuffled, on {_rows(permutation)}. Variables that overlap cover for each other."
        blocks.append(
            _importance(
                benchmark,
                "permutation",
                "Permutation importance",
                f"Fall in {benchmark.outcome.rank_measure}",
                "~f",
                drops,
                order,
                caption,
            )
        )
    blocks += _curves(benchmark, order)
    if gains:
        caption = "The trees' own measure, from training rows. It favours variables with many values, so trust the others more."
        blocks.append(
            _importance(benchmark, "gain", "Gain importance", "Share of the gain", "~%", gains, order, caption, "full")
        )
    return blocks


def _importance(
    benchmark: Benchmark,
    name: str,
    title: str,
    x: str,
    form: str,
    values: dict[str, np.ndarray],
    order: list[int],
    caption: str,
    width: str = "half",
) -> Chart:
    colours, top = colours_of(benchmark), order[:_MOST_BARS]
    names = ticks([benchmark.facts["variables"][j]["label"] for j in top], downward=True, most=30)
    traces = [bars(model, each[top], colours.get(model, GREY)) for model, each in values.items()]
    return Chart(
        name,
        title,
        traces,
        axes(x, "", {"tickformat": form}, names, 110 + len(top) * (14 + 6 * len(values)), showlegend=True),
        caption,
        width,
    )


def _curves(benchmark: Benchmark, order: list[int]) -> list[Block]:
    found, risk = _found(benchmark, "ale"), benchmark.outcome.risk_name
    curves = {
        j: {name: curve for name, each in found.items() for curve in each["curves"] if curve["variable"] == j}
        for j in order
    }
    charts = [_curve(benchmark, j, each) for j, each in curves.items() if each][:_MOST_CURVES]
    if not charts:
        return []
    how = (
        f"Accumulated local effects (ALE), on {_rows(found)}: how the {risk} moves with one variable, relative to its average. Each step along "
        "the axis holds about as many borrowers. Bands run from 5% to 95% over resampled rows, with the model held fixed."
    )
    return [Text(how), *charts]


def _curve(benchmark: Benchmark, j: int, curves: dict[str, dict[str, Any]]) -> Chart:
    colours, first, traces = colours_of(benchmark), next(iter(curves.values())), []
    for name, curve in curves.items():
        colour, x = colours.get(name, GREY), list(np.interp(curve["x"], first["x"], np.arange(len(first["x"]))))
        if first["levels"]:
            reach = {
                "array": np.subtract(curve["high"], curve["effect"]),
                "arrayminus": np.subtract(curve["effect"], curve["low"]),
                "color": colour,
            }
            place = {level: k for k, level in enumerate(first["x"])}
            traces.append(
                line(
                    name,
                    [place.get(level) for level in curve["x"]],
                    curve["effect"],
                    colour,
                    mode="markers",
                    error_y=reach,
                    hoverinfo="y+name",
                )
            )
        else:
            traces += [
                band(x, curve["low"], curve["high"], colour),
                line(name, x, curve["effect"], colour, hoverinfo="y+name"),
            ]
    across, step = ticks(first["ticks"], most=18), 1 if first["levels"] else -(-(len(first["x"]) - 1) // 4)
    across |= {key: across[key][::step] for key in ("tickvals", "ticktext")}
    risk, title = benchmark.outcome.risk_name, benchmark.facts["variables"][j]["label"]
    layout = axes(
        "",
        f"Change in {risk}",
        across,
        {"tickformat": benchmark.outcome.risk_format, "zeroline": True, "zerolinecolor": GREY},
        250,
        showlegend=len(benchmark.explanations) > 1,
    )
    caption = (
        "Each common level's mean effect; above zero is riskier."
        if first["levels"]
        else "Above zero is riskier than average."
    )
    return Chart(f"ale_{j}", title, traces, layout, caption, "third")


def robustness(benchmark: Benchmark) -> list[Block]:
    blocks = _failures(benchmark, ["robustness"])
    for number, (name, found) in enumerate(_found(benchmark, "robustness").items()):
        rows = [
            [each["name"], "group" if each["group"] else "variable", *map(shown, each["rgr"])]
            for each in found["lines"]
        ]
        caption = (
            f"RGR compares the ranking before and after a share of a variable's smallest values is swapped with its largest, on {found['rows']:,} rows: "
            f"1 is unmoved, 0.5 is random and 0 is reversed. Its accuracy on the same scale (RGA) is {shown(found['rga'])}, on {found['rga_rows']:,} rows."
        )
        blocks.append(
            Table(
                f"Rank robustness (RGR) of {name}",
                ["Perturbed", "Kind", *(f"{share:.0%} swapped" for share in found["shares"])],
                rows,
                caption,
                2,
                folded=number > 0,
            )
        )
    return blocks
