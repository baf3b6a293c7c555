"""Shows a default flag: the report's sections, and each model's picture."""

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
from credit_bench.outcomes.pds import pages as pds
from credit_bench.records import Row
from credit_bench.report import groups, notes, plots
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
    count_form,
    titled,
    words,
)
from credit_bench.report.overview import notes_on_the_level
from credit_bench.report.page import Pages
from credit_bench.report.plots import GREY, PALETTE, PERCENT, Spec, colours_of, model_column
from credit_bench.scoring.drift import SHIFTED
from credit_bench.scoring.policy import master_scale

_POINTS = 200  # of a curve, which is drawn about 450 pixels wide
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
# In the slider, a number stands for that column of _COUNTS and _AT_A_CUTOFF together.
_NAMED = [[column.head, place] for place, column in enumerate(_AT_A_CUTOFF, len(_COUNTS))]
_GRIDS: list[Any] = [
    [["", "Accepted", "Refused"], ["Good borrowers", 0, 1], ["Defaults", 2, 3]],
    _NAMED[:3],
    _NAMED[3:],
]
_SLIDER_STOPS = np.arange(50, 101) / 100  # specificities

_MARKS = (0, 0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)  # of an axis of PDs


def discrimination(benchmark: Benchmark) -> list[Block]:
    """Draws four curves of how well each model tells defaults from good borrowers."""
    tables, note = plots.judged(benchmark)
    colours = colours_of(benchmark)
    first = next(iter(tables.values()))
    rate = mean(first["y"].to_numpy(), weights_in(first))
    traces: dict[str, list[Spec]] = {
        "roc": [plots.diagonal()],
        "precision_recall": [plots.guide([0, 1], [rate, rate])],
        "cap": [plots.diagonal(), plots.guide([0, rate, 1], [0, 1, 1])],
        "ks": [],
    }
    for name, rows in tables.items():
        for key, (x, y) in _curves(_even_cuts(rows)).items():
            traces[key].append(plots.line(name, x, y, colours[name]))
    return [note, *(plots.chart(words(key), traces[key], PERCENT, PERCENT) for key in traces)]


def _even_cuts(rows: pd.DataFrame) -> Sweep:
    """Gives the cut-offs at even steps along the ROC curve, which are enough to draw it."""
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


def money(benchmark: Benchmark) -> list[Block]:
    """Shows what each model loses and refuses at each cut-off."""
    tables, note = plots.judged(benchmark)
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
            plots.line(name, curve["specificity"], curve[key], colours[name])
            for name, curve in curves.items()
        ]
        blocks.append(plots.chart(words(key), traces, PERCENT, axis))
    stops = {name: Table(titled(), _COUNTS + _AT_A_CUTOFF, rows) for name, rows in cuts.items()}
    start = int(np.searchsorted(steps, chosen))
    slider = Slider(
        words("cutoff"), _GRIDS, stops, benchmark.subject, start, list(axes), steps.tolist()
    )
    rows = cutoff_table(tables[benchmark.subject], SPECIFICITIES)
    return [*blocks, slider, Table(words("cutoffs", model=benchmark.subject), _AT_A_CUTOFF, rows)]


def calibration(benchmark: Benchmark) -> list[Block]:
    """Shows whether the PDs match the defaults that followed."""
    subject = benchmark.subject
    best = benchmark.results[subject].details.checks
    note = f"Do the PDs match the defaults that followed? {notes.judged_basis(benchmark)}"
    if benchmark.facts.population:
        note += " The tests allow for the smaller size of the sample."
    elif benchmark.experiment.validation.population_rate:
        note += " PDs are tested before their shift to the population's default rate."
    deciles = [each | {"Decile": number} for number, each in enumerate(best.deciles, 1)]
    grades = pd.DataFrame(best.grades)
    bars = [
        plots.bars("Mean PD", grades["mean_pd"], PALETTE[0], upright=True),
        plots.bars("Default rate", grades["default_rate"], GREY, upright=True),
    ]
    counted = _counted(benchmark)
    per_decile = titled(f"Tests per decile, for {subject}")
    return [
        Text(note, "note"),
        _by_decile(benchmark),
        plots.chart(words("grades", model=subject), bars, plots.ticks(grades["grade"]), PERCENT),
        _tested(words("grade_tests", model=subject), [*pds.GRADE, *counted], best.grades),
        _tested(per_decile, [Column("Decile"), *counted], deciles, folded=True),
        _overall(benchmark),
    ]


def _counted(benchmark: Benchmark) -> list[Column]:
    is_weighted = benchmark.facts.population is not None
    form = count_form(is_weighted)
    rows = Column("Weighted rows" if is_weighted else "Rows", form, "rows")
    return [rows, Column("Defaults", form, "defaults"), *pds.RATES]


def _tested(said: Words, columns: list[Column], lines: list[Row], folded: bool = False) -> Table:
    """Lists groups of borrowers with their tests, and the lights that a back-test would give."""
    # A run of an earlier format has no test with a tolerance.
    p_values = [line.get("level_p", line["binomial_p"]) for line in lines]
    share = 1 / max(sum(each is not None for each in p_values), 1)
    rows = [
        line | {"Light": light_of(each, share, Thresholds())}
        for line, each in zip(lines, p_values, strict=True)
    ]
    tests = [pds.BINOMIAL, Column("z-test p", P_VALUE, "z_p"), pds.JEFFREYS, Column("Light", LIGHT)]
    return Table(said, [*columns, *tests], rows, folded)


def _by_decile(benchmark: Benchmark) -> Chart:
    traces = []
    top = 0.0
    for name, colour in colours_of(benchmark).items():
        deciles = pd.DataFrame(benchmark.results[name].details.checks.deciles)
        x, y = np.sqrt(deciles["mean_pd"]), np.sqrt(deciles["default_rate"])
        values = deciles[["mean_pd", "default_rate"]].to_numpy()
        texts = [f"PD {mean_pd:.2%}, rate {rate:.2%}" for mean_pd, rate in values]
        traces.append(plots.joined_dots(name, x, y, colour, text=texts, hoverinfo="text+name"))
        top = max(top, *x, *y)
    marks = [mark for mark in _MARKS if not 0 < mark**0.5 < top / 8]
    root = {"tickvals": np.sqrt(marks), "ticktext": [f"{100 * mark:g}%" for mark in marks]}
    return plots.chart(words("calibration"), [plots.diagonal(top), *traces], root, root)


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
    """Shows how the variables, the grades and the AUC differ between periods and segments."""
    subject = benchmark.subject
    best = benchmark.results[subject].details.checks
    blocks: list[Block] = []
    if known := [dict(each) for each in benchmark.facts.variables if each.psi is not None]:
        blocks.append(_shifts(pd.DataFrame(known).nlargest(plots.MOST_VARIABLES, "psi")))
    if best.moves:
        grades = list(master_scale(benchmark.outcome.experiment))
        blocks += migration_blocks(best.moves, grades, subject, "the out-of-fold and holdout rows")
    if best.periods:
        blocks.append(_by_period(benchmark, [each["period"] for each in best.periods]))
        blocks.append(_per_group(benchmark, "period", best.periods))
    if best.segments:
        blocks.append(_per_group(benchmark, "segment", best.segments))
    return blocks


def _shifts(variables: pd.DataFrame) -> Chart:
    traces = [
        plots.bars("PSI", variables["psi"], GREY),
        plots.guide([SHIFTED] * 2, [-0.5, len(variables) - 0.5]),
    ]
    across = {"range": [0, 1.1 * max(variables["psi"].max(), SHIFTED)]}
    return plots.list_chart(words("psi"), traces, across, list(variables["label"]))


def _by_period(benchmark: Benchmark, periods: list[str]) -> Chart:
    traces = []
    for name, colour in colours_of(benchmark).items():
        aucs = [each["auc"] for each in benchmark.results[name].details.checks.periods]
        traces.append(plots.joined_dots(name, range(len(periods)), aucs, colour))
    reading = (
        "Every period has training rows, so this shows which are hard, and not how a model ages."
    )
    if benchmark.experiment.validation.scheme == "out_of_time":
        reading = "A line that falls within the holdout means that the model is ageing."
    return plots.chart(
        words("periods", reading=reading), traces, plots.some_ticks(periods), {}, "full"
    )


def _per_group(benchmark: Benchmark, key: str, lines: list[Row]) -> Table:
    naming = [Column(key.capitalize(), key=key), Column("Rows from", key="part")]
    columns = [*naming, *_counted(benchmark), pds.AUC]
    return Table(titled(f"Per {key}, for {benchmark.subject}"), columns, lines)


def swaps(benchmark: Benchmark) -> list[Block]:
    """Shows whom each model would accept or refuse in the incumbent's place."""
    found = benchmark.standings.swaps
    if not found:
        return []
    has_amounts = "amount" in benchmark.facts.roles
    columns = [model_column(benchmark), Column("Borrowers each way", COUNT, "accepted_borrowers")]
    for side in ("accepted", "refused"):
        columns.append(Column(f"Newly {side}: default rate", ".1%", f"{side}_default_rate"))
        if has_amounts:
            columns.append(Column(f"Newly {side}: amount", COUNT, f"{side}_amount"))
    rows = [
        {"model": each.model}
        | {f"accepted_{key}": value for key, value in each.newly_accepted}
        | {f"refused_{key}": value for key, value in each.newly_refused}
        for each in found
    ]
    _, part = benchmark.judged(found[0].model)
    return [
        Text(notes.swaps_of(benchmark)),
        Table(words("swaps", part=part), columns, rows),
    ]


def protected_groups(benchmark: Benchmark) -> list[Block]:
    """Shows how each model treats the protected groups."""
    standings = benchmark.standings
    if not standings.fairness:
        return []
    subject = benchmark.subject
    opening = (
        f"How each model treats the protected groups, at its own cut-off. "
        f"{notes.judged_basis(benchmark)} No model saw the protected columns. {groups.NO_FINDING}"
    )
    blocks: list[Block] = [Text(opening, "note"), *notes_on_the_level(benchmark)]
    for column, lines in groups.lines_of(standings.fairness, subject).items():
        found = groups.group_sentences(lines, standings.proxies)
        alike = groups.alike_sentence(standings, column)
        blocks += [Text(f"{found} {alike}".strip()), groups.group_table(lines)]
        others = [
            line for line in standings.fairness if line.column == column and line not in lines
        ]
        if others:
            table = groups.group_table(others)
            title = titled(f"{column}, for the other models")
            columns = [model_column(benchmark), *table.columns]
            blocks.append(Table(title, columns, table.rows, folded=True))
    return blocks


def draw(left: Any, right: Any, benchmark: Benchmark, result: Result, rows: pd.DataFrame) -> None:
    cuts = _even_cuts(rows)
    left.plot([0, 1], [0, 1], ":", color=GREY)
    left.plot(1 - cuts.specificity, cuts.sensitivity, color=PALETTE[0])
    left.set_title("ROC: top left is better")
    left.set(xlabel="Good borrowers refused", ylabel="Defaults caught")
    deciles = pd.DataFrame(result.details.checks.deciles)
    top = deciles["mean_pd"].max()
    right.plot([0, top], [0, top], ":", color=GREY)
    right.plot(deciles["mean_pd"], deciles["default_rate"], "o-", color=PALETTE[0])
    right.set_title("Calibration by decile: the dotted line is right")
    right.set(xlabel="Mean PD", ylabel="Default rate")


PAGES = Pages(
    [
        ("Discrimination", discrimination),
        ("Calibration", calibration),
        ("Money", money),
        ("Stability", stability),
        ("Swap sets", swaps),
        ("Groups", protected_groups),
    ],
    draw,
    pds.short_table,
    pds.pd_sections,
)
