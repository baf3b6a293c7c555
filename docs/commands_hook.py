"""Fills the page of commands with each command's own help, when MkDocs builds the site."""

from typing import Any

from typer.main import get_command
from typer.testing import CliRunner

from credit_bench.commands.cli import app


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "commands.md":
        return markdown
    for name in get_command(app).commands:
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="credit-bench")
        markdown += f"\n## {name}\n\n```text\n{shown.output}```\n"
    return markdown
