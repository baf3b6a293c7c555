"""Writes the fields of a PMML file: from a borrower's cells to the variables that a card sees.

Every column is declared as text. Given text or `true` for a field of numbers, an engine may score
it as a blank without a word, and the file could not tell.
"""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from credit_bench.data.conformer import PERCENT_STEPS, least_percentage
from credit_bench.data.expressions import Expression
from credit_bench.data.schema import Schema, Variable
from credit_bench.errors import InputError
from credit_bench.features.recipe import Recipe
from credit_bench.files.numbers import NO_NUMBER
from credit_bench.scoring.pmml_formulas import Formula
from credit_bench.scoring.pmml_xml import (
    Branch,
    Fields,
    Term,
    apply,
    case,
    declared,
    free_name,
    if_known,
    is_writable,
    joined,
    lookup,
    pattern_of,
    visible,
    word,
)
from credit_bench.scoring.sql import PLAIN_NUMBER
from credit_bench.scoring.sql_variables import missing_codes, spellings_of

_BLANK = "null"  # which the model reads as a blank in any column


class Category(NamedTuple):
    """Names a category's field, and what it holds for a blank, a new level and each level."""

    field: str
    values: list[str]


class Variables:
    """Adds the fields of each variable that is asked for, so the file reads no other column."""

    def __init__(self, schema: Schema, recipe: Recipe) -> None:
        self.fields = Fields(variable.name for variable in schema.inputs)
        self._schema = schema
        self._recipe = recipe
        self._variables = {each.name: each for each in (*schema.variables, *schema.inputs)}
        self._read: set[str] = set()
        self._numbers: dict[str, str] = {}
        self._amounts: dict[str, str] = {}
        self._faults: dict[str, Element] = {}  # per column, whether its cell is no number

    @property
    def inputs(self) -> list[Variable]:
        """Lists the columns that the fields so far read."""
        return [variable for variable in self._schema.inputs if variable.name in self._read]

    def functions(self) -> list[Element]:
        """Defines how any cell is read."""
        cell = declared("ParameterField", "cell", False)
        is_blank = apply("isMissing", "cell")
        is_empty = apply("matches", "cell", word(r"^\s*$"))
        blanks = [(is_blank, word(_BLANK)), (is_empty, word(_BLANK))]
        # Java's engines let trimBlanks take control characters off a level too.
        trimmed = case(blanks, apply("replace", "cell", word(r"^\s*([\s\S]*?)\s*$"), word("$1")))
        lowered = apply("lowercase", apply("trimmed", "cell"))
        forms: list[Branch] = [
            (apply("matches", lowered, word(PLAIN_NUMBER)), lowered),
            (apply("equal", lowered, word("true")), word("1")),
            (apply("equal", lowered, word("false")), word("0")),
        ]
        no_number = NO_NUMBER | {each.lower() for each in self._schema.missing}
        means_blank = apply("isIn", lowered, *(word(each) for each in sorted(no_number) if each))
        is_read = apply("or", apply("isNotMissing", apply("digits", "cell")), means_blank)
        return [
            declared("DefineFunction", "trimmed", False, cell, trimmed),
            declared("DefineFunction", "digits", False, cell, case(forms)),
            declared("DefineFunction", "stray", True, cell, case([(is_read, 0)], 1)),
        ]

    def faulty_column(self) -> str | None:
        """Adds the field that names a column whose cell should be a number and is not."""
        if not self._faults:
            return None
        places = [case([(fault, place)], 0) for place, fault in enumerate(self._faults.values(), 1)]
        last = self.fields.add("place of a faulty column", apply("max", 0, *places))
        names = {str(place): name for place, name in enumerate(self._faults, 1)}
        return self.fields.add("faulty column", lookup(last, names), is_number=False)

    def number(self, j: int) -> str:
        """Adds a number as the card sees it: a blank, a special code, or an amount or its ratio."""
        variable = self._schema.variables[j]
        number = self._number(variable.name)
        if self._recipe.size is None or j not in self._recipe.scaled:
            return number
        size_name = self._schema.names[self._recipe.size]
        size = self._amount(size_name)
        name = f"{variable.name} / {size_name}"
        quotient = case([(apply("greaterThan", size, 0), apply("/", number, size))])
        ratio = self.fields.add(name, if_known([number, size], quotient))
        if not variable.special:
            return ratio
        # A ratio that equals a code by chance is moved off it, as in the model.
        moves = [(_is_in(ratio, [code]), np.nextafter(code, np.inf)) for code in variable.special]
        amount = if_known([ratio], case(moves, ratio))
        value = case([(_is_in(number, variable.special), number)], amount)
        return self.fields.add(f"{name}, or its code", if_known([number], value))

    def category(self, j: int) -> Category:
        """Adds a category's level, in the model's spelling."""
        variable = self._schema.variables[j]
        levels = variable.levels or []
        name = self._column(variable)
        taken = set(filter(is_writable, levels))
        blank = free_name("(missing)", taken)
        unseen = free_name("(any other)", taken)
        spelt: dict[str | None, str] = {
            level: level if is_writable(level) else free_name(level, taken) for level in levels
        }
        spelt[None] = blank
        text = self.fields.add(f"{name} as text", apply("trimmed", name), is_number=False)
        lowered = self.fields.add(f"{name} in small letters", apply("lowercase", text), False)
        spellings = spellings_of(variable, self._schema)
        exact = {level: level for level in levels} | spellings.exact
        branches = [
            *self._by_spelling(text, {key: spelt[level] for key, level in exact.items()}),
            *self._by_spelling(
                lowered, {key: spelt[level] for key, level in spellings.lowered.items()}
            ),
        ]
        if spellings.numbers or variable.missing_ranges:
            is_number = apply("matches", text, word(PLAIN_NUMBER))
            number = self.fields.add(f"{name} as a number", case([(is_number, text)]))
            branches.append((apply("isMissing", number), word(unseen)))
            codes = {key: spelt[level] for key, level in spellings.numbers.items()}
            branches += self._by_spelling(number, codes)
            branches += [(holds, word(blank)) for holds in _in_ranges(number, variable)]
        field = self.fields.add(f"{name} level", case(branches, word(unseen)), is_number=False)
        return Category(field, [blank, unseen, *(spelt[level] for level in levels)])

    def _by_spelling(self, field: str, meanings: dict[str, str]) -> list[Branch]:
        """Gives the branches that find a level. A pattern finds the text that XML cannot hold."""
        branches: list[Branch] = [
            (apply("matches", field, pattern_of(spelling)), word(level))
            for spelling, level in meanings.items()
            if not is_writable(spelling)
        ]
        table = {key: level for key, level in meanings.items() if key and is_writable(key)}
        if table:
            found = self.fields.add(f"level of {field}", lookup(field, table), is_number=False)
            branches.append((apply("isNotMissing", found), found))
        return branches

    def _column(self, variable: Variable) -> str:
        """Notes that the file reads a column, whose name must be spelt exactly as in the data."""
        if not is_writable(variable.name):
            raise InputError(
                f"The name of the column '{visible(variable.name)}' has a control character, which "
                "XML cannot hold. Rename the column, and run the benchmark again."
            )
        self._read.add(variable.name)
        return variable.name

    def _number(self, name: str) -> str:
        """Gives the field of a column or a ratio, with its special codes."""
        if name not in self._numbers:
            variable = self._variables[name]
            if variable.formula is None:
                self._numbers[name] = self._read_number(variable)
            else:
                expression = Expression(variable.formula, self._variables)
                self._numbers[name] = Formula(name, expression, self._amount, self.fields).add()
        return self._numbers[name]

    def _amount(self, name: str) -> str:
        """Gives the field of a column or a ratio, which is missing for a special code."""
        number = self._number(name)
        codes = self._variables[name].special
        if codes and name not in self._amounts:
            amount = case([(apply("not", _is_in(number, codes)), number)])
            self._amounts[name] = self.fields.add(f"{name} amount", if_known([number], amount))
        return self._amounts.get(name, number)

    def _read_number(self, variable: Variable) -> str:
        name = self._column(variable)
        faults = [apply("equal", apply("stray", name), 1)]
        if own_blanks := [word(each.lower()) for each in variable.blanks if each]:
            faults.append(apply("isNotIn", apply("lowercase", apply("trimmed", name)), *own_blanks))
        self._faults[name] = joined("and", faults)
        number = self.fields.add(f"{name} as a number", apply("digits", name))
        value: Term = number
        if variable.unit == "%":  # a number that is far too large for a fraction is a percentage
            is_large = apply("greaterThan", apply("abs", number), least_percentage(variable))
            steps = apply("rint", apply("*", number, PERCENT_STEPS))  # floor would give an integer
            value = case([(is_large, apply("/", steps, 100 * PERCENT_STEPS))], number)
            if variable.special:
                value = case([(_is_in(number, variable.special), number)], value)
        no_value = _in_ranges(number, variable)
        if codes := missing_codes(self._schema):
            no_value.append(_is_in(number, codes))
        if no_value:
            value = case([(apply("not", joined("or", no_value)), value)])
        if value is number:
            return number
        return self.fields.add(f"{name} cleaned", if_known([number], value))


def _is_in(field: str, codes: list[float]) -> Element:
    return apply("isIn", field, *codes)


def _in_ranges(field: str, variable: Variable) -> list[Element]:
    """Writes a condition for each range of codes that was declared as missing."""
    conditions = []
    for low, high in variable.missing_ranges:
        ends = apply("greaterOrEqual", field, low), apply("lessOrEqual", field, high)
        conditions.append(apply("and", *ends))
    return conditions
