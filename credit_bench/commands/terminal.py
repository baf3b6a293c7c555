"""Text and tables within 100 columns on stdout, and notices on stderr."""

import json
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from credit_bench.errors import printable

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


def print_table(
    head: Sequence[str], rows: Sequence[Sequence[str]], words: Container[int] = (0,)
) -> None:
    """Figures are never cut. The columns of `words` fold where the line is too long."""
    widths = [_width_of(column) for column in zip(head, *rows, strict=True)]
    gap = 2 if sum(widths) + 2 * len(widths) <= _WIDTH else 1
    table = Table(box=None, pad_edge=False, padding=(0, gap, 0, 0))
    for position, name in enumerate(head):
        heading = Text(printable(name))
        if position in words:
            table.add_column(heading, justify="left", overflow="fold")
        else:
            table.add_column(heading, justify="right", overflow="fold", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=_WIDTH).print(table)


def _width_of(cells: Sequence[str]) -> int:
    return max(len(line) for cell in cells for line in cell.split("\n"))


def next_steps(*commands: str) -> None:
    print("\nNext:", *commands, sep="\n  ")


def as_argument(text: str) -> str:
    """Quoted for the user's shell. That of Windows does not know single quotes."""
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)
