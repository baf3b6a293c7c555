"""Writes the first steps of a query: from the table's cells to the variables that models see."""

import ast
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.data.conformer import PERCENT_STEPS, Conformer, least_percentage
from credit_bench.data.expressions import Expression
from credit_bench.data.schema import UNSEEN, Schema, Variable
from credit_bench.data.targets import FALSE, TRUE
from credit_bench.features.recipe import Recipe
from credit_bench.files.chunk import Chunk
from credit_bench.files.numbers import BLANKS, read_numbers
from credit_bench.scoring.sql import SOURCE, Sql, Steps, case, grouped, number, only_if

# What engines and exports write for no number. The model knows more, which stop the query.
_NO_NUMBER = ["", "nan", "-nan", "inf", "-inf", "infinity", "-infinity"]
_NO_NUMBER += ["na", "n/a", "null", "none"]


# In the model, a division by zero is infinite, so that min(a / 0, 5) is 5. SQL has no infinity, and
# where it could matter this number stands for it. Oracle takes none above 1e125.
_INFINITY = "1e100"
_AS_GOOD_AS_INFINITE = "1e50"
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*"}
_COMPARISONS = {
    ast.LtE: "<=",
    ast.Lt: "<",
    ast.GtE: ">=",
    ast.Gt: ">",
    ast.Eq: "=",
    ast.NotEq: "<>",
}


@dataclass
class Column:
    """Names a variable in the query. A number is NULL where it is blank or a special code."""

    variable: Variable
    value: str
    code: str | None = None  # the column that holds its special code, or NULL
    edges: set[float] = field(default_factory=set)  # that the query compares it with

    @property
    def is_blank(self) -> str:
        if self.code:
            return f"({self.value} IS NULL AND {self.code} IS NULL)"
        return f"{self.value} IS NULL"

    def is_code(self, code: float) -> str:
        return f"{self.code} = {number(code)}"


def add_variables(
    steps: Steps, schema: Schema, recipe: Recipe, copied: dict[str, str]
) -> list[Column]:
    """Adds the steps that read the table, and returns the schema's variables in order.

    `copied` maps the alias of each id to its column.
    """
    sql = steps.sql
    typed = dict(copied)
    cleaned: dict[str, str] = {}
    columns = {}
    for variable in schema.inputs:
        # With the table's name, since SQLite takes a column that it cannot find for text.
        source = f"{SOURCE}.{sql.name(variable.name)}"
        column = columns[variable.name] = Column(variable, sql.alias(variable.name))
        if variable.levels is None:
            typed[column.value] = _number_of(variable, source, schema, sql)
            cleaned |= _amount_and_code(column, schema, sql)
        else:
            text, as_number = column.value, sql.alias(f"{variable.name} number")
            typed |= {text: sql.as_text(source), as_number: sql.as_number(source)}
            column.value = sql.alias(f"{variable.name} level")
            cleaned[column.value] = _level_of(variable, text, as_number, schema, sql)
    steps.add("typed", "Numbers as doubles, and categories as text.", typed)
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
            alias = sql.alias(variable.name)
            columns[variable.name] = Column(variable, alias)
            steps.add("ratio", f"{variable.name} = {variable.formula}", {alias: formula})
        # The model does without it, so no step reads it.
        columns.setdefault(variable.name, Column(variable, "NULL"))
    variables = [columns[name] for name in schema.names]
    if recipe.size is not None:
        size = variables[recipe.size]
        divisor = only_if(f"{size.value} > 0", size.value)
        scaled = {}
        for j in recipe.scaled:
            ratio = f"{variables[j].value} / {divisor}"
            variables[j].value = sql.alias(f"{variables[j].variable.name} ratio")
            scaled[variables[j].value] = ratio
        steps.add("scaled", f"Amounts as ratios to {size.variable.name}.", scaled)
    return variables


def _amount_and_code(column: Column, schema: Schema, sql: Sql) -> dict[str, str]:
    variable = column.variable
    value = column.value
    no_amount = [
        f"{value} BETWEEN {number(low)} AND {number(high)}" for low, high in variable.missing_ranges
    ]
    if codes := missing_codes(schema) + variable.special:
        no_amount.append(f"{value} IN ({', '.join(map(number, codes))})")
    amount = value
    if variable.unit == "%":  # a number that is far too large for a fraction is a percentage
        is_large = f"ABS({value}) > {number(least_percentage(variable))}"
        steps = f"FLOOR({value} * {PERCENT_STEPS:.0e} + 0.5)"
        amount = case([(is_large, f"{steps} / {100 * PERCENT_STEPS:.0e}")], value)
    if no_amount:
        amount = case([(" OR ".join(no_amount), "NULL")], amount)
    if amount == value:
        return {}
    column.value = sql.alias(f"{variable.name} amount")
    columns = {column.value: amount}
    if variable.special:
        column.code = sql.alias(f"{variable.name} code")
        is_special = f"{value} IN ({', '.join(map(number, variable.special))})"
        columns[column.code] = only_if(is_special, value)
    return columns


def missing_codes(schema: Schema) -> list[float]:
    """Returns the numbers among the words that stand for a missing value."""
    codes = pd.to_numeric(pd.Series(schema.missing, dtype=object), errors="coerce")
    return codes.dropna().tolist()


def _number_of(variable: Variable, column: str, schema: Schema, sql: Sql) -> str:
    text = sql.as_text(column)
    words = [*_NO_NUMBER, *(word.lower() for word in [*schema.missing, *variable.blanks])]
    failure = sql.failure(f"Column {variable.name} must hold numbers, but has ", text)
    branches = [
        (f"{column} IS NULL OR LOWER({text}) IN ({sql.texts(dict.fromkeys(words))})", "NULL"),
        (f"{sql.as_number(column)} IS NOT NULL", sql.as_number(column)),
        (f"LOWER({text}) = 'true'", "1"),
        (f"LOWER({text}) = 'false'", "0"),
    ]
    return case(branches, failure, indent="    ")


class Spellings(NamedTuple):
    """Gives the level that each other spelling means, or None where it means a blank."""

    exact: dict[str, str | None]
    lowered: dict[str, str | None]  # which are found in any case
    numbers: dict[str, str | None]  # which are found by their value


def spellings_of(variable: Variable, schema: Schema) -> Spellings:
    """Asks the model itself what each spelling of a category's levels means."""
    meant = _meanings(variable, schema, _words(variable, schema))
    # Engines differ in the case of other scripts, so only ASCII is found in any case.
    lowered = {}
    for word, level in meant.items():
        has_case = word.isascii() and word.lower() != word.upper()
        if has_case and all(meant.get(each, word) == level for each in _cases(word)):
            lowered[word.lower()] = level
    exact = {
        word: level
        for word, level in meant.items()
        if word not in (variable.levels or []) and word.lower() not in lowered
    }
    return Spellings(exact, lowered, _meanings(variable, schema, _numbers(variable, schema)))


def _level_of(variable: Variable, text: str, as_number: str, schema: Schema, sql: Sql) -> str:
    """Writes the level in the model's spelling, or NULL."""
    levels = variable.levels or []
    branches = [(f"{text} IN ({sql.texts(levels)})", text)] if levels else []
    exact, lowered, numbers = spellings_of(variable, schema)
    for subject, spellings, write in (
        (text, exact, sql.text),
        (f"LOWER({text})", lowered, sql.text),
        (as_number, numbers, lambda word: number(float(word))),
    ):
        for level, words in grouped(spellings.items()).items():
            value = "NULL" if level is None else sql.text(level)
            branches.append((f"{subject} IN ({', '.join(map(write, words))})", value))
    return case(branches, text, indent="    ")


def _cases(word: str) -> list[str]:
    return [word, word.lower(), word.upper(), word.capitalize()]


def _words(variable: Variable, schema: Schema) -> list[str]:
    words = [*(variable.levels or []), *variable.blanks, *schema.missing, *sorted(BLANKS), "na"]
    words += sorted(TRUE | FALSE)
    return list(dict.fromkeys(each for word in words for each in _cases(word)))


def _numbers(variable: Variable, schema: Schema) -> list[str]:
    """Lists the codes as numbers, since a stored one comes back as 2.0 or without its zeros."""
    words = [*(variable.levels or []), *variable.codes, *schema.missing, "0", "1"]
    values = read_numbers(pd.Series(words, dtype="str")).with_mark(schema.decimal or ".")
    return [repr(value) for value in np.unique(values[np.isfinite(values)]).tolist()]


def _meanings(variable: Variable, schema: Schema, words: list[str]) -> dict[str, str | None]:
    """Gives each word's level, or None for a blank. Words that mean neither are left out."""
    alone = Schema(
        inputs=[variable], variables=[variable], missing=schema.missing, decimal=schema.decimal
    )
    cells = pd.DataFrame({variable.name: words}, dtype="str")
    found = Conformer(alone).matrix(Chunk(cells))[:, 0]
    return {
        word: None if np.isnan(place) else variable.show(place)
        for word, place in zip(words, found, strict=True)
        if place != UNSEEN
    }


class Formula:
    """Writes a ratio's formula as SQL. `columns` gives the SQL of each column that it may use."""

    def __init__(self, expression: Expression, columns: dict[str, str], sql: Sql) -> None:
        self._expression = expression
        self._columns = columns
        self._sql = sql
        self._infinities = 0  # how many the SQL so far may give

    def as_sql(self) -> str:
        value = self._of(self._expression.tree, keeps_infinity=False)
        if not self._infinities:
            return value
        return only_if(f"ABS({value}) < {_AS_GOOD_AS_INFINITE}", value)

    def _of(self, node: ast.expr, keeps_infinity: bool) -> str:
        """Writes a node. With `keeps_infinity`, its user may make a finite value of an infinity."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return self._sql.double(number(value))
            case ast.Name(id=name):
                return self._columns[self._expression.column_of(name)]
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return f"(1 - {self._of(inner, keeps_infinity)})"
            case ast.UnaryOp(op=sign, operand=inner):
                value_of = self._of(inner, keeps_infinity)
                return f"(0 - {value_of})" if isinstance(sign, ast.USub) else value_of
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return self._divided(left, right, keeps_infinity)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._raised(self._of(left, keeps_infinity), self._of(right, keeps_infinity))
            case ast.BinOp(left=left, op=operator, right=right):
                sides = self._of(left, keeps_infinity), self._of(right, keeps_infinity)
                return f"({sides[0]} {_SIGNS[type(operator)]} {sides[1]})"
            case ast.BoolOp(op=operator, values=parts):
                combine = _both if isinstance(operator, ast.And) else _larger
                return reduce(combine, [self._of(part, True) for part in parts])
            case ast.Compare(left=left, ops=operators, comparators=rest):
                compared = [self._of(side, True) for side in (left, *rest)]
                return reduce(_both, map(self._compared, operators, compared, compared[1:]))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._called(name, arguments, keeps_infinity)
        raise AssertionError("An expression holds only what its parser has accepted.")

    def _divided(self, left: ast.expr, right: ast.expr, keeps_infinity: bool) -> str:
        above = self._of(left, keeps_infinity)
        before = self._infinities
        below = self._of(right, keeps_infinity=True)
        branches = []
        if self._infinities > before:
            branches.append((f"ABS({below}) >= {_AS_GOOD_AS_INFINITE}", f"0 * {above}"))
        if keeps_infinity:
            self._infinities += 1
            branches.append((f"{below} = 0 AND {above} > 0", _INFINITY))
            branches.append((f"{below} = 0 AND {above} < 0", f"-{_INFINITY}"))
        return case(branches, f"({above} / NULLIF({below}, 0))")

    def _raised(self, base: str, power: str) -> str:
        is_defined = (
            f"{base} > 0 OR ({base} = 0 AND {power} >= 0) OR ({base} < 0 AND {power} = "
            f"FLOOR({power}))"
        )
        return only_if(is_defined, self._sql.call("POWER(arg0, arg1)", base, power))

    def _compared(self, operator: ast.cmpop, left: str, right: str) -> str:
        """Writes a comparison. As in the model, numbers that differ by rounding are equal."""
        is_equal = f"ABS({left} - {right}) <= 1e-12 * (ABS({left}) + ABS({right}))"
        holds = f"{case([(is_equal, '0')], f'{left} - {right}')} {_COMPARISONS[type(operator)]} 0"
        return self._sql.double(case([(holds, "1"), (f"NOT ({holds})", "0")], "NULL"))

    def _called(self, name: str, arguments: list[ast.expr], keeps_infinity: bool) -> str:
        if name in ("min", "max"):
            first, second = (self._of(argument, keeps_infinity=True) for argument in arguments)
            return _smaller(first, second) if name == "min" else _larger(first, second)
        value = self._of(arguments[0], keeps_infinity)
        if name == "abs":
            return f"ABS({value})"
        if name == "known":
            return case([(f"{self._of(arguments[0], False)} IS NULL", "0")], "1")
        if name == "sqrt":
            return only_if(f"{value} >= 0", f"SQRT({value})")
        branches = [(f"{value} > 0", self._sql.call("LN(arg0)", value))]
        if keeps_infinity:
            self._infinities += 1
            branches.insert(0, (f"{value} >= {_AS_GOOD_AS_INFINITE}", _INFINITY))
            branches.append((f"{value} = 0", f"-{_INFINITY}"))
        return case(branches, "NULL")


def _smaller(first: str, second: str) -> str:
    """Writes the smaller of two values, since LEAST would skip a NULL in some engines."""
    return case([(f"{first} <= {second}", first), (f"{first} > {second}", second)], "NULL")


def _larger(first: str, second: str) -> str:
    return case([(f"{first} >= {second}", first), (f"{first} < {second}", second)], "NULL")


def _both(first: str, second: str) -> str:
    return case([(f"{first} = 0 OR {second} = 0", "0")], _smaller(first, second))
