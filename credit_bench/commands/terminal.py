"""Prints text and tables within 100 columns on stdout, and notices on stderr."""

import json
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable
from textwrap import fill
from typing import TYPE_CHECKING, Any

from rich.console import Console

from credit_bench.errors import printable

if TYPE_CHECKING:
    from credit_bench.records import GroupLine, Proxy
    from credit_bench.report.blocks import Table

Document = dict[str, Any]  # the result of a command, as --json prints it
_WIDTH = 100


def say(text: str) -> None:
    """Prints a paragraph, unless it is empty."""
    if text:
        text = fill(printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False)
        print(text)


def warn(messages: Iterable[str], prefix: str = "Warning: ") -> None:
    for message in messages:
        print(prefix + printable(message), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def present(document: Document, as_json: bool, show: Callable[[Document], None]) -> None:
    """Prints a command's notes and warnings, and then its result as JSON or with `show`."""
    warn(document.get("notes", []), "Note: ")
    warn(document["warnings"])
    if as_json:
        print_json(document)
    else:
        show(document)


def print_table(table: "Table") -> None:
    from credit_bench.report.tables import for_terminal  # pandas would slow --help down

    Console(width=_WIDTH).print(for_terminal(table, _WIDTH))


def next_steps(*commands: str) -> None:
    print("\nNext:", *commands, sep="\n  ")


def as_argument(text: str) -> str:
    """Quotes text for the user's shell. That of Windows does not know single quotes."""
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def show_groups(
    fairness: list["GroupLine"],
    model: str,
    proxies: list["Proxy"],
    remark_on: Callable[[str], str] = lambda column: "",
) -> None:
    """Prints how a model treats the groups of each protected column."""
    from credit_bench.report.groups import NO_FINDING, group_sentences, group_table, lines_of

    for column, lines in lines_of(fairness, model).items():
        print()
        say(f"The groups under {model}, with the 95% interval of the ratio:")
        print_table(group_table(lines, is_short=True))
        say(f"{group_sentences(lines, proxies)} {remark_on(column)}")
    if fairness:
        say(NO_FINDING)
