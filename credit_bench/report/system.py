"""The report's checks of a rating system: calibration and stability."""

from typing import Any

import numpy as np

from credit_bench.report.blocks import (
    GREY,
    Block,
    Cell,
    Chart,
    Table,
    Text,
    axes,
    bars,
    colours_of,
    heatmap,
    line,
    p_value,
    reference,
    shown,
    ticks,
)
from credit_bench.report.lending import PERCENT
from credit_bench.report.overview import model_cell
from credit_bench.validation.benchmark import Benchmark
from credit_bench.validation.drift import SHIFTED

_MOST_BARS = 15


def _light(value: float | None) -> Cell:
    if value is None:
        return Cell("n/a")
    light = "red" if value < 0.01 else "amber" if value < 0.05 else "green"
    return Cell(f"{p_value(value)} {light}", light)


def _checks(benchmark: Benchmark) -> dict[str, dict[str, Any]]:
    return {name: benchmark.results[name].details["checks"] for name in colours_of(benchmark)}


def _tested(groups: list[dict[str, Any]]) -> list[list[str | Cell]]:
    return [
        [
            f"{each['rows']:,.0f}",
            f"{each['defaults']:,.0f}",
            shown(each["mean_pd"], ".2%"),
            shown(each["default_rate"], ".2%"),
            p_value(each["binomial_p"]),
            p_value(each["z_p"]),
            _light(each["jeffreys_p"]),
        ]
        for each in groups
    ]


def calibration(benchmark: Benchmark) -> list[Block]:
    checks, colours = _checks(benchmark), colours_of(benchmark)
    winner, best = next(iter(checks.items()))
    points = {
        name: [[each[key] for each in found["deciles"]] for key in ("mean_pd", "default_rate")]
        for name, found in checks.items()
    }
    top = np.max([np.max(each) for each in points.values()])
    marks = [mark for mark in (0, 0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1) if not 0 < mark < top / 100]
    root = {"tickvals": np.sqrt(marks), "ticktext": [f"{100 * mark:g}%" for mark in marks]}
    traces = [reference([0, top**0.5], [0, top**0.5])]
    traces += [
        line(name, np.sqrt(each[0]), np.sqrt(each[1]), colours[name], mode="lines+markers", hoverinfo="name")
        for name, each in points.items()
    ]
    grades, names = best["grades"], [each["grade"] for each in best["grades"]]
    by_grade = [
        bars(title, [each[key] for each in grades], colour, True)
        for title, key, colour in (("Mean PD", "mean_pd", colours[winner]), ("Default rate", "default_rate", GREY))
    ]
    head = ["Rows", "Defaults", "Mean PD", "Default rate", "Binomial p", "z-test p", "Jeffreys p"]
    lights = "Each test asks whether the PD is too low. Amber is under 5% and red under 1%. They treat rows as independent, and one light in twenty is amber or red by chance."
    overall = [
        [
            model_cell(benchmark, name),
            _light(found["hosmer_lemeshow_p"]),
            _light(found["spiegelhalter_p"]),
            shown(found["herfindahl"]),
            shown(found["score_psi"]),
        ]
        for name, found in checks.items()
    ]
    shifted = " PDs are tested before their shift to the population's default rate." * bool(
        benchmark.experiment.validation.population_rate
    )
    return [
        Text(f"Do the PDs match the defaults that followed? On the {best['rows']} rows.{shifted}", "note"),
        Chart(
            "calibration",
            "By decile of PD",
            traces,
            axes("Mean PD", "Default rate", root, root, 380),
            "Points on the dotted line are right, and above it the PD is too low. The axes are square roots, to spread the small PDs.",
        ),
        Chart(
            "grades",
            f"By grade, for {winner}",
            by_grade,
            axes("Grade", "", ticks(names), PERCENT, 380),
            "The two bars of a grade should be alike. A grade with few borrowers can be far off by chance.",
        ),
        Table(
            f"Tests per grade, for {winner}",
            ["Grade", "Highest PD", *head],
            [
                [each["grade"], shown(each["highest_pd"], ".2%"), *cells]
                for each, cells in zip(grades, _tested(grades), strict=True)
            ],
            lights,
        ),
        Table(
            f"Tests per decile, for {winner}",
            ["Decile", *head],
            [[str(k), *cells] for k, cells in enumerate(_tested(best["deciles"]), 1)],
            folded=True,
        ),
        Table(
            "Overall",
            ["Model", "Hosmer-Lemeshow p", "Spiegelhalter p", "Herfindahl index", "PSI of the PD"],
            overall,
            "The two tests are two-sided. A Herfindahl index near 1 means that one grade holds most borrowers. The PSI runs from development to holdout.",
        ),
    ]


def stability(benchmark: Benchmark) -> list[Block]:
    checks, colours = _checks(benchmark), colours_of(benchmark)
    winner, best = next(iter(checks.items()))
    blocks: list[Block] = []
    if shifts := sorted(
        (each for each in benchmark.facts["variables"] if each["psi"] is not None), key=lambda each: -each["psi"]
    )[:_MOST_BARS]:
        layout = axes(
            "PSI, development to holdout",
            "",
            {"range": [0, max(1.1 * shifts[0]["psi"], SHIFTED * 1.1)]},
            ticks([each["label"] for each in shifts], True, 30),
            showlegend=False,
        )
        traces = [
            bars("PSI", [each["psi"] for each in shifts], GREY),
            reference([SHIFTED] * 2, [-0.5, len(shifts) - 0.5]),
        ]
        blocks.append(
            Chart(
                "psi",
                "The features that moved most",
                traces,
                layout,
                "Under 0.1 is stable, and past the dotted line the population has changed. A random holdout should be near 0.",
            )
        )
    if best["migration"]:
        counts = np.array(best["migration"])
        caption = "Each row shows, in percent, where firms of that grade stood one period later. A strong diagonal means steady grades."
        blocks.append(
            heatmap(
                "migration",
                f"Migration between grades, for {winner}",
                np.round(100 * counts / counts.sum(axis=1, keepdims=True).clip(1)),
                [each["grade"] for each in best["grades"]],
                "To",
                "From",
                ".0f",
                caption,
            )
        )
    if periods := best["periods"]:
        traces = [
            line(
                name,
                range(len(periods)),
                [each["auc"] for each in found["periods"]],
                colours[name],
                mode="lines+markers",
            )
            for name, found in checks.items()
        ]
        layout = axes("", "AUC", ticks([each["period"] for each in periods]))
        blocks.append(
            Chart(
                "periods",
                "AUC per period",
                traces,
                layout,
                "A falling line means a model that is ageing. Periods with few defaults swing by chance, and those with none are gaps.",
                "full",
            )
        )
    return blocks + [_per_group(key, best[f"{key}s"], winner) for key in ("period", "segment") if best[f"{key}s"]]


def _per_group(key: str, groups: list[dict[str, Any]], winner: str) -> Table:
    rows = [
        [
            str(each[key]),
            each["part"],
            f"{each['rows']:,}",
            f"{each['defaults']:,}",
            shown(each["default_rate"], ".2%"),
            shown(each["mean_pd"], ".2%"),
            shown(each["auc"]),
        ]
        for each in groups
    ]
    return Table(
        f"Per {key}, for {winner}",
        [key.capitalize(), "Rows from", "Rows", "Defaults", "Default rate", "Mean PD", "AUC"],
        rows,
        words=2,
    )
