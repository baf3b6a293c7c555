"""The other commands' results as text. Each takes what `--json` would print."""

from itertools import groupby
from typing import Any

from credit_bench.cli.terminal import as_argument, next_steps, print_table, say
from credit_bench.config.kinds import KINDS
from credit_bench.errors import plural, printable


def promotion(outcome: dict[str, Any]) -> None:
    say("{model} is version {version} of {name}, and the {alias}: {uri}".format_map(outcome))
    say(outcome["reason"])
    say((outcome["comparison"] or {}).get("swap_summary", ""))
    uri = as_argument(f"models:/{outcome['name']}@champion")
    serve = f"mlflow models serve -m {uri} --env-manager local --port 5001"
    next_steps(f"credit-bench score NEW.csv --model {uri} --out scores.csv", serve)


def scoring(outcome: dict[str, Any]) -> None:
    say(f"Scored {plural(outcome['rows'], 'row')} with {outcome['model']}, into {outcome['out']}.")
    if outcome.get("expected_loss"):
        _expected_loss(outcome["expected_loss"])


def _expected_loss(grades: list[dict[str, Any]]) -> None:
    total: dict[str, Any] = {"grade": "Total"}
    for key in ("rows", "amount", "expected_loss"):
        total[key] = sum(line[key] for line in grades)
    rows = [
        [
            line["grade"],
            f"{line['rows']:,}",
            f"{line['amount']:,.0f}",
            f"{line['expected_loss']:,.2f}",
            f"{line['expected_loss'] / (line['amount'] or 1):.2%}",
        ]
        for line in [*grades, total]
    ]
    print_table(["Grade", "Loans", "Amount", "Expected loss", "Of the amount"], rows)


def report(outcome: dict[str, Any]) -> None:
    say(f"Wrote {outcome['out']}.")


def bins(outcome: dict[str, Any]) -> None:
    say(f"Wrote the bins of {outcome['model']} to {outcome['out']}. Edit them, and run the file.")
    data = " --data FILE" if outcome["needs_data"] else ""
    next_steps(f"credit-bench run {as_argument(outcome['out'])}{data}")


def export(outcome: dict[str, Any]) -> None:
    say(f"Wrote {outcome['model']} as SQL for {outcome['dialect']} to {outcome['out']}.")
    say(
        f"In SQLite it gave the model's answers on {plural(outcome['test_rows'], 'made-up row')}, "
        f"to within {outcome['largest_difference']:.1g}. Those rows and their answers are "
        f"in {outcome['test_file']}."
    )


def models(cards: list[dict[str, Any]]) -> None:
    rows = []
    for card in cards:
        targets = ", ".join(kind for kind in (each.key for each in KINDS.values()) if card[kind])
        needs = ", ".join(card["needs"]) if card["available"] else f"unavailable: {card['install']}"
        name = f"{card['name']} *" if card["standard"] else card["name"]
        rows.append([name, card["summary"], targets, needs])
    print_table(["Model", "What it is", "Predicts", "Needs"], rows, words=range(4))
    say("* runs when no --models is given.")


def profile(outcome: dict[str, Any]) -> None:
    import pandas as pd

    from credit_bench.report.profile import rate_rows, screening

    say(f"{outcome['summary']}.")
    table = screening(pd.DataFrame(outcome["variables"]))
    rows = [list(map(str, row)) for row in table.rows]
    print_table(table.head, rows, words=[0, len(table.head) - 2])
    say(table.words.caption)
    for name, rates in groupby(outcome["categories"], lambda line: line["variable"]):
        print()
        print_table([name, "Rows", "Defaults", "Default rate"], rate_rows(pd.DataFrame(rates)))
    for question in outcome["questions"]:
        print()
        say(f"A run will ask: {question['message']}")
        for answer in question["answers"]:
            print(printable(f"   {answer['meaning']}: {answer['flags']}"))
