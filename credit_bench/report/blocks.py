"""Defines what a result is shown as: paragraphs, tables and charts, in sections.

A table holds values, and its columns say how they are written. `tables.py` and the page's template
turn it into text, and they escape whatever users have written.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from credit_bench.config.loading import read_yaml
from credit_bench.judging.measures import shown
from credit_bench.records import Row

_TIP = re.compile(r"(?:^|[ `])(?:--[a-z]|(?:data|features|validation|tuning|money|report)\.[a-z])")


class Words(NamedTuple):
    """Holds a block's title, caption and axis labels. Its name is its id in the page."""

    name: str
    title: str = ""
    caption: str = ""
    x: str = ""
    y: str = ""


@cache
def _all_words() -> dict[str, dict[str, str]]:
    return read_yaml(Path(__file__).parent / "templates/words.yaml")


def words(name: str, **values: object) -> Words:
    """Gives a block's words from templates/words.yaml, with `values` in their braces."""
    return Words(name, **{key: text.format(**values) for key, text in _all_words()[name].items()})


def titled(title: str = "", caption: str = "") -> Words:
    """Gives the words of a block that needs no id and no axes."""
    return Words("", title, caption)


@dataclass
class Text:
    """Holds a paragraph."""

    text: str
    style: str = ""  # lead, warning, note or code
    folded_as: str = ""  # a title, if it opens on a click, as what few readers need does


# The forms of a column, beside those that `shown` takes.
WORDS = ""
LIGHT = "light"  # green, amber, red or none
BY_ROW = "by row"  # each row has a `form` of its own, as where the rows are metrics
COUNT = ",.0f"


def count_form(is_weighted: bool) -> str:
    """Gives a weighted count a decimal, or a few defaults would not give the rate beside them."""
    return ",.1f" if is_weighted else COUNT


class Column(NamedTuple):
    """Describes one column of a table: its heading, and how its values are found and written."""

    head: str  # it may have a line break, which keeps it narrow
    form: str = WORDS
    key: str = ""  # of its values in the rows, if that is not the head
    # Whether the ends of a 95% interval, under KEY_low and KEY_high, are shown too or alone.
    interval: Literal["", "beside", "alone"] = ""
    blank: str = "n/a"  # what stands for a value that is not available
    colours: Mapping[str, str] = {}  # of its words, such as the models' colours in the charts
    best: int = 0  # 1 marks its highest value in print, and -1 its lowest

    @property
    def is_figure(self) -> bool:
        return self.form not in (WORDS, LIGHT)

    def value_in(self, row: Row, end: str = "") -> Any:
        return row.get((self.key or self.head) + end)

    def form_in(self, row: Row) -> str:
        return row["form"] if self.form == BY_ROW else self.form

    def text_in(self, row: Row, layout: str = "{}\n{} to {}") -> str:
        """Writes a row's cell. `layout` places the value and the two ends of its interval."""
        value = self.value_in(row)
        if value is None:
            return self.blank
        if self.form == LIGHT and value == "none":
            return "not tested"
        if isinstance(value, str) or not self.is_figure:  # words may stand in place of a figure
            return str(value)
        form = self.form_in(row)
        ends = [self.value_in(row, end) for end in ("_low", "_high")]
        if not self.interval or None in ends:
            return self.blank if self.interval == "alone" else shown(value, form)
        low, high = (shown(end, form) for end in ends)
        if self.interval == "alone":
            return f"{low}-{high}"
        return layout.format(shown(value, form), low, high)


class Table:
    """Holds rows of values, with a description of their columns.

    A row is given as a mapping or a record, or as a list in the order of the columns. A folded
    table opens on a click, and one of half the width stands beside a chart.
    """

    def __init__(
        self,
        words: Words,
        columns: Sequence[Column],
        rows: Iterable[Any],
        folded: bool = False,
        width: str = "",
    ) -> None:
        self.words = words
        self.columns = columns
        self.rows = [self._as_mapping(row) for row in rows]
        self.folded = folded
        self.width = width

    def _as_mapping(self, row: Any) -> Row:
        if isinstance(row, list):
            keys = [column.key or column.head for column in self.columns]
            return dict(zip(keys, row, strict=True))
        return dict(row)

    def texts(self, layout: str = "{} ({} to {})") -> list[list[str]]:
        """Writes every cell, with any interval on the same line."""
        return [[column.text_in(row, layout) for column in self.columns] for row in self.rows]


def columns_of_words(*heads: str) -> list[Column]:
    """Describes columns of text for rows that are lists. Their heads may be alike."""
    return [Column(head, key=f"{place} {head}") for place, head in enumerate(heads)]


@dataclass
class Chart:
    """Holds a Plotly chart, as plain data."""

    words: Words
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    width: str = "half"  # third, half or full


@dataclass
class Slider:
    """Holds small tables that follow a slider.

    Each row of a model's table is one stop. In `grids`, a number stands for that column of it.
    """

    words: Words
    grids: Sequence[Sequence[Sequence[object]]]
    stops: dict[str, Table]  # per model
    model: str  # that it opens on
    start: int
    guides: list[str] = field(default_factory=list)  # charts whose vertical line follows it
    positions: list[float] = field(default_factory=list)


@dataclass
class Picture:
    """Holds a figure that is also written for print, as SVG in base 64."""

    words: Words
    svg: str


Block = Text | Table | Chart | Slider | Picture


@dataclass
class Section:
    """Holds the blocks under one heading."""

    title: str
    blocks: list[Block]


def without_tips(message: str) -> str:
    """Takes out of a message what it says to type, since a page's readers run no command."""
    without_asides = re.sub(r" \((?:[^()]* )?--[a-z][^()]*\)", "", message)
    first, *others = re.split(r"(?<=[.?]) (?=[A-Z])", without_asides)
    kept = [sentence for sentence in others if not _TIP.search(sentence)]
    return " ".join([re.sub(r"(?<= )--(?=[a-z])", "", first), *kept])


def as_warnings(messages: Iterable[str]) -> list[Block]:
    return [Text(without_tips(message), "warning") for message in messages]
