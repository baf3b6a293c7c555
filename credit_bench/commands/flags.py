"""The flags that commands share, and how their help is laid out."""

import csv
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from credit_bench.config.kinds import KINDS
from credit_bench.errors import InputError

_OTHERS = "Running and output"


def text(description: str, metavar: str = "COLUMN") -> Any:
    return Option(help=description, metavar=metavar, show_default=False)


Run = Annotated[
    str | None,
    Argument(help="A run id or a benchmark's name; by default the latest.", show_default=False),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Confirm = Annotated[
    bool, Option("--confirm", help="Set a policy, or give one up: a level, scale, floor or margin.")
]
Registry = Annotated[list[str] | None, text("A folder of your own model cards.", "DIR")]
Horizon = Annotated[
    int | None, Option(min=1, metavar="N", help="How many periods the label looks ahead.")
]
Word = str | None
Words = list[str] | None
# The flags that are keys of an experiment's data section. A command gets them through `also`.
_DATA: dict[str, Any] = {
    "target": Annotated[Word, text("The column that marks defaults, or holds another outcome.")],
    "positive": Annotated[Words, text("The target's values that are defaults.", "VALUES")],
    "negative": Annotated[Words, text("Its values that mean a good outcome.", "VALUES")],
    "outcome": Annotated[Word, text("What the target holds (default).", "|".join(KINDS))],
    "grades": Annotated[bool | None, Option("--grades", help="Short for --outcome grades.")],
    "classes": Annotated[Words, text("The grades, best first.", "VALUES")],
    "fold_notches": Annotated[
        bool | None, Option("--fold-notches", help="Read BBB+ and BBB- as BBB.")
    ],
    "group": Annotated[Word, text("The borrower, whose rows stay together, or none.")],
    "time": Annotated[Word, text("The year, date or period.")],
    "event": Annotated[
        Word,
        text(
            "row, last_row to count a repeated label once, or within or status to build it from a "
            "panel.",
            "HOW",
        ),
    ],
    "horizon": Horizon,
    "period": Annotated[Word, text("The step of --time, such as week or month.", "LENGTH")],
    "outcomes_until": Annotated[
        Word, text("The last period whose outcomes are complete.", "PERIOD")
    ],
    "exit": Annotated[Word, text("True on the row after which a loan leaves without default.")],
    "weight": Annotated[Word, text("How many borrowers each row stands for.")],
    "amount": Annotated[Word, text("The exposure, for the money metrics.")],
    "special": Annotated[Words, text("Numbers that are codes, such as -7,98.", "VALUES")],
    "drop": Annotated[Words, text("Columns to leave out.", "COLUMNS")],
    "keep": Annotated[Words, text("Columns to use though they look like ids or leaks.", "COLUMNS")],
    "only": Annotated[Words, text("The only columns to use.", "COLUMNS")],
    "protected": Annotated[Words, text("Such as sex or age, to compare groups.", "COLUMNS")],
    "bands": Annotated[Words, text("Where those are cut, such as age=25,60.", "COLUMN=EDGES")],
    "categorical": Annotated[Words, text("Numbers that are codes of categories.", "COLUMNS")],
    "numeric": Annotated[Words, text("Read as numbers, whatever they look like.", "COLUMNS")],
    "sheet": Annotated[Word, text("The workbook's sheet.", "NAME")],
    "separator": Annotated[Word, text("The separator, if it is misread.", "MARK")],
    "decimal": Annotated[Word, text("The decimal mark: . or ,", "MARK")],
    "encoding": Annotated[Word, text("The text encoding, such as cp1250.", "NAME")],
    "header": Annotated[int | None, text("The row of column names; 0 for none.", "ROW")],
    "date_order": Annotated[Word, text("How to read 01/02/2020.", "dmy|mdy")],
    "missing": Annotated[Words, text("Further values that mean missing.", "VALUES")],
    "max_columns": Annotated[int | None, text("Refuse a wider file (5000).", "N")],
    "max_megabytes": Annotated[float | None, text("Refuse a larger file, unpacked (8000).", "N")],
}
LABELS = "target positive negative group time event horizon period outcomes_until exit weight"
OUTCOME = "outcome grades classes fold_notches"
FEATURES = "amount special drop keep only"
GROUPS = "protected bands"
TYPES = "categorical numeric"
READING = "sheet separator decimal encoding header date_order missing max_columns max_megabytes"


def also(*groups: str) -> Callable[[Any], Any]:
    """Gives a command these groups of flags. They arrive in its `**shared`."""

    def with_flags(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        for name in " ".join(groups).split():
            own.append(
                Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_DATA[name])
            )
            command.__annotations__[name] = _DATA[name]
        command.__signature__ = Signature(own)
        return command

    return with_flags


def items(values: list[str] | None) -> list[str]:
    """Lists are comma-separated, or the flag is repeated.

    An item that holds a comma goes in double quotes.
    """
    return [
        item.strip()
        for row in csv.reader(values or [], skipinitialspace=True)
        for item in row
        if item.strip()
    ]


def pairs(values: list[str], flag: str) -> list[tuple[str, str]]:
    split = [value.rpartition("=") for value in values]
    for name, _, rest in split:
        if not name:
            raise InputError(f"{flag} takes NAME=VALUE, but was given '{rest}'. Add the name.")
    return [(name.strip(), rest.strip()) for name, _, rest in split]


def settings(flags: dict[str, Any], *others: str) -> dict[str, Any]:
    """The flags that were given, as settings. `others` are the flags that are no settings."""
    given: dict[str, Any] = {}
    for key, value in (flags | flags["shared"]).items():
        if key in (*others, "shared") or value is None or value is False:
            continue
        if key == "bands":
            given[key] = {name: items([edges]) for name, edges in pairs(value, "--bands")}
        elif key == "master_scale":
            given[key] = dict(pairs(items(value), "--master-scale"))
        else:
            given[key] = items(value) if isinstance(value, list) else value
    return given


_GROUPS = {
    "For a first run": "data target group time amount budget",
    "Models and tuning": "models registry scheme trials metric seed",
    "The label": f"positive negative event horizon period outcomes_until exit {OUTCOME}",
    "Columns and rows": (
        f"drop keep only special weight history incumbent holdout_column {GROUPS}"
    ),
    "If the file is misread": f"{TYPES} {READING}",
}


class GroupedFlags(TyperCommand):
    """A command whose flags are listed under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            parameter.name: record
            for parameter in self.get_params(ctx)
            if (record := parameter.get_help_record(ctx))
        }
        groups = {"Arguments": "experiment"} | _GROUPS
        lines = {
            title: [records.pop(name) for name in names.split()] for title, names in groups.items()
        }
        for title, own in (lines | {_OTHERS: list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(own)
