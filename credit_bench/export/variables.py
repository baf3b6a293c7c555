"""The first steps of every query: from the table's columns to the variables that models see."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from credit_bench.data.expressions import Expression
from credit_bench.data.schema import Schema, Variable
from credit_bench.export.formulas import Formula
from credit_bench.export.sql import Sql, case, number
from credit_bench.export.steps import Steps
from credit_bench.features.recipe import Recipe


@dataclass
class Column:
    """A variable in the query. A number is NULL where it is blank or a special code."""

    variable: Variable
    value: str
    code: str | None = None  # the column that holds its special code, or NULL
    edges: set[float] = field(default_factory=set)  # that the query compares it with

    @property
    def is_blank(self) -> str:
        return (
            f"({self.value} IS NULL AND {self.code} IS NULL)"
            if self.code
            else f"{self.value} IS NULL"
        )

    def is_code(self, code: float) -> str:
        return f"{self.code} = {number(code)}"


def missing_codes(schema: Schema) -> list[float]:
    codes = pd.to_numeric(pd.Series(schema.missing, dtype=object), errors="coerce")
    return codes.dropna().tolist()


def add_variables(
    steps: Steps, schema: Schema, recipe: Recipe, copied: dict[str, str]
) -> list[Column]:
    """`copied` maps the alias of each id to its column.

    The result has the schema's variables in order.
    """
    sql = steps.sql
    columns = {
        variable.name: Column(variable, sql.alias(variable.name)) for variable in schema.inputs
    }
    typed = {column.value: _typed(column.variable, sql) for column in columns.values()}
    steps.add("typed", "Numbers as doubles, and categories as text.", copied | typed)
    cleaned: dict[str, str] = {}
    for column in columns.values():
        is_number = column.variable.levels is None
        cleaned |= (
            _amount_and_code(column, schema, sql) if is_number else _level(column, schema, sql)
        )
    steps.add(
        "cleaned",
        "Codes for a missing value become NULL, special codes get a column of their own, and "
        "levels get one spelling.",
        cleaned,
    )
    for variable in schema.variables:
        if variable.formula is not None:
            known = {name: column.value for name, column in columns.items()}
            formula = Formula(Expression(variable.formula, known), known, sql).as_sql()
            columns[variable.name] = Column(variable, sql.alias(variable.name))
            steps.add(
                "ratio",
                f"{variable.name} = {variable.formula}",
                {columns[variable.name].value: formula},
            )
    variables = [columns[name] for name in schema.names]
    if recipe.size is not None:
        size = variables[recipe.size]
        divisor = case([(f"{size.value} > 0", size.value)], "NULL")
        scaled = {variables[j].value: f"{variables[j].value} / {divisor}" for j in recipe.scaled}
        steps.add("scaled", f"Amounts as ratios to {size.variable.name}.", scaled)
    return variables


def _typed(variable: Variable, sql: Sql) -> str:
    if variable.levels is None:
        return sql.double(sql.name(variable.name))
    return sql.call("TRIM(CAST(arg0 AS VARCHAR))", sql.name(variable.name))


def _amount_and_code(column: Column, schema: Schema, sql: Sql) -> dict[str, str]:
    variable = column.variable
    value = column.value
    no_amount = [
        f"{value} BETWEEN {number(low)} AND {number(high)}" for low, high in variable.missing_ranges
    ]
    if codes := missing_codes(schema) + variable.special:
        no_amount.append(f"{value} IN ({', '.join(map(number, codes))})")
    if not no_amount:
        return {}
    columns = {value: case([(" OR ".join(no_amount), "NULL")], value)}
    if variable.special:
        column.code = sql.alias(f"{variable.name} code")
        is_special = f"{value} IN ({', '.join(map(number, variable.special))})"
        columns[column.code] = case([(is_special, value)], "NULL")
    return columns


def _level(column: Column, schema: Schema, sql: Sql) -> dict[str, str]:
    """Engines differ in the case of other scripts, so only ASCII levels are found in any case."""
    levels = column.variable.levels or []
    value = column.value
    spellings = Counter(level.lower() for level in levels)
    blanks = dict.fromkeys(["", *schema.missing, *column.variable.blanks])
    branches = [
        (f"{value} IN ({sql.texts(word for word in blanks if word not in levels)})", "NULL")
    ]
    if levels:
        branches.append((f"{value} IN ({sql.texts(levels)})", value))
    for level in levels:
        if level.isascii() and level.lower() != level.upper() and spellings[level.lower()] == 1:
            branches.append((f"LOWER({value}) = {sql.text(level.lower())}", sql.text(level)))
    return {value: case(branches, value, indent="    ")}
