"""Prints results: tables within 100 columns on stdout, and warnings on stderr."""

import json
import shlex
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from credit_bench.errors import plural, printable

if TYPE_CHECKING:
    from credit_bench.catalog.cards import Card
    from credit_bench.validation.benchmark import Benchmark

_WIDTH = 100
_SHORT = {"h_measure": "H", "declined_amount": "Declined", "macro_auc": "Macro AUC", "within_one_notch": "Within 1"}


def say(text: str) -> None:
    if text:
        print(textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False))


def warn(messages: Iterable[str], prefix: str = "") -> None:
    for message in messages:
        print(prefix + printable(message), file=sys.stderr)


def _json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def _table(head: Sequence[str], rows: Sequence[Sequence[str]], words: Sequence[int] = (0,)) -> None:
    """Figures are never cut. The columns of `words` fold where the line is too long."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(printable(name)), overflow="fold")
        if k in words
        else Column(Text(printable(name)), justify="right", no_wrap=True)
        for k, name in enumerate(head)
    ]
    table = Table(
        *columns,
        box=None,
        pad_edge=False,
        padding=(0, 1, 0, 0)
        if sum(max(len(line) for row in [head, *rows] for line in row[k].split("\n")) + 2 for k in range(len(head)))
        > _WIDTH
        else (0, 1),
    )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=_WIDTH).print(table)


def _next(*commands: str) -> None:
    print("\nNext:", *commands, sep="\n  ")


def leaderboard(benchmark: "Benchmark", as_json: bool, told: bool = False) -> None:
    """`told` is true where the audit's warnings were printed as the run began. Leaks are worth repeating."""
    from credit_bench.report import notes

    leaks = [item["message"] for item in benchmark.facts["audit"] if item["kind"] in ("leak", "constant_label")]
    warn(leaks + benchmark.standings["warnings"] if told else benchmark.warnings, "Warning: ")
    if as_json:
        return _json(benchmark.document())
    say(f"{benchmark.experiment.name}: run {benchmark.run_id}")
    if benchmark.ranked:
        print()
        _standings(benchmark, notes.judged_part(benchmark))
    for line in benchmark.standings["leaderboard"][len(benchmark.ranked) :]:
        say(f"{line['model']} {line['status']}: {line['reason']}")
    print()
    say(benchmark.standings["verdict"])
    if benchmark.ranked:
        say(notes.winners_worth(benchmark))
        run = benchmark.run_id[:8]
        _next(f"credit-bench ui {run}", f"credit-bench report {run} --out report.html", f"credit-bench promote {run}")
    return None


def _standings(benchmark: "Benchmark", part: str) -> None:
    from credit_bench.report import notes

    outcome = benchmark.outcome
    first, *others = outcome.headline
    ranking, main = outcome.metrics[outcome.metric], outcome.metrics[first]

    def cells(line: dict[str, Any]) -> list[str]:
        interval = notes.interval_of(main, line, f"{part}_{first}").replace(" to ", "-")
        figures = [outcome.metrics[key].show(line[f"{part}_{key}"]) for key in outcome.headline]
        place = f"{line['rank']}{'=' if line['tied'] and line['rank'] > 1 else ' '}"
        return [
            place,
            line["model"],
            ranking.show(line[f"cv_{outcome.metric}"]),
            figures[0],
            interval or "n/a",
            *figures[1:],
        ]

    names = {
        key: _SHORT.get(key, metric.label if len(metric.label) < 12 else key[:11])
        for key, metric in outcome.metrics.items()
    }
    head = [
        "# ",
        "Model",
        f"CV\n{names[outcome.metric]}",
        f"{'Holdout' if part == 'holdout' else 'CV'}\n{names[first]}",
        "95% range",
        *(names[key] for key in others),
    ]
    _table(head, [cells(line) for line in benchmark.ranked], words=[1])
    print()
    rest = "the other figures are from the holdout" if part == "holdout" else "there are no holdout figures"
    say(f"Ranked by cross-validation (CV); {rest}. = marks a tie with the leader. {notes.money_key(benchmark)}")


def promotion(outcome: dict[str, Any], as_json: bool) -> None:
    warn(outcome["warnings"], "Warning: ")
    if as_json:
        return _json(outcome)
    say(
        f"{outcome['model']} is version {outcome['version']} of {outcome['name']}, and the {outcome['alias']}: {outcome['uri']}"
    )
    say(outcome["reason"])
    uri = shlex.quote(f"models:/{outcome['name']}@champion")
    return _next(
        f"credit-bench score NEW.csv --model {uri} --out scores.csv",
        f"mlflow models serve -m {uri} --env-manager local --port 5001",
    )


def scoring(outcome: dict[str, Any], as_json: bool) -> None:
    warn(outcome["notes"], "Note: ")
    warn(outcome["warnings"], "Warning: ")
    _json(outcome) if as_json else print(
        printable(f"Scored {plural(outcome['rows'], 'row')} with {outcome['model']}, into {outcome['out']}.")
    )


def written(outcome: dict[str, Any], as_json: bool) -> None:
    warn(outcome["warnings"], "Warning: ")
    _json(outcome) if as_json else print(printable(f"Wrote {outcome['out']}."))


def models(cards: list["Card"], as_json: bool) -> None:
    if as_json:
        keys = {"name", "summary", "estimator", "standard", "defaults", "needs", "params", "search"}
        return _json(
            [
                card.model_dump(include=keys)
                | {"grades": bool(card.grades), "available": not card.unavailable, "install": card.unavailable}
                for card in cards
            ]
        )

    def needs(card: "Card") -> str:
        return (
            f"unavailable: {card.unavailable}"
            if card.unavailable
            else f"{card.extra} extra"
            if card.extra
            else ", ".join(card.needs)
        )

    rows = [
        [
            card.name + " *" * card.standard,
            card.summary,
            ", ".join(kind for kind in ("defaults", "grades") if getattr(card, kind)),
            needs(card),
        ]
        for card in cards
    ]
    _table(["Model", "What it is", "Predicts", "Needs"], rows, words=range(4))
    return say("* runs when no --models is given.")


def profile(outcome: dict[str, Any], as_json: bool) -> None:
    import pandas as pd

    from credit_bench.report.profile import HEAD, KEY, rate_rows, screening_rows

    warn(outcome["notes"], "Note: ")
    warn(outcome["warnings"], "Warning: ")
    if as_json:
        return _json(outcome)
    say(
        f"{plural(outcome['rows'], 'row')}, {plural(outcome['defaults'], 'default')}, {plural(len(outcome['features']), 'feature')}."
    )
    _table(HEAD, screening_rows(pd.DataFrame(outcome["variables"])), words=[0, len(HEAD) - 1])
    say(KEY)
    for name, rates in pd.DataFrame(
        outcome["categories"], columns=["variable", "level", "rows", "defaults", "default_rate"]
    ).groupby("variable", sort=False):
        print()
        _table([name, "Rows", "Defaults", "Default rate"], rate_rows(rates))
    return None


def comparison(outcome: dict[str, Any], as_json: bool) -> None:
    warn(outcome["warnings"], "Warning: ")
    if as_json:
        return _json(outcome)
    names = [each["name"][:16] for each in outcome["benchmarks"]][:4]
    rows = [
        [
            line["model"],
            f"{line['mean_rank']:.2f}",
            "yes" if line["tied"] else "no",
            *(f"{value:,.4g}" for value in line["values"][:4]),
        ]
        for line in outcome["models"]
    ]
    _table(["Model", "Mean rank", "Tied", *names], rows)
    differ = (
        "The ranks differ by more than chance"
        if outcome["friedman_p"] < 0.05
        else "These benchmarks cannot tell the models apart"
    )
    return say(
        f"Ranked by {outcome['metric']} on {len(outcome['benchmarks'])} benchmarks. {differ} (Friedman p = {outcome['friedman_p']:.3f}). "
        f"Nemenyi's critical difference is {outcome['critical_difference']:.2f} ranks."
    )
