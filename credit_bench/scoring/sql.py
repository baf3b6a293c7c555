"""Writes the pieces of SQL that differ by dialect, and a query as named steps.

A user's text enters a query only through here.
"""

import math
import re
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from itertools import count, pairwise
from typing import Any, NamedTuple

import sqlglot
from sqlglot import exp

from credit_bench.errors import InputError, suggest

PLAIN_NUMBER = "^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$"
_SHORT = 12  # characters of a number that every engine reads exactly, also as a decimal
_LONGEST_ALIAS = 40  # PostgreSQL cuts a name at 63
_TERMS_AT_ONCE = 100  # SQLite and DuckDB refuse an expression that is 1,000 deep
SOURCE = "t"  # what the first step calls the table
_ALIAS = re.compile(r"""["`\[]\w+["`\]]""")
_TEXT_OR_CASE = re.compile(r"'(?:[^']|'')*'|\b(CASE|END)\b")


class Dialect(NamedTuple):
    """Says how one engine reads a cell, stops with an error, and keeps a step from being copied."""

    text: str  # the cell as text, which is compared letter by letter
    number: str  # the cell as a double, or NULL where it is no number
    # An expression of the type double that fails, with the text `{x}` in its message.
    failure: str
    advice: str = ""
    is_tested: bool = False  # on every change, by our own tests
    step: str = "AS ({select})"
    select: str = "SELECT"
    ending: str = ""
    national: bool = False  # whether text needs an N before it
    deepest_case: int | None = None
    most_columns: int | None = None


_MATERIALISED = "AS MATERIALIZED ({select})"
DIALECTS = {
    "postgres": Dialect(
        "TRIM(CAST({x} AS TEXT))",
        # By way of text, a number in single precision is the decimal that it stands for.
        f"CASE WHEN TRIM(CAST({{x}} AS TEXT)) ~ '{PLAIN_NUMBER}' "
        "THEN CAST(CAST({x} AS TEXT) AS DOUBLE PRECISION) END",
        "CAST(CONCAT({message}, {x}) AS DOUBLE PRECISION)",
        "It needs PostgreSQL 12 or later. For a large model, run SET jit = off first.",
        is_tested=True,
        step=_MATERIALISED,
        most_columns=1664,
    ),
    "sqlite": Dialect(
        "TRIM(CAST({x} AS TEXT))",
        "CASE WHEN CAST({x} AS REAL) = {x} THEN CAST({x} AS REAL) END",
        "JSON_EXTRACT('[]', {message} || {x})",
        "It needs SQLite 3.38 or later, with its mathematical functions.",
        is_tested=True,
        step=_MATERIALISED,
        most_columns=2000,
    ),
    "duckdb": Dialect(
        "TRIM(CAST({x} AS TEXT))",
        "TRY_CAST(CAST({x} AS TEXT) AS DOUBLE)",
        "ERROR({message} || {x})",
        "It is for DuckDB. For a large model, run PRAGMA disable_optimizer first.",
        is_tested=True,
        step=_MATERIALISED,
    ),
    "mysql": Dialect(
        "TRIM(CAST({x} AS CHAR CHARACTER SET utf8mb4)) COLLATE utf8mb4_bin",
        f"CASE WHEN TRIM(CAST({{x}} AS CHAR)) REGEXP '{PLAIN_NUMBER}' "
        "THEN CAST(CAST({x} AS CHAR) AS DOUBLE) END",
        "CAST(JSON_EXTRACT('[]', CONCAT({message}, {x})) AS DOUBLE)",
        "It needs MySQL 8.0.17 or later, and a connection in utf8mb4.",
        step="AS ({select}  LIMIT 18446744073709551615\n)",  # a step with a limit is not merged
        most_columns=1017,
    ),
    "clickhouse": Dialect(
        "trimBoth(toString({x}))",
        "toFloat64OrNull(trimBoth(toString({x})))",
        "toFloat64(throwIf({x} IS NOT NULL, {message}))",
        "For a large model, raise max_query_size, max_ast_elements and max_expanded_ast_elements.",
        ending="SETTINGS precise_float_parsing = 1, "
        "short_circuit_function_evaluation = 'force_enable'\n",
    ),
    "spark": Dialect(
        "TRIM(CAST({x} AS STRING))",
        "TRY_CAST(CAST({x} AS STRING) AS DOUBLE)",
        "RAISE_ERROR(CONCAT({message}, {x}))",
        "It needs Spark 3.2 or later.",
    ),
    "tsql": Dialect(
        "LTRIM(RTRIM(CAST({x} AS NVARCHAR(4000)))) COLLATE Latin1_General_100_BIN2",
        "TRY_CAST({x} AS FLOAT)",
        "CAST(CONCAT({message}, {x}) AS FLOAT)",
        "It needs SQL Server 2012 or later. Store a number as FLOAT or DECIMAL, and not as REAL.",
        national=True,
        deepest_case=10,
        most_columns=4096,
    ),
    "oracle": Dialect(
        "TRIM(TO_CHAR({x}))",
        "CAST({x} AS BINARY_DOUBLE DEFAULT NULL ON CONVERSION ERROR)",
        "TO_BINARY_DOUBLE({message} || {x})",
        "It needs Oracle 12.2 or later.",
        select="SELECT /*+ MATERIALIZE */",
        most_columns=1000,
    ),
    "bigquery": Dialect(
        "TRIM(CAST({x} AS STRING))",
        "SAFE_CAST({x} AS FLOAT64)",
        "ERROR(CONCAT({message}, {x}))",
        "BigQuery takes a query of up to a megabyte.",
    ),
    "snowflake": Dialect(
        "TRIM(TO_VARCHAR({x}))",
        "CASE WHEN TRY_TO_DOUBLE(TO_VARCHAR({x})) IS NOT NULL THEN TO_DOUBLE({x}) END",
        "TO_DOUBLE({message} || {x})",
        "Snowflake takes a query of about a megabyte.",
    ),
}
DIALECTS["databricks"] = DIALECTS["spark"]
DIALECTS["fabric"] = DIALECTS["tsql"]


class Sql:
    """Writes names, values and functions in one dialect, through sqlglot."""

    def __init__(self, dialect: str) -> None:
        known = [each.value for each in sqlglot.dialects.Dialects if each.value]
        self.dialect = dialect.lower().replace("postgresql", "postgres")
        if self.dialect not in known:
            raise InputError(f"Unknown dialect '{dialect}'. {suggest(dialect, known)}")
        self._aliases: set[str] = set()
        self.engine = DIALECTS.get(self.dialect) or Dialect(
            self.call("TRIM(CAST(arg0 AS VARCHAR(4000)))", "{x}"),
            self.call("TRY_CAST(arg0 AS DOUBLE)", "{x}"),
            self.call("CAST(arg0 || arg1 AS DOUBLE)", "{message}", "{x}"),
        )

    def name(self, text: str) -> str:
        return exp.to_identifier(text, quoted=True).sql(self.dialect)

    def text(self, value: str) -> str:
        literal = exp.Literal.string(value).sql(self.dialect)
        return f"N{literal}" if self.engine.national else literal

    def as_text(self, column: str) -> str:
        return self.engine.text.format(x=column)

    def as_number(self, column: str) -> str:
        return self.engine.number.format(x=column)

    def failure(self, message: str, text: str) -> str:
        """Writes an expression that stops the query, with `text` after the message."""
        return self.engine.failure.format(message=self.text(message), x=text)

    def texts(self, values: Iterable[str]) -> str:
        return ", ".join(map(self.text, values))

    def call(self, template: str, *arguments: str) -> str:
        """Translates standard SQL, in which arg0 and arg1 stand for the arguments."""
        translated = _translated(template, self.dialect)
        return re.sub(r"\barg(\d)\b", lambda found: arguments[int(found[1])], translated)

    def double(self, value: str) -> str:
        return self.call("CAST(arg0 AS DOUBLE)", value)

    def reserve(self, names: Iterable[str]) -> None:
        """Keeps these names from aliases, which some engines would read in place of a column."""
        self._aliases |= {name.casefold() for name in names}

    def alias(self, wanted: str) -> str:
        """Gives a quoted name like this one, which every engine takes and no other column has."""
        plain = re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_")[:_LONGEST_ALIAS]
        if not plain[:1].isalpha():
            plain = f"v{plain}"
        options = (plain if copy == 1 else f"{plain}_{copy}" for copy in count(1))
        free = next(option for option in options if option.casefold() not in self._aliases)
        self._aliases.add(free.casefold())
        return self.name(free)


@cache
def _translated(template: str, dialect: str) -> str:
    return sqlglot.parse_one(template).sql(dialect)


def number(value: float) -> str:
    """Writes a number. A long one gets an exponent, or DuckDB would round it twice as a decimal."""
    if not math.isfinite(value):
        raise InputError(
            f"The model holds the number {value}, which SQL cannot write. Export another model."
        )
    text = repr(float(value)).removesuffix(".0")
    return text if len(text) <= _SHORT or "e" in text else f"{text}e0"


def operand(value: float) -> str:
    """Writes a number that may follow a minus sign, without the two becoming a comment."""
    return f"({number(value)})" if math.copysign(1, value) < 0 else number(value)


@cache
def edge(value: float) -> str:
    """Writes a number that decides a comparison.

    SQLite can misread the last digit, so more may be needed.
    """
    with closing(sqlite3.connect(":memory:")) as database:
        for text in (number(value), *(f"{value:.{digits}e}" for digits in (16, 17, 18))):
            if float(database.execute(f"SELECT {text}").fetchone()[0]) == value:
                return text
    return number(value)


def total(terms: Sequence[str], indent: str = "      ") -> str:
    """Writes a sum, in brackets of a hundred terms."""
    if len(terms) > _TERMS_AT_ONCE:
        starts = range(0, len(terms), _TERMS_AT_ONCE)
        terms = [f"({total(terms[start : start + _TERMS_AT_ONCE], indent)})" for start in starts]
        return total(terms, indent)
    return f"\n{indent}+ ".join(terms)


def case(branches: Sequence[tuple[str, str]], otherwise: str, indent: str | None = None) -> str:
    """Writes a CASE of conditions and values. With `indent`, each branch has a line of its own."""
    if not branches:
        return otherwise
    gap = " " if indent is None else f"\n{indent}  "
    whens = "".join(f"{gap}WHEN {condition} THEN {value}" for condition, value in branches)
    return f"CASE{whens}{gap}ELSE {otherwise}{gap[:-2] or ' '}END"


def only_if(condition: str, value: str) -> str:
    """Writes a value that is NULL unless the condition holds."""
    return case([(condition, value)], "NULL")


def grouped(pairs: Iterable[tuple[str, Any]]) -> dict[Any, list[str]]:
    """Gathers the words that have the same value, so that one branch can list them all."""
    words: dict[Any, list[str]] = {}
    for word, value in pairs:
        words.setdefault(value, []).append(word)
    return words


def ranges(column: str, edges: Sequence[float], values: Sequence[str]) -> str:
    """Writes the value of the range that a number is in. A number at an edge is in the lower one.

    Each branch takes a quarter of those that are left, since SQL Server nests only ten deep.
    """
    branches = []
    while len(edges):
        middle = (len(edges) - 1) // 4
        lower = ranges(column, edges[:middle], values[: middle + 1])
        branches.append((f"{column} <= {edge(edges[middle])}", lower))
        edges = edges[middle + 1 :]
        values = values[middle + 1 :]
    return case(branches, values[0])


def straight_lines(column: str, knots: Sequence[float], heights: Sequence[float]) -> str:
    """Writes a curve that is straight between the knots, and flat past the ends."""
    lines = [number(heights[0])]
    for (start, end), (low, high) in zip(pairwise(knots), pairwise(heights), strict=True):
        slope = (high - low) / (end - start) if end > start else 0.0
        lines.append(f"{number(low)} + {operand(slope)} * ({column} - {operand(start)})")
    return ranges(column, knots, [*lines, number(heights[-1])])


def clipped(column: str, low: float, high: float) -> str:
    least, most = number(low), number(high)
    return case([(f"{column} < {least}", least), (f"{column} > {most}", most)], column)


def comment(text: str) -> str:
    """Writes any text as a comment of one line, with no semicolon, at which some tools split."""
    return "-- " + re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text).replace(";", ",").strip()


class _Step(NamedTuple):
    """Holds one common table expression, with the expression of each new column."""

    name: str
    purpose: str
    columns: dict[str, str]


@dataclass
class Steps:
    """Collects the steps. A step may read any column of an earlier one."""

    sql: Sql
    table: str
    _steps: list[_Step] = field(default_factory=list)

    def add(self, name: str, purpose: str, columns: dict[str, str]) -> None:
        if columns:
            self._steps.append(_Step(name, purpose, columns))

    def query(self, answer: dict[str, str]) -> str:
        """Writes the query. Steps are materialised, or an engine would copy each into its uses."""
        engine = self.sql.engine
        source = f"{self.table} {SOURCE}"
        parts = []
        for number, (step, listed) in enumerate(self._needed(answer), 1):
            self._check_limits(listed)
            name = f"step_{number}_{step.name}"
            columns = ",\n    ".join(listed)
            select = f"\n  {engine.select}\n    {columns}\n  FROM {source}\n"
            parts.append(f"{comment(step.purpose)}\n{name} {engine.step.format(select=select)}")
            source = name
        steps = ",\n".join(parts)
        columns = ",\n  ".join(f"{value} AS {name}" for name, value in answer.items())
        return f"WITH\n{steps}\nSELECT\n  {columns}\nFROM {source}\n{engine.ending}"

    def _needed(self, answer: dict[str, str]) -> list[tuple[_Step, list[str]]]:
        """Gives the steps, with only the columns that a later step reads."""
        wanted = set(_ALIAS.findall(" ".join(answer.values())))
        needed = []
        for place, step in reversed(list(enumerate(self._steps))):
            own = {alias: value for alias, value in step.columns.items() if alias in wanted}
            if not own:
                continue
            earlier = (alias for each in self._steps[:place] for alias in each.columns)
            passed_on = [alias for alias in earlier if alias in wanted]
            made = [f"{value} AS {alias}" for alias, value in own.items()]
            needed.append((step, passed_on + made))
            wanted = {*passed_on, *_ALIAS.findall(" ".join(own.values()))}
        return needed[::-1]

    def _check_limits(self, listed: list[str]) -> None:
        engine = self.sql.engine
        if engine.most_columns and len(listed) > engine.most_columns:
            raise InputError(
                f"The query needs {len(listed):,} columns in one step, and {self.sql.dialect} "
                f"allows {engine.most_columns:,}. Export a model of fewer variables."
            )
        if engine.deepest_case and max(map(_depth, listed)) > engine.deepest_case:
            raise InputError(
                f"The query nests CASE more than {engine.deepest_case} deep, which "
                f"{self.sql.dialect} does not allow. Export a model with smaller trees or ratios."
            )


def _depth(expression: str) -> int:
    depth = deepest = 0
    for word in _TEXT_OR_CASE.findall(expression):
        depth += {"CASE": 1, "END": -1}.get(word, 0)
        deepest = max(deepest, depth)
    return deepest
