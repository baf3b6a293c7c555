"""Turns raw columns into a model's numbers, in the levels and units that it was trained on.

What it doubts on the way becomes a note on the row, and a warning for the file.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from enum import Enum
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from credit_bench.data.expressions import Expression
from credit_bench.data.schema import FAR_FACTOR, UNSEEN, Schema, Variable
from credit_bench.data.targets import FALSE, TRUE
from credit_bench.errors import InputError, listing, plural, quoted
from credit_bench.files.chunk import (
    TEXT,
    Chunk,
    Meaning,
    Places,
    as_floats,
    as_text,
    finite_or_blank,
    read_words,
    with_lost_word,
)
from credit_bench.files.dates import read_dates
from credit_bench.files.layout import matching, resolve
from credit_bench.files.numbers import Numbers, read_numbers, two_readings

PERCENT_STEPS = 1e12  # in one percent, to which a percentage with no sign is rounded
_FAR_FROM_TYPICAL = 15
_SHORT_CODE = 2  # up to this length, case tells codes apart, as in Aa and AA
_DIGITS = 12  # that two spellings of a number share, whatever the parser
# Words that can be levels here, but that pandas, and so MLflow's CSV parser, reads as blanks.
BLANK_TO_PANDAS = ("None", "NA")
_FLAGS = {"true": 1.0, "false": 0.0}
_ANSWERS = _FLAGS | {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0}


class Doubt(Enum):
    """The kinds of doubt, each with the warning that sums it up."""

    UNSEEN = "Categories not seen in training count as rare ones"
    BLANK = "Blank where training had no blanks"
    RANGE = "Far outside the range of training, where the model has no evidence"
    UNIT = "In another unit or form than in training"
    LOST = (
        "Cells may have been changed before the model saw them; send the file itself, or JSON "
        "with text in quotes"
    )


class Doubts:
    """Gathers the doubts of one file, chunk by chunk."""

    def __init__(self) -> None:
        self._counts: dict[Doubt, Counter[str]] = defaultdict(Counter)
        self._examples: dict[Doubt, str] = {}
        self._notes = np.empty(0, object)

    def start_chunk(self, rows: int) -> None:
        self._notes = np.full(rows, "", object)

    def add(self, kind: Doubt, column: str, rows: np.ndarray, text: str | Iterable[str]) -> None:
        """Notes a doubt on a mask of `rows`. `text` is one sentence for all, or one for each."""
        if not rows.any():
            return
        sentences = np.array([text] if isinstance(text, str) else list(text), object)
        self._notes[rows] += f" {column}: " + sentences
        self._counts[kind][column] += int(rows.sum())
        self._examples.setdefault(kind, f"{column}: {sentences[0]}")

    @property
    def notes(self) -> pd.Series:
        """Returns the current chunk's notes, which are empty where nothing was doubted."""
        notes = pd.Series(self._notes, dtype=TEXT)
        return notes.str.lstrip() if self._counts else notes

    @property
    def summaries(self) -> list[str]:
        """Returns one sentence per kind of doubt, with the count for each column."""
        summaries = []
        for kind, counts in self._counts.items():
            columns = listing(f"{name} ({plural(count, 'row')})" for name, count in counts.items())
            summaries.append(f"{kind.value}: {columns}.")
        return summaries

    @property
    def warnings(self) -> list[str]:
        examples = zip(self.summaries, self._examples.values(), strict=True)
        return [
            f'{summary} The column notes marks each row, such as with "{example}"'
            for summary, example in examples
        ]


def _in_training_unit(
    variable: Variable, values: np.ndarray, units: np.ndarray, doubts: Doubts, places: Places
) -> np.ndarray:
    """Converts values from their own `units`. A cell with a percent sign is a fraction already."""
    known = ~np.isnan(values)
    trained_on = quoted(variable.unit) if variable.unit else "none"
    differs = known & (units != "") & (units != variable.unit)
    percents = differs & (units == "%") & (not variable.unit)
    others = differs & ~percents
    texts = (
        f"its unit is {quoted(unit)}, and training had {trained_on}; it is not converted."
        for unit in units[others]
    )
    doubts.add(Doubt.UNIT, variable.name, others, texts)
    if percents.any():
        in_points = percents & _was_in_points(variable, values)
        values = np.where(in_points, np.round(100 * values, 12), values)
        texts = (
            f"it has a percent sign, which training did not have, and is read as {value:g}."
            for value in values[percents]
        )
        doubts.add(Doubt.UNIT, variable.name, percents, texts)
    if variable.unit == "%":
        values = _with_bare_percentages(variable, values, known & (units == ""), doubts, places)
    return values


def least_percentage(variable: Variable) -> float:
    """Returns the size above which a bare number is a percentage, if training had percentages."""
    if variable.largest is None:
        return np.finfo(float).max
    return max(1, FAR_FACTOR * variable.largest)


def _was_in_points(variable: Variable, fractions: np.ndarray) -> np.ndarray:
    """Tells whether training would have written 5% as 5, and not as 0.05."""
    as_fraction = variable.is_usual_size(fractions)
    as_points = variable.is_usual_size(100 * fractions)
    return np.where(as_fraction == as_points, variable.typical > 1, as_points)


def _with_bare_percentages(
    variable: Variable, values: np.ndarray, bare: np.ndarray, doubts: Doubts, places: Places
) -> np.ndarray:
    """Reads a number without its percent sign as a fraction, unless it is far too large for one."""
    if variable.largest is None:
        _refuse_points(variable, pd.Series(values)[bare & (values != 0)], places)
        return values
    in_points = bare & (np.abs(values) > least_percentage(variable))
    texts = (
        f"{value:g} has no percent sign, which training had, and is read as {value:g}%."
        for value in values[in_points]
    )
    doubts.add(Doubt.UNIT, variable.name, in_points, texts)
    too_large = bare & ~in_points & (np.abs(values) > variable.largest)
    texts = (
        f"{value:g} has no percent sign, which training had, and is read as {100 * value:g}%."
        for value in values[too_large]
    )
    doubts.add(Doubt.UNIT, variable.name, too_large, texts)
    # 7.4 / 100 lies above 0.074, and so beyond a bin's edge. A quotient of whole numbers does not.
    with np.errstate(over="ignore"):
        fractions = np.floor(values * PERCENT_STEPS + 0.5) / (100 * PERCENT_STEPS)
    return np.where(in_points & np.isfinite(fractions), fractions, values)


def _refuse_points(variable: Variable, bare: pd.Series, places: Places) -> None:
    """Refuses a column of mostly large numbers, where training's largest one is not known."""
    too_large = bare[bare.abs() > max(1, _FAR_FROM_TYPICAL * variable.typical)]
    if len(too_large) > len(bare) / 2:
        raise InputError(
            f"Column '{variable.name}' held percentages in training, and here holds bare numbers "
            f"such as {places.cell(too_large)}. Add the percent sign, or divide by 100."
        )


def find_levels(column: pd.Series) -> list[str]:
    """Returns the categories. Words that differ in case alone are one, spelt as is commonest."""
    spellings: dict[str, str] = {}
    counts = column.value_counts().sort_index()
    for word in counts.sort_values(ascending=False, kind="stable").index:
        spellings.setdefault(_folded(word) if len(word) > _SHORT_CODE else word, word)
    return sorted(spellings.values())


def _folded(word: str) -> str:
    return word.casefold().rstrip(".")


def _unpadded(word: str) -> str:
    return _folded(re.sub(r"^0*(\d+?)(?:[.,]0+)?$", r"\1", word))


class LevelFinder:
    """Finds a word's level by its own spelling, and then by ever looser ones that fit only one."""

    def __init__(self, levels: list[str], codes: dict[str, str], decimal: str | None) -> None:
        self.exact = {level: position for position, level in enumerate(levels)}
        self._decimal = decimal or "."
        self._coded = {
            code: self.exact[label] for code, label in codes.items() if label in self.exact
        }
        self._loose: dict[Hashable, list[int]] = defaultdict(list)
        has_flags = all(side & set(map(_folded, levels)) for side in (TRUE, FALSE))
        with_numbers = zip(levels, *self._numbers(levels), strict=True)
        for position, (level, number, unit) in enumerate(with_numbers):
            keys: list[Hashable] = [("folded", _folded(level)), ("unpadded", _unpadded(level))]
            if not np.isnan(number):
                keys += [("number", number, unit), ("any unit", number)]
            if has_flags and _folded(level) in TRUE | FALSE:
                keys.append(("flag", _folded(level) in TRUE))
            for key in keys:
                self._loose[key].append(position)
        self._dated = _moments(levels)

    def find(self, words: list[str], unit: str) -> np.ndarray:
        """Returns each word's level, or UNSEEN. `unit` is one that typing took off its numbers."""
        others = [word for word in words if word not in self.exact]
        matches = {
            word: self._match(word, number, own_unit or unit)
            for word, number, own_unit in zip(others, *self._numbers(others), strict=True)
        }
        return np.array([self.exact.get(word, matches.get(word)) for word in words], float)

    def alike_as_numbers(self, words: list[str], unit: str) -> list[list[int]]:
        """Returns the levels that a parser could have turned into each word, such as 7 and 007."""
        keys = [
            ("number", number, unit) if unit else ("any unit", number)
            for number in self._numbers(words)[0]
        ]
        return [self._loose.get(key, []) for key in keys]

    def _match(self, word: str, number: float, unit: str) -> float:
        plain = _unpadded(word)
        bare = ("number", number, "") if unit else ("any unit", number)
        for key in (("folded", _folded(word)), ("number", number, unit), ("unpadded", plain), bare):
            if len(self._loose.get(key, [])) == 1:
                return self._loose[key][0]
        if plain in self._coded:
            return self._coded[plain]
        flagged = self._loose.get(("flag", plain in TRUE), [])
        if plain in TRUE | FALSE and len(flagged) == 1:
            return flagged[0]
        if not self._dated:
            return UNSEEN
        return self._dated.get(next(iter(_moments([word])), None), UNSEEN)

    def _numbers(self, words: list[str]) -> tuple[list[float], list[str]]:
        if not words:
            return [], []
        numbers = read_numbers(pd.Series(words, dtype="str"))
        values = numbers.with_mark(self._decimal)
        # Long whole numbers are ids, whose last digits a float would lose.
        rounded = [
            float(f"{value:.{_DIGITS}g}") if abs(value) < 10**_DIGITS else np.nan
            for value in values
        ]
        return rounded, numbers.cell_units.tolist()


def _moments(words: list[str]) -> dict[pd.Timestamp | None, int]:
    dates = read_dates(pd.Series(words, dtype="str"), None)
    if dates is None or len(dates.swappable):
        return {}
    return {moment: position for position, moment in dates.values.dropna().items()}


class ModelInputs:
    """A schema with its lookups, which are built once for any number of files and requests."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema

    @cached_property
    def finders(self) -> dict[str, LevelFinder]:
        return {
            variable.name: LevelFinder(variable.levels, variable.codes, self.schema.decimal)
            for variable in self.schema.inputs
            if variable.levels is not None
        }


class Conformer:
    """Reads the chunks of one file against a schema, and keeps what it doubted."""

    def __init__(
        self, inputs: Schema | ModelInputs, decimal: str | None = None, missing: Iterable[str] = ()
    ) -> None:
        self._inputs = inputs if isinstance(inputs, ModelInputs) else ModelInputs(inputs)
        self.schema = self._inputs.schema
        self.doubts = Doubts()
        self.rows = 0
        self._decimal = decimal
        self._missing = [*self.schema.missing, *missing]
        self._marks: set[str] = set()

    def matrix(self, chunk: Chunk) -> np.ndarray:
        """Returns a row per borrower and a column per variable. `doubts.notes` has their notes."""
        rows = len(chunk.frame)
        self.doubts.start_chunk(rows)
        columns = self._find(chunk.frame)
        numbers = {
            variable.name: self._parse(variable, columns[variable.name], chunk)
            for variable in self.schema.inputs
            if variable.levels is None
        }
        self._marks |= {mark for column in numbers.values() for mark in column.marks}
        values = {}
        for variable in self.schema.inputs:
            name = variable.name
            meaning = chunk.meaning(str(columns[name].name))
            if variable.levels is None:
                values[name] = self._amounts(variable, numbers.pop(name), meaning, chunk)
                self._doubt_far_values(variable, values[name])
            else:
                values[name] = self._levels(variable, columns[name], meaning, chunk)
            if variable.had_blanks is False:
                text = "blank, which it never was in training."
                self.doubts.add(Doubt.BLANK, name, np.isnan(values[name]), text)
        measured = {each.name: each.measured(values[each.name]) for each in self.schema.inputs}
        x = np.empty((rows, len(self.schema.variables)), order="F")
        for position, variable in enumerate(self.schema.variables):
            if variable.formula is not None:
                values[variable.name] = self._ratio(variable, measured, rows)
                measured[variable.name] = values[variable.name]
            # A change needs the whole file, so `PreviousRows` fills it in afterwards. A variable
            # that the model does without stays blank.
            x[:, position] = values.get(variable.name, np.nan)
        self.rows += rows
        return x

    def _find(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        names = [variable.name for variable in self.schema.inputs]
        given = dict.fromkeys(frame.columns.tolist())
        spare = [column for column in given if column not in names]
        absent = [name for name in names if name not in given and not matching(name, spare)]
        if absent:
            needed = "a column that is" if len(absent) == 1 else "columns that are"
            unused = f" Columns it does not use: {listing(spare)}." if spare else ""
            raise InputError(
                f"The model needs {needed} not in the data: {listing(absent, 20)}. "
                f"Add or rename the columns. A value that you do not know may be blank.{unused}"
            )
        return {
            name: frame[name if name in given else resolve(name, spare, "model's input")]
            for name in names
        }

    def _doubt_far_values(self, variable: Variable, values: np.ndarray) -> None:
        is_far = variable.is_far_outside(values)
        if variable.span and is_far.any():
            span = " to ".join(map(variable.show, variable.span))
            text = f"far outside the range of training, which was about {span}."
            self.doubts.add(Doubt.RANGE, variable.name, is_far, text)

    def _ratio(self, variable: Variable, values: dict[str, np.ndarray], rows: int) -> np.ndarray:
        expression = Expression(variable.formula or "", values)
        ratio = expression.values(values, rows)
        if variable.had_blanks is False:
            has_inputs = ~np.any([np.isnan(values[name]) for name in expression.columns], axis=0)
            text = "it cannot be worked out, which never happened in training."
            self.doubts.add(Doubt.BLANK, variable.name, np.isnan(ratio) & has_inputs, text)
        return ratio

    def _levels(
        self, variable: Variable, column: pd.Series, meaning: Meaning, chunk: Chunk
    ) -> np.ndarray:
        finder = self._inputs.finders[variable.name]
        was_parsed = types.is_numeric_dtype(column) and not types.is_bool_dtype(column)
        column = with_lost_word(column, meaning)
        if set(meaning.codes.values()) & set(finder.exact):
            column = as_text(column).replace(meaning.codes)
        column = read_words(column, self._missing + variable.blanks, keep_na="NA" in finder.exact)
        cell, distinct = column.array.factorize()
        words = list(distinct)
        found = finder.find(words, meaning.unit)
        found[(found == UNSEEN) & self._is_missing_code(variable, words)] = np.nan
        levels = np.append(found, np.nan)[cell]
        unseen = levels == UNSEEN
        texts = (f"{quoted(words[k])} was not seen in training." for k in cell[unseen])
        self.doubts.add(Doubt.UNSEEN, variable.name, unseen, texts)
        if was_parsed:
            for number, alike in enumerate(finder.alike_as_numbers(words, meaning.unit)):
                if len(alike) > 1:
                    names = " or ".join(quoted(variable.show(level)) for level in alike[:3])
                    text = f"it came as a number, which could be {names}."
                    self.doubts.add(Doubt.LOST, variable.name, cell == number, text)
        candidates = BLANK_TO_PANDAS if chunk.parsed_elsewhere else meaning.lost_words
        if lost := [quoted(word) for word in candidates if word in finder.exact]:
            text = (
                f"scored as blank, but it may have been {' or '.join(lost)}, which CSV parsers "
                "turn into a blank."
            )
            self.doubts.add(Doubt.LOST, variable.name, cell < 0, text)
        return levels

    def _is_missing_code(self, variable: Variable, words: list[str]) -> np.ndarray:
        if not words or not (self._missing or variable.missing_ranges):
            return np.zeros(len(words), bool)
        numbers = read_numbers(pd.Series(words, dtype="str")).values
        kept = finite_or_blank(numbers, self._missing, variable.missing_ranges)
        return np.isfinite(numbers) & np.isnan(kept)

    def _parse(self, variable: Variable, column: pd.Series, chunk: Chunk) -> Numbers:
        if types.is_numeric_dtype(column):
            return Numbers(as_floats(column))
        numbers = read_numbers(as_text(column), self._missing + variable.blanks)
        if numbers.strays.empty:
            return numbers
        is_flag = variable.smallest == variable.largest == 1
        flags = numbers.strays.str.lower().map(_ANSWERS if is_flag else _FLAGS)
        if flags.hasnans:
            raise InputError(
                f"Column '{variable.name}' must hold numbers, but has "
                f"{chunk.places.cell(numbers.strays[flags.isna()])}. Correct that cell, or leave "
                "it blank."
            )
        numbers.values[flags.index] = flags
        if numbers.if_comma is not None:
            numbers.if_comma[flags.index] = flags
        return numbers

    def _amounts(
        self, variable: Variable, numbers: Numbers, meaning: Meaning, chunk: Chunk
    ) -> np.ndarray:
        values = self._with_decimal_mark(variable, numbers, chunk)
        values = finite_or_blank(values, self._missing, variable.missing_ranges)
        if not numbers.units and meaning.unit == variable.unit:
            return values
        if numbers.units:
            units = numbers.cell_units.to_numpy(object)
        else:
            units = np.full(len(values), meaning.unit, object)
        measured = variable.measured(values)  # a code has no unit
        converted = _in_training_unit(variable, measured, units, self.doubts, chunk.places)
        return np.where(variable.is_code(values), values, converted)

    def _with_decimal_mark(self, variable: Variable, numbers: Numbers, chunk: Chunk) -> np.ndarray:
        """Settles cells such as 1,234 by the user's mark, the file's, or the sizes of training."""
        if numbers.if_comma is None:
            return numbers.values
        shown = numbers.marks if len(numbers.marks) == 1 else self._marks
        if self._decimal or len(shown) == 1:
            return numbers.with_mark(self._decimal or next(iter(shown)))
        implied = chunk.decimal
        trained = self.schema.decimal
        if implied and trained in (None, implied) and not shown:
            return numbers.with_mark(implied)
        fits_point = variable.is_usual_size(numbers.values)
        fits_comma = variable.is_usual_size(numbers.if_comma)
        ambiguous = np.isin(np.arange(len(numbers.values)), numbers.ambiguous.index)
        undecided = ambiguous & (fits_point == fits_comma)
        if undecided.any() and trained is None:
            example = chunk.places.cell(numbers.ambiguous.loc[np.flatnonzero(undecided)])
            raise InputError(two_readings(variable.name, example))
        takes_comma = np.where(undecided, trained == ",", fits_comma)
        values = np.where(takes_comma, numbers.if_comma, numbers.values)
        # Read as in training and of a usual size, a cell leaves nothing to doubt.
        doubted = ambiguous & ((takes_comma != (trained == ",")) | undecided)
        texts = (
            f"{quoted(numbers.ambiguous[row])} is read as {values[row]:g}; see --decimal."
            for row in np.flatnonzero(doubted)
        )
        self.doubts.add(Doubt.UNIT, variable.name, doubted, texts)
        return values
