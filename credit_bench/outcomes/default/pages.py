"""The report's sections for a default flag, and each model's picture."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import Thresholds
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.lights import light_of
from credit_bench.judging.measures import MONEY, P_VALUE
from credit_bench.metrics.curves import Sweep
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.outcomes.default.checks import SPECIFICITIES, cutoff_table, sweep_of
from credit_bench.outcomes.default.policy import LendingPolicy
from credit_bench.outcomes.pds.pages import (
    AUC,
    BINOMIAL,
    COUNTED,
    GRADE,
    JEFFREYS,
    pd_sections,
    short_table,
)
from credit_bench.records import RatingChecks, Row
from credit_bench.report import groups, notes
from credit_bench.report.backtest import migration_blocks
from credit_bench.report.blocks import (
    COUNT,
    LIGHT,
    Block,
    Chart,
    Column,
    Slider,
    Table,
    Text,
    Words,
    titled,
    words,
)
from credit_bench.report.page import Pages
from credit_bench.report.plots import (
    GREY,
    PALETTE,
    PERCENT,
    Spec,
    bars,
    chart,
    colours_of,
    judged,
    line,
    model_column,
    reference,
    ticks,
)
from credit_bench.scoring.drift import SHIFTED
from credit_bench.scoring.policy import master_scale

_POINTS = 250
_COUNTS = [
    Column(key, COUNT)
    for key in ("accepted_goods", "declined_goods", "accepted_defaults", "declined_defaults")
]
_AT_A_CUTOFF = [
    Column("Specificity", ".1%", "specificity"),
    Column("Refused above a PD of", ".2%", "cutoff_pd"),
    Column("Approval rate", ".1%", "approval_rate"),
    Column("Accepted who default", ".2%", "bad_rate"),
    Column("Loss", MONEY, "lgd"),
    Column("Declined amount", ".1%", "declined_amount"),
]


_NAMED = [[column.head, place] for place, column in enumerate(_AT_A_CUTOFF, len(_COUNTS))]
_GRIDS: list[Any] = [
    [["", "Accepted", "Refused"], ["Good borrowers", 0, 1], ["Defaults", 2, 3]],
    _NAMED[:3],
    _NAMED[3:],
]
_SLIDER_STOPS = np.arange(50, 101) / 100  # specificities
_MOST_BARS = 15
_MARKS = (0, 0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)


def thinned(rows: pd.DataFrame) -> Sweep:
    """Points at even steps along the ROC curve."""
    cuts = sweep_of(rows)
    along = cuts.sensitivity + 1 - cuts.specificity
    at = np.unique(np.searchsorted(along, np.linspace(0, along[-1], _POINTS)))
    return Sweep(*(values[at] for values in cuts))


def _curves(cuts: Sweep) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    refused = cuts.goods + cuts.bads
    caught = cuts.sensitivity
    return {
        "roc": (1 - cuts.specificity, caught),
        "precision_recall": (caught[1:], cuts.bads[1:] / refused[1:]),
        "cap": (refused / refused[-1], caught),
        "ks": (refused / refused[-1], caught + cuts.specificity - 1),
    }


def discrimination(benchmark: Benchmark) -> list[Block]:
    (tables, note) = judged(benchmark)
    colours = colours_of(benchmark)
    first = next(iter(tables.values()))
    rate = mean(first["y"].to_numpy(), weights_in(first))
    diagonal = reference([0, 1], [0, 1])
    traces: dict[str, list[Spec]] = {
        "roc": [diagonal],
        "precision_recall": [reference([0, 1], [rate, rate])],
        "cap": [diagonal, reference([0, rate, 1], [0, 1, 1])],
        "ks": [],
    }
    for name, rows in tables.items():
        for key, (x, y) in _curves(thinned(rows)).items():
            traces[key].append(line(name, x, y, colours[name]))
    return [note, *(chart(words(key), each, PERCENT, PERCENT) for key, each in traces.items())]


def money(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    colours = colours_of(benchmark)
    chosen = benchmark.standings.specificity
    steps = np.union1d(_SLIDER_STOPS, [chosen])
    cuts = {name: cutoff_table(rows, steps) for name, rows in tables.items()}
    curves = {name: pd.DataFrame(table) for name, table in cuts.items()}
    axes: dict[str, Spec] = {"lgd": {}}
    if "amount" in benchmark.facts.roles:  # or it would only mirror the specificity
        axes["declined_amount"] = PERCENT
    blocks: list[Block] = [Text(f"{note.text} {notes.key_to_figures(benchmark)}", "note")]
    for key, axis in axes.items():
        traces = [
            line(name, curve["specificity"], curve[key], colours[name])
            for name, curve in curves.items()
        ]
        blocks.append(chart(words(key), traces, PERCENT, axis))
    stops = {name: Table(titled(), _COUNTS + _AT_A_CUTOFF, rows) for name, rows in cuts.items()}
    start = int(np.searchsorted(steps, chosen))
    blocks.append(
        Slider(words("cutoff"), _GRIDS, stops, start, guides=list(axes), positions=steps.tolist())
    )
    winner = benchmark.subject
    rows = cutoff_table(tables[winner], SPECIFICITIES)
    blocks.append(Table(titled(f"Cut-offs of {winner}"), _AT_A_CUTOFF, rows))
    return blocks


def _checks(benchmark: Benchmark) -> dict[str, RatingChecks]:
    return {name: benchmark.results[name].details.checks for name in colours_of(benchmark)}


def _tested(said: Words, naming: list[Column], groups: list[Row], folded: bool = False) -> Table:
    """Lists groups of borrowers with their tests, and the lights that a back-test would give."""
    # A run of an earlier format has no test with a tolerance.
    p_values = [group.get("level_p", group["binomial_p"]) for group in groups]
    share = 1 / max(sum(each is not None for each in p_values), 1)
    rows = [
        group | {"Light": light_of(each, share, Thresholds())}
        for group, each in zip(groups, p_values, strict=True)
    ]
    tests = [BINOMIAL, Column("z-test p", P_VALUE, "z_p"), JEFFREYS, Column("Light", LIGHT)]
    return Table(said, [*naming, *COUNTED, *tests], rows, folded)


def calibration(benchmark: Benchmark) -> list[Block]:
    winner = benchmark.subject
    best = benchmark.results[winner].details.checks
    note = f"Do the PDs match the defaults that followed? On the {best.rows} rows."
    if benchmark.facts.population:
        note += (
            " Rows and defaults count the borrowers that the weighted rows stand for. The tests "
            "allow for the smaller size of the sample."
        )
    elif benchmark.experiment.validation.population_rate:
        note += " PDs are tested before their shift to the population's default rate."
    deciles = [each | {"Decile": number} for number, each in enumerate(best.deciles, 1)]
    return [
        Text(note, "note"),
        _by_decile(benchmark),
        _by_grade(winner, pd.DataFrame(best.grades)),
        _tested(words("grade_tests", winner=winner), GRADE, best.grades),
        _tested(
            titled(f"Tests per decile, for {winner}"), [Column("Decile")], deciles, folded=True
        ),
        _overall(benchmark),
    ]


def _by_decile(benchmark: Benchmark) -> Chart:
    colours = colours_of(benchmark)
    traces = []
    top = 0.0
    for name, found in _checks(benchmark).items():
        x, y = (
            np.sqrt([each[key] for each in found.deciles]) for key in ("mean_pd", "default_rate")
        )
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
    columns = [
        model_column(benchmark),
        Column("Hosmer-Lemeshow p", P_VALUE, "hosmer_lemeshow_p"),
        Column("", LIGHT, "hosmer_lemeshow"),
        Column("Spiegelhalter p", P_VALUE, "spiegelhalter_p"),
        Column("", LIGHT, "spiegelhalter"),
        Column("Herfindahl index", ".3f", "herfindahl"),
        Column("PSI of the PD", ".3f", "score_psi"),
    ]
    rows = []
    for each in benchmark.ranked:
        row: Row = dict(benchmark.results[each.model].details.checks, model=each.model)
        for test in ("hosmer_lemeshow", "spiegelhalter"):
            row[test] = light_of(row[f"{test}_p"], 1, Thresholds(red=0.01, amber=0.05))
        rows.append(row)
    return Table(words("overall_tests"), columns, rows)


def stability(benchmark: Benchmark) -> list[Block]:
    winner = benchmark.subject
    best = benchmark.results[winner].details.checks
    blocks: list[Block] = []
    known = [
        variable.model_dump() for variable in benchmark.facts.variables if variable.psi is not None
    ]
    if known:
        blocks.append(_shifts(pd.DataFrame(known).nlargest(_MOST_BARS, "psi")))
    if best.moves:
        blocks += migration_blocks(best.moves, list(master_scale(benchmark.experiment)), winner)
    if best.periods:
        blocks.append(_by_period(benchmark, [each["period"] for each in best.periods]))
        blocks.append(_per_group("period", best.periods, winner))
    if best.segments:
        blocks.append(_per_group("segment", best.segments, winner))
    return blocks


def _shifts(variables: pd.DataFrame) -> Chart:
    traces = [
        bars("PSI", variables["psi"], GREY),
        reference([SHIFTED] * 2, [-0.5, len(variables) - 0.5]),
    ]
    across = {"range": [0, 1.1 * max(variables["psi"].max(), SHIFTED)]}
    return chart(
        words("psi"), traces, across, ticks(list(variables["label"]), downward=True, most=30)
    )


def _by_period(benchmark: Benchmark, periods: list[str]) -> Chart:
    colours = colours_of(benchmark)
    at = range(len(periods))
    aucs = {
        name: [each["auc"] for each in found.periods] for name, found in _checks(benchmark).items()
    }
    traces = [
        line(name, at, values, colours[name], mode="lines+markers") for name, values in aucs.items()
    ]
    reading = (
        "Every period has training rows, so this shows which are hard, and not how a model ages."
    )
    if benchmark.experiment.validation.scheme == "out_of_time":
        reading = "A line that falls within the holdout means that the model is ageing."
    return chart(words("periods", reading=reading), traces, ticks(periods), {}, 340, "full")


def _per_group(key: str, groups: list[Row], winner: str) -> Table:
    naming = [Column(key.capitalize(), key=key), Column("Rows from", key="part")]
    return Table(titled(f"Per {key}, for {winner}"), [*naming, *COUNTED, AUC], groups)


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    cuts = thinned(rows)
    left.plot([0, 1], [0, 1], ":", color=GREY)
    left.plot(1 - cuts.specificity, cuts.sensitivity, color=PALETTE[0])
    left.set(
        title="ROC: top left is better", xlabel="Good borrowers refused", ylabel="Defaults caught"
    )
    deciles = result.details.checks.deciles
    pds = [decile["mean_pd"] for decile in deciles]
    rates = [decile["default_rate"] for decile in deciles]
    right.plot([0, max(pds)], [0, max(pds)], ":", color=GREY)
    right.plot(pds, rates, "o-", color=PALETTE[0])
    right.set(
        title="Calibration by decile: the dotted line is right",
        xlabel="Mean PD",
        ylabel="Default rate",
    )


def at_new_level(benchmark: Benchmark, policy: LendingPolicy) -> str:
    result = benchmark.results[benchmark.subject]
    predictions = result.predictions.drop(columns="sample_pd", errors="ignore")
    result.predictions = predictions.assign(pd=policy.at_level(predictions["pd"].to_numpy()))
    benchmark.experiment.validation.master_scale = policy.scale
    result.details.checks = benchmark.outcome.checks(benchmark.table(result.name))
    if result.details.scorecard:
        result.details.scorecard.offset += policy.level_shift
    return (
        f"The tests of {result.name} under Calibration, and its cut-offs, are at this "
        "version's level and on its scale, on the benchmark's rows. Those rows may have "
        "another default rate than the level was set to. The leaderboard is the benchmark's."
    )


PAGES = Pages(
    [
        ("Discrimination", discrimination),
        ("Calibration", calibration),
        ("Money", money),
        ("Stability", stability),
        ("Swap sets", groups.swaps),
        ("Groups", groups.groups),
    ],
    draw,
    short_table,
    pd_sections,
    at_new_level,
)
