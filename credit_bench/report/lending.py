"""The report's curves for a default model, and what each cut-off is worth."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.metrics._curves import Sweep, sweep
from credit_bench.report import notes
from credit_bench.report.blocks import Block, Chart, Slider, Table, Text, axes, colours_of, line, reference, shown
from credit_bench.validation.benchmark import Benchmark
from credit_bench.validation.rating import SPECIFICITIES, cutoff_table, judged_rows

PERCENT = {"tickformat": "~%"}
_POINTS = 250


def judged(benchmark: Benchmark) -> tuple[dict[str, pd.DataFrame], Text]:
    """The rows that the charts of each shown model rest on, and a line that says so."""
    found = {name: judged_rows(benchmark.table(name)) for name in colours_of(benchmark)}
    rows, part = next(iter(found.values()))
    some = (
        f" Charts show {len(found)} of the {len(benchmark.ranked)} models: the leaders, the baseline and those explained."
        * (len(found) < len(benchmark.ranked))
    )
    note = f"On the {len(rows):,} {part} rows, with {benchmark.outcome.describe(rows['y'].to_numpy())}.{some}"
    return {name: rows for name, (rows, _) in found.items()}, Text(note, "note")


def thinned(rows: pd.DataFrame) -> Sweep:
    """Points at even steps along the ROC curve."""
    cuts = sweep(rows["y"].to_numpy(), rows["score"].to_numpy())
    along = cuts.sensitivity + 1 - cuts.specificity
    at = np.unique(np.searchsorted(along, np.linspace(0, along[-1], _POINTS)))
    return Sweep(*(values[at] for values in cuts))


def discrimination(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    colours, cuts = colours_of(benchmark), {name: thinned(rows) for name, rows in tables.items()}
    rate = next(iter(tables.values()))["y"].mean()

    def chart(name: str, title: str, x: str, y: str, curve: Any, guides: list[Any], caption: str) -> Chart:
        traces = [line(model, curve(each)[0], curve(each)[1], colours[model]) for model, each in cuts.items()]
        return Chart(name, title, guides + traces, axes(x, y, PERCENT, PERCENT, 380), caption)

    def refused(each: Sweep) -> np.ndarray:
        return (each.goods + each.bads) / (each.goods[-1] + each.bads[-1])

    diagonal = reference([0, 1], [0, 1])
    return [
        note,
        chart(
            "roc",
            "ROC",
            "Good borrowers refused",
            "Defaults caught",
            lambda each: (1 - each.specificity, each.sensitivity),
            [diagonal],
            "Closer to the top left is better. The dotted line is chance, and the area under a curve is its AUC.",
        ),
        chart(
            "precision_recall",
            "Precision and recall",
            "Defaults caught",
            "Defaults among the refused",
            lambda each: (each.sensitivity[1:], each.bads[1:] / (each.bads + each.goods)[1:]),
            [reference([0, 1], [rate, rate])],
            "Higher is better. The dotted line is the default rate. The left end rests on a few borrowers, so it jumps.",
        ),
        chart(
            "cap",
            "Cumulative accuracy profile (CAP)",
            "Borrowers refused, riskiest first",
            "Defaults caught",
            lambda each: (refused(each), each.sensitivity),
            [diagonal, reference([0, rate, 1], [0, 1, 1])],
            "How many defaults go with refusing a share of all borrowers. The dotted lines are a perfect model and chance.",
        ),
        chart(
            "ks",
            "Kolmogorov-Smirnov (KS)",
            "Borrowers refused, riskiest first",
            "Defaults caught less goods refused",
            lambda each: (refused(each), each.sensitivity + each.specificity - 1),
            [],
            "The peak of a curve is its KS: the cut-off at which defaults and good borrowers are farthest apart.",
        ),
    ]


def money(benchmark: Benchmark) -> list[Block]:
    tables, note = judged(benchmark)
    colours, chosen, amount = (
        colours_of(benchmark),
        benchmark.standings["specificity"],
        benchmark.outcome.metrics["lgd"],
    )
    steps = np.unique(np.r_[np.arange(50, 101) / 100, chosen])
    cuts = {name: cutoff_table(rows, steps) for name, rows in tables.items()}

    def chart(key: str, title: str, y: str, form: dict[str, Any], caption: str) -> Chart:
        traces = [
            line(name, [cut["specificity"] for cut in each], [cut[key] for cut in each], colours[name])
            for name, each in cuts.items()
        ]
        return Chart(key, title, traces, axes("Specificity: good borrowers accepted", y, PERCENT, form, 380), caption)

    def texts(cut: dict[str, Any]) -> list[str]:
        counts = [
            f"{cut[key]:,.0f}" for key in ("accepted_goods", "declined_goods", "accepted_defaults", "declined_defaults")
        ]
        shares = [
            shown(cut[key], form)
            for key, form in (
                ("specificity", ".1%"),
                ("cutoff_pd", ".2%"),
                ("approval_rate", ".1%"),
                ("bad_rate", ".2%"),
            )
        ]
        return [*counts, *shares, amount.show(cut["lgd"]), shown(cut["declined_amount"], ".1%")]

    head = [
        "Specificity",
        "Refused above a PD of",
        "Approval rate",
        "Bad rate of the accepted",
        "Loss (LGD)",
        "Declined amount",
    ]
    grids: list[Any] = [
        [["", "Accepted", "Refused"], ["Good borrowers", 0, 1], ["Defaults", 2, 3]],
        *([[head[k], 4 + k] for k in part] for part in ((0, 1, 2), (3, 4, 5))),
    ]
    stops = {name: [texts(cut) for cut in each] for name, each in cuts.items()}
    moving = "Move the slider to accept more or fewer good borrowers. Equal scores are accepted or refused together, so the loss can differ a little from the leaderboard's."
    winner = benchmark.ranked[0]["model"]
    return [
        Text(f"{note.text} {notes.money_key(benchmark)}", "note"),
        chart(
            "lgd",
            "Loss",
            "Lost to accepted defaults",
            {},
            "Lower is better. Accepting more good borrowers lets more defaults in.",
        ),
        chart(
            "declined_amount",
            "Declined amount",
            "Good borrowers' amount refused",
            PERCENT,
            "Lower is better. A small loss is no gain if it comes from refusing the large good loans.",
        ),
        Slider(
            "cutoff",
            "Choose a cut-off",
            grids,
            stops,
            int(np.searchsorted(steps, chosen)),
            moving,
            ["lgd", "declined_amount"],
            steps.tolist(),
        ),
        Table(
            f"Cut-offs of {winner}",
            head,
            [texts(cut)[4:] for cut in cutoff_table(tables[winner], SPECIFICITIES)],
            words=0,
        ),
    ]
