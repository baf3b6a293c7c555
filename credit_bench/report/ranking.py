"""The report's leaderboard: intervals, figures, and the gaps to the leader."""

from typing import Any

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.report import notes
from credit_bench.report.blocks import Block, Chart, Table, p_value, titled, words
from credit_bench.report.plots import (
    GREY,
    INK,
    Spec,
    chart,
    colours_of,
    line,
    model_cell,
    ticks,
)

_PARTS = {"cv": "Cross-validated", "holdout": "Holdout"}
_MARKS = {"cv": (-0.14, "circle"), "holdout": (0.14, "diamond-open")}
_TESTS = {"corrected_t_p": "Corrected t-test p", "delong_holdout_p": "DeLong p, holdout"}


def leaderboard(benchmark: Benchmark) -> list[Block]:
    judged = notes.judged_part(benchmark)
    parts = list(dict.fromkeys(["cv", judged]))
    tables = [_figures(benchmark, part, folded=part != judged) for part in parts[::-1]]
    gaps = [_gaps(benchmark, parts)] if len(benchmark.ranked) > 1 else []
    return [_interval_plot(benchmark, parts), *tables, *gaps, _all_metrics(benchmark, judged)]


def _interval_plot(benchmark: Benchmark, parts: list[str]) -> Chart:
    lines, metric = benchmark.ranked, benchmark.outcome.metrics[benchmark.outcome.metric]
    names = ticks([each["model"] + " =" * (each["tied"] and each["rank"] > 1) for each in lines], downward=True)
    said = words("leaderboard", metric=metric.label, better="higher" if metric.sign > 0 else "lower")
    traces = [trace for part in parts for trace in _intervals(benchmark, part)]
    return chart(said, traces, {}, names, 100 + (30 if len(lines) < 20 else 22) * len(lines), "full")


def _intervals(benchmark: Benchmark, part: str) -> list[Spec]:
    (shift, symbol), colours = _MARKS[part], colours_of(benchmark)
    traces = [line(_PARTS[part], [None], [None], INK, mode="markers", marker={"symbol": symbol, "color": INK})]
    for place, each in enumerate(benchmark.ranked):
        colour = colours.get(each["model"], GREY)
        values = [each[f"{part}_{benchmark.outcome.metric}{end}"] for end in ("_low", "", "_high")]
        marker = {"symbol": symbol, "size": [0, 9, 0], "color": colour, "opacity": 1}
        style = {"mode": "lines+markers", "marker": marker, "showlegend": False, "hoverinfo": "x+name"}
        traces.append(line(each["model"], values, [place + shift] * 3, colour, **style))
    return traces


def _figures(benchmark: Benchmark, part: str, folded: bool) -> Table:
    outcome = benchmark.outcome
    metrics = {f"{part}_{key}": outcome.metrics[key] for key in [*outcome.headline, outcome.metric]}

    def cells(each: dict[str, Any]) -> list[str]:
        return [f"{metric.show(each[key])}\n{notes.interval_of(metric, each, key)}" for key, metric in metrics.items()]

    rows = [[model_cell(benchmark, each["model"]), *cells(each)] for each in benchmark.ranked]
    said = titled(f"{_PARTS[part]} figures", f"In rank order, each with its 95% interval. {notes.money_key(benchmark)}")
    return Table(said, ["Model", *(metric.label for metric in metrics.values())], rows, folded=folded)


def _gaps(benchmark: Benchmark, parts: list[str]) -> Table:
    key, standings = benchmark.outcome.metric, benchmark.standings
    metric, tests = benchmark.outcome.metrics[key], {each["model"]: each for each in standings["tests"]}
    gaps = {(each["model"], each["metric"]): each for each in standings["differences"] if each["against"] == "leader"}
    classical, rows = [test for test in _TESTS if test in standings["tests"][0]], []
    for each in benchmark.ranked[1:]:
        name, verdict = each["model"], "tied" if each["tied"] else "worse"
        found = [
            [metric.show(gaps[name, f"{part}_{key}"][end]) for end in ("difference", "low", "high")] for part in parts
        ]
        p_values = map(p_value, [each["p_value"], *(tests[name][test] for test in classical)])
        rows.append(
            [model_cell(benchmark, name), verdict, *(f"{gap}\n{low} to {high}" for gap, low, high in found), *p_values]
        )
    head = ["Model", "Verdict", *(f"{_PARTS[part]} gap" for part in parts), "p against the best"]
    said = words("gaps", metric=metric.label, winner=benchmark.ranked[0]["model"])
    return Table(said, head + [_TESTS[test] for test in classical], rows, left=2)


def _all_metrics(benchmark: Benchmark, part: str) -> Table:
    colours, metrics = colours_of(benchmark), benchmark.outcome.metrics
    lines = [each for each in benchmark.ranked if each["model"] in colours]
    rows = [[metric.label, *(metric.show(each[f"{part}_{key}"]) for each in lines)] for key, metric in metrics.items()]
    return Table(titled(f"Every metric ({_PARTS[part].lower()})"), ["Metric", *colours], rows, folded=True)
