"""The report's view inside each fit: coefficients, points, trials and learning curves."""

from typing import Any

import numpy as np

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.report.blocks import Block, Chart, Table, p_value, shown, titled, words
from credit_bench.report.plots import (
    PERCENT,
    chart,
    colours_of,
    line,
    model_cell,
)

_COLUMNS = {
    "estimate": ("Estimate", ".4g"),
    "standard_error": ("Standard error", ".4g"),
    "z": ("z", ".2f"),
    "p_value": ("p-value", ""),
    "edf": ("Degrees of freedom", ".1f"),
    "rows": ("Rows", ",.0f"),
    "defaults": ("Defaults", ",.0f"),
    "woe": ("Weight of evidence", ".3f"),
    "points": ("Points", ".1f"),
}
_MOST_TERMS = 300


def _details(benchmark: Benchmark) -> dict[str, dict[str, Any]]:
    return {each["model"]: benchmark.results[each["model"]].details for each in benchmark.ranked}


def coefficients(benchmark: Benchmark) -> list[Block]:
    blocks: list[Block] = []
    for name, details in _details(benchmark).items():
        if rows := [
            [model_cell(benchmark, part), f"{weight:.0%}"] for part, weight in details.get("weights", {}).items()
        ]:
            blocks.append(Table(titled(f"Weights of {name}"), ["Model", "Weight"], rows))
    readable = [(name, details) for name, details in _details(benchmark).items() if details.get("table")]
    return blocks + [_table(benchmark, name, details, folded=k > 0) for k, (name, details) in enumerate(readable)]


def _table(benchmark: Benchmark, name: str, details: dict[str, Any], folded: bool) -> Table:
    terms, labels = details["table"], {each["name"]: each["label"] for each in benchmark.facts["variables"]}
    texts, figures = [key for key in ("term", "bin") if key in terms[0]], [key for key in _COLUMNS if key in terms[0]]

    def cell(key: str, value: Any) -> str:
        if key in texts:
            return labels.get(value, value) if key == "term" else value
        return "" if value is None else p_value(value) if key == "p_value" else shown(value, _COLUMNS[key][1])

    rows = [[cell(key, term[key]) for key in texts + figures] for term in terms[:_MOST_TERMS]]
    said = titled(f"{'Points' if 'bin' in texts else 'Coefficients'} of {name}", _caption(benchmark, details))
    return Table(said, [*map(str.capitalize, texts), *(_COLUMNS[key][0] for key in figures)], rows, len(texts), folded)


def _caption(benchmark: Benchmark, details: dict[str, Any]) -> str:
    keys, size = details["table"][0], benchmark.experiment.features.scale_by
    encoder, panel = details["card"].get("encoder", "rank_gauss"), "group" in benchmark.facts["roles"]
    unit = "standard deviation of its rank-Gauss code" if encoder == "rank_gauss" else f"unit of its '{encoder}' code"
    applies = {
        "A borrower's total is the base plus one line per variable, and more points are safer.": "bin" in keys,
        f"A number's estimate is per {unit}, and a positive one raises risk.": "bin" not in keys,
        "Standard errors treat rows as independent, so on a panel they are too small.": panel and "p_value" in keys,
        "A category's levels are measured against its largest.": any(
            " = " in term["term"] for term in details["table"]
        ),
        "A smooth term has no single estimate.": "edf" in keys,
        f"Amounts are ratios to '{size}'.": size,
        f"These are the first {_MOST_TERMS} lines; the model's run has all.": len(details["table"]) > _MOST_TERMS,
    }
    return " ".join(sentence for sentence, wanted in applies.items() if wanted)


def tuning(benchmark: Benchmark) -> list[Block]:
    rows = []
    for name, details in _details(benchmark).items():
        if "trials" in details:
            settings = ", ".join(f"{key} {value}" for key, value in details["params"].items())
            work = [str(len(details["trials"])), f"{benchmark.results[name].seconds:,.1f}"]
            rows.append([model_cell(benchmark, name), settings, *work])
    table = Table(titled("Chosen settings"), ["Model", "Settings", "Trials", "Seconds of work"], rows, left=2)
    return [*(each for each in (_history(benchmark), _learning(benchmark)) if each.traces), table]


def _history(benchmark: Benchmark) -> Chart:
    metric, traces, longest = benchmark.outcome.metrics[benchmark.outcome.tuned], [], 0
    for name, colour in colours_of(benchmark).items():
        if len(trials := benchmark.results[name].details.get("trials", [])) > 1:
            values = np.array([trial["value"] if trial["status"] == "finished" else None for trial in trials], float)
            best, at = metric.sign * np.fmax.accumulate(metric.sign * values), range(len(trials))
            traces += [line(name, at, best, colour), line(name, at, values, colour, mode="markers", showlegend=False)]
            longest = max(longest, len(trials))
    return chart(words("trials", metric=metric.label), traces, {"dtick": max(longest // 8, 1)}, {})


def _learning(benchmark: Benchmark) -> Chart:
    traces = []
    for name, colour in colours_of(benchmark).items():
        if curve := benchmark.results[name].details.get("curve"):
            loss = np.array(curve["loss"], float)
            traces.append(line(name, curve["round"], (loss - loss.min()) / (abs(loss.min()) or 1), colour))
    return chart(words("learning"), traces, {}, PERCENT | {"range": [-0.002, 0.06]})
