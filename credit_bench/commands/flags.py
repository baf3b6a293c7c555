"""Turns declared settings into flags, and the flags that were given back into settings."""

import csv
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from pydantic_core import PydanticUndefined
from typer import Argument, Option
from typer.core import TyperCommand

from credit_bench.config.fields import Declared, Flag, Settings, Topic, declared
from credit_bench.config.settings import Experiment
from credit_bench.errors import InputError


def text(description: str, metavar: str = "COLUMN") -> Any:
    return Option(help=description, metavar=metavar, show_default=False)


Run = Annotated[
    str | None,
    Argument(help="A run id or a benchmark's name; by default the latest.", show_default=False),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]


def flags_of(block: type[Settings], *wanted: Topic | str) -> Callable[[Any], Any]:
    """Gives a command the flags of these topics or keys. They arrive in its `**flags`."""

    def with_flags(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        for each in declared(block):
            if each.flag and (each.is_about(*wanted) or each.key in wanted):
                option = command.__annotations__[each.key] = _as_option(each, each.flag)
                default = Parameter.empty if each.default is PydanticUndefined else None
                kind = Parameter.KEYWORD_ONLY
                own.append(Parameter(each.key, kind, default=default, annotation=option))
        command.__signature__ = Signature(own)
        return command

    return with_flags


def _as_option(setting: Declared, flag: Flag) -> Any:
    """Describes a flag to typer. Its value stays text, since the settings check and convert it."""
    if setting.default is False:
        return Annotated[bool | None, Option(setting.as_flag, help=flag.help)]
    if isinstance(setting.default, list | dict):
        return Annotated[list[str] | None, text(flag.help, flag.takes)]
    if isinstance(setting.default, str | int | float):
        return Annotated[str | None, text(f"{flag.help[:-1]} ({setting.default}).", flag.takes)]
    return Annotated[str | None, text(flag.help, flag.takes)]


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


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """Gives the flags that the user has set, as settings."""
    settings: dict[str, Any] = {}
    for key, value in flags.items():
        if value is None or value is False:
            continue
        if key == "bands":
            settings[key] = {name: items([edges]) for name, edges in pairs(value, "--bands")}
        elif key == "master_scale":
            settings[key] = dict(pairs(items(value), "--master-scale"))
        else:
            settings[key] = items(value) if isinstance(value, list) else value
    return settings


_FIRST_RUN = ["data", "target", "group", "time", "amount", "budget"]
_HEADINGS = {
    "Models and tuning": [Topic.MODELS],
    "The label": [Topic.LABEL, Topic.OUTCOME],
    "Columns and rows": [Topic.COLUMNS, Topic.BENCHMARK, Topic.GROUPS],
    "If the file is misread": [Topic.TYPES, Topic.READING],
}


class GroupedFlags(TyperCommand):
    """A command whose flags are listed under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            parameter.name: record
            for parameter in self.get_params(ctx)
            if (record := parameter.get_help_record(ctx))
        }
        groups = {"Arguments": ["experiment"], "For a first run": _FIRST_RUN}
        for title, topics in _HEADINGS.items():
            keys = [each.key for each in declared(Experiment) if each.is_about(*topics)]
            groups[title] = [key for key in keys if key not in _FIRST_RUN]
        lines = {title: [records.pop(key) for key in keys] for title, keys in groups.items()}
        for title, own in (lines | {"Running and output": list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(own)
