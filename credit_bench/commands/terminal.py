"""Text and tables within 100 columns on stdout, and notices on stderr."""

import json
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from rich.console import Console

from credit_bench.errors import printable

if TYPE_CHECKING:
    from credit_bench.records import GroupLine, Proxy
    from credit_bench.report.blocks import Table

_WIDTH = 100


def say(text: str) -> None:
    if text:
        print(
            textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False)
        )


def warn(messages: Iterable[str], prefix: str = "Warning: ") -> None:
    for message in messages:
        print(prefix + printable(message), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def present(
    outcome: dict[str, Any], as_json: bool, as_text: Callable[[dict[str, Any]], None]
) -> None:
    warn(outcome.get("notes", []), "Note: ")
    warn(outcome["warnings"])
    if as_json:
        print_json(outcome)
    else:
        as_text(outcome)


def print_table(table: "Table") -> None:
    from credit_bench.report.tables import for_terminal  # pandas would slow --help down

    Console(width=_WIDTH).print(for_terminal(table, _WIDTH))


def next_steps(*commands: str) -> None:
    print("\nNext:", *commands, sep="\n  ")


def as_argument(text: str) -> str:
    """Quoted for the user's shell. That of Windows does not know single quotes."""
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def show_groups(lines: list["GroupLine"], proxies: list["Proxy"], more: str = "") -> None:
    """Prints one model's lines for one protected column."""
    from credit_bench.report.groups import group_sentences, group_table

    print()
    say(f"The groups under {lines[0].model}, with the 95% interval of the ratio:")
    print_table(group_table(lines, is_short=True))
    say(f"{group_sentences(lines, proxies)} {more}")
