"""Turns declared settings into flags, and the flags that were given back into settings."""

import csv
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Any

from pydantic_core import PydanticUndefined
from typer import Argument, Option
from typer.core import TyperCommand

from credit_bench.config.fields import Declared, Flag, Settings, Topic, declared
from credit_bench.config.settings import Experiment
from credit_bench.errors import InputError


def option(description: str, takes: str = "COLUMN", default: Any = None, **limits: Any) -> Any:
    """Declares a flag with a value, which the help calls `takes`. With `...` it is required."""
    return Option(default, help=description, metavar=takes, show_default=False, **limits)


def switch(name: str, description: str) -> Any:
    """Declares a flag that takes no value."""
    return Option(False, name, help=description)


def argument(description: str, default: Any = ...) -> Any:
    return Argument(default, help=description, show_default=False)


def flags_of(block: type[Settings], *wanted: Topic | str) -> Callable[[Any], Any]:
    """Gives a command the flags of these topics or keys. They arrive in its `**flags`."""

    def with_flags(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        for each in declared(block):
            if each.flag and (each.is_about(*wanted) or each.key in wanted):
                kind, default = _as_option(each, each.flag)
                command.__annotations__[each.key] = kind
                own.append(Parameter(each.key, Parameter.KEYWORD_ONLY, default=default))
        command.__signature__ = Signature(own)
        return command

    return with_flags


def _as_option(setting: Declared, flag: Flag) -> tuple[Any, Any]:
    """Returns a flag's type and declaration. Values stay text, since the settings convert them."""
    if setting.default is False:
        return bool, switch(setting.as_flag, flag.help)
    if setting.default is PydanticUndefined:
        return str, option(flag.help, flag.takes, ...)
    if isinstance(setting.default, list | dict):
        return list[str] | None, option(flag.help, flag.takes)
    if isinstance(setting.default, str | int | float):
        return str | None, option(f"{flag.help[:-1]} ({setting.default}).", flag.takes)
    return str | None, option(flag.help, flag.takes)


def items(values: list[str] | None) -> list[str]:
    """Splits the values of a flag that may be repeated, or be a list with commas.

    An item that holds a comma goes in double quotes.
    """
    return [
        item.strip()
        for row in csv.reader(values or [], skipinitialspace=True)
        for item in row
        if item.strip()
    ]


def _pairs(values: list[str], flag: str) -> list[tuple[str, str]]:
    """Splits each NAME=VALUE at its last equals sign."""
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
            settings[key] = {name: items([edges]) for name, edges in _pairs(value, "--bands")}
        elif key == "master_scale":
            settings[key] = dict(_pairs(items(value), "--master-scale"))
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
