"""Turns a modeller's notes in Markdown into paragraphs and tables, and loses none of their text."""

import re
from collections.abc import Iterator

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

from credit_bench.report.blocks import Block, Table, Text, columns_of_words, titled

_LISTS = ("bullet_list", "ordered_list")
_INDENT = "\u2003"  # a wide space, which a browser does not take out
_BETWEEN_CELLS = re.compile(r"(?<!\\)\|")
# Stars mark bold words only at a word's start and end. Elsewhere they are a formula's, as in x**2.
_BOLD = re.compile(r"(?<![\w*)\]])\*\*(?=[^\s*])(.+?)(?<=[^\s*(\[])\*\*(?![\w*(])", re.DOTALL)


def blocks_of_notes(markdown: str) -> list[Block]:
    """Keeps the headings, lists, tables and code. All else stays text, as it was typed."""
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    parser.disable(["link", "image", "autolink", "reference", "entity", "escape", "emphasis"])
    lines = re.split(r"\r\n?|\n", markdown)
    return [_block(node, lines) for node in SyntaxTreeNode(parser.parse(markdown)).children]


def _block(node: SyntaxTreeNode, source: list[str]) -> Block:
    if node.type == "heading":
        return Text(_words(node), "heading")
    if node.type == "table":
        return _table(node, source)
    if node.type in ("fence", "code_block"):
        return Text(node.content.rstrip(), "code")
    return Text("\n".join(_lines(node, source)), "lines")


def _typed(node: SyntaxTreeNode, source: list[str]) -> list[str]:
    first, end = node.map or (0, 0)
    return source[first:end]


def _table(node: SyntaxTreeNode, source: list[str]) -> Block:
    """Gives a table, or its lines as typed if a bar in a cell would make the parser drop a part."""
    lines = [line for part in node.children for line in part.children]
    head, *rows = ([_words(cell) for cell in line.children] for line in lines)
    typed = _typed(node, source)
    if any(len(_BETWEEN_CELLS.split(line.strip().strip("|"))) > len(head) for line in typed):
        return Text("\n".join(typed), "code")
    return Table(titled(), columns_of_words(*head), rows)


def _lines(node: SyntaxTreeNode, source: list[str]) -> Iterator[str]:
    if node.type in _LISTS:
        for item in node.children:
            inner = [line for part in item.children for line in _lines(part, source)]
            first, *others = inner or [""]
            mark = f"{item.info}." if node.type == "ordered_list" else "•"
            yield f"{mark} {first}"
            yield from (_INDENT + line for line in others)
    elif node.type == "blockquote":
        for part in node.children:
            yield from _lines(part, source)
    elif node.type == "table":
        yield from _typed(node, source)
    else:
        yield _words(node)


def _words(node: SyntaxTreeNode) -> str:
    if node.type in ("softbreak", "hardbreak"):
        return "\n"  # as a writer of plain text expects
    if node.type == "text":
        return _BOLD.sub(r"\1", node.content)
    return "".join(map(_words, node.children)) or node.content
