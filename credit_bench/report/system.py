"""The report's checks of a rating system: calibration and stability."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.report.blocks import Block, Cell, Chart, Table, Text, p_value, shown, titled, words
from credit_bench.report.plots import (
    GREY,
    PALETTE,
    PERCENT,
    bars,
    chart,
    colours_of,
    heatmap,
    line,
    model_cell,
    reference,
    ticks,
)
from credit_bench.scoring.drift import SHIFTED

_MOST_BARS = 15
_MARKS = (0, 0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)
_COUNTED = ["Rows", "Defaults", "Mean PD", "Default rate"]
_TESTED = [*_COUNTED, "Binomial p", "z-test p", "Jeffreys p"]


def _checks(benchmark: Benchmark) -> dict[str, dict[str, Any]]:
    return {name: benchmark.results[name].details["checks"] for name in colours_of(benchmark)}


def _light(value: float | None) -> Cell:
    if value is None:
        return Cell("n/a")
    light = "red" if value < 0.01 else "amber" if value < 0.05 else "green"
    return Cell(f"{p_value(value)} {light}", light)


def _counted(group: dict[str, Any]) -> list[str]:
    rates = [shown(group[key], ".2%") for key in ("mean_pd", "default_rate")]
    return [f"{group['rows']:,.0f}", f"{group['defaults']:,.0f}", *rates]


def _tested(group: dict[str, Any]) -> list[object]:
    return [*_counted(group), _light(group["binomial_p"]), p_value(group["z_p"]), p_value(group["jeffreys_p"])]


def calibration(benchmark: Benchmark) -> list[Block]:
    winner, best = next(iter(_checks(benchmark).items()))
    note = f"Do the PDs match the defaults that followed? On the {best['rows']} rows."
    if benchmark.experiment.validation.population_rate:
        note += " PDs are tested before their shift to the population's default rate."
    grades = [[each["grade"], shown(each["highest_pd"], ".2%"), *_tested(each)] for each in best["grades"]]
    deciles = [[str(number), *_tested(each)] for number, each in enumerate(best["deciles"], 1)]
    return [
        Text(note, "note"),
        _by_decile(benchmark),
        _by_grade(winner, pd.DataFrame(best["grades"])),
        Table(words("grade_tests", winner=winner), ["Grade", "Highest PD", *_TESTED], grades),
        Table(titled(f"Tests per decile, for {winner}"), ["Decile", *_TESTED], deciles, folded=True),
        _overall(benchmark),
    ]


def _by_decile(benchmark: Benchmark) -> Chart:
    colours, traces, top = colours_of(benchmark), [], 0.0
    for name, found in _checks(benchmark).items():
        x, y = (np.sqrt([each[key] for each in found["deciles"]]) for key in ("mean_pd", "default_rate"))
        traces.append(line(name, x, y, colours[name], mode="lines+markers", hoverinfo="name"))
        top = max(top, *x, *y)
    marks = [mark for mark in _MARKS if not 0 < mark**0.5 < top / 8]
    root = {"tickvals": np.sqrt(marks), "ticktext": [f"{100 * mark:g}%" for mark in marks]}
    return chart(words("calibration"), [reference([0, top], [0, top]), *traces], root, root)


def _by_grade(winner: str, grades: pd.DataFrame) -> Chart:
    traces = [
        bars("Mean PD", grades["mean_pd"], PALETTE[0], True),
        bars("Default rate", grades["default_rate"], GREY, True),
    ]
    return chart(words("grades", winner=winner), traces, ticks(list(grades["grade"])), PERCENT)


def _overall(benchmark: Benchmark) -> Table:
    rows = []
    for name in (each["model"] for each in benchmark.ranked):
        found = benchmark.results[name].details["checks"]
        lights = [_light(found[key]) for key in ("hosmer_lemeshow_p", "spiegelhalter_p")]
        rows.append([model_cell(benchmark, name), *lights, shown(found["herfindahl"]), shown(found["score_psi"])])
    head = ["Model", "Hosmer-Lemeshow p", "Spiegelhalter p", "Herfindahl index", "PSI of the PD"]
    return Table(words("overall_tests"), head, rows)


def stability(benchmark: Benchmark) -> list[Block]:
    winner, best = next(iter(_checks(benchmark).items()))
    blocks: list[Block] = []
    if known := [each for each in benchmark.facts["variables"] if each["psi"] is not None]:
        blocks.append(_shifts(pd.DataFrame(known).nlargest(_MOST_BARS, "psi")))
    if best["migration"]:
        counts, names = np.array(best["migration"]), [each["grade"] for each in best["grades"]]
        shares = np.round(100 * counts / counts.sum(axis=1, keepdims=True).clip(1))
        blocks.append(heatmap(words("migration", winner=winner), shares, names, ".0f"))
    if best["periods"]:
        blocks.append(_by_period(benchmark, [each["period"] for each in best["periods"]]))
    return blocks + [_per_group(key, best[f"{key}s"], winner) for key in ("period", "segment") if best[f"{key}s"]]


def _shifts(variables: pd.DataFrame) -> Chart:
    traces = [bars("PSI", variables["psi"], GREY), reference([SHIFTED] * 2, [-0.5, len(variables) - 0.5])]
    across = {"range": [0, 1.1 * max(variables["psi"].max(), SHIFTED)]}
    return chart(words("psi"), traces, across, ticks(list(variables["label"]), downward=True, most=30))


def _by_period(benchmark: Benchmark, periods: list[str]) -> Chart:
    colours, at = colours_of(benchmark), range(len(periods))
    aucs = {name: [each["auc"] for each in found["periods"]] for name, found in _checks(benchmark).items()}
    traces = [line(name, at, values, colours[name], mode="lines+markers") for name, values in aucs.items()]
    return chart(words("periods"), traces, ticks(periods), {}, 340, "full")


def _per_group(key: str, groups: list[dict[str, Any]], winner: str) -> Table:
    rows = [[str(each[key]), each["part"], *_counted(each), shown(each["auc"])] for each in groups]
    return Table(titled(f"Per {key}, for {winner}"), [key.capitalize(), "Rows from", *_COUNTED, "AUC"], rows, left=2)
