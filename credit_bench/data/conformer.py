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
from credit_bench.data.schema import UNSEEN, Schema, Variable
from credit_bench.data.targets import FALSE, TRUE
from credit_bench.errors import InputError, listing, plural, quoted
from credit_bench.files.chunk import (
    TEXT,
    Chunk,
    Meaning,
    Places,
    as_text,
    finite_or_blank,
    numbered_words,
    with_lost_word,
)
from credit_bench.files.dates import read_dates
from credit_bench.files.layout import matching, resolve
from credit_bench.files.numbers import Numbers, read_numbers, two_readings

_FAR_LARGER = 3  # than the largest number in training
_FAR_FROM_TYPICAL = 15
_SHORT_CODE = 2  # up to this length, case tells codes apart, as in Aa and AA
_DIGITS = 12  # that two spellings of a number share, whatever the parser


# Words that can be levels here, but that pandas, and so MLflow's CSV parser, reads as blanks.
BLANK_TO_PANDAS = ("None", "NA")
_FLAGS = {"true": 1.0, "false": 0.0}
_ANSWERS = _FLAGS | {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0}


class Doubt(Enum):
    """Each kind, with the warning that sums it up."""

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
        """`rows` is a mask. `text` is one sentence for all of them, or one for each."""
        if not rows.any():
            return
        sentences = np.array([text] if isinstance(text, str) else list(text), object)
        self._notes[rows] += f" {column}: " + sentences
        self._counts[kind][column] += int(rows.sum())
        self._examples.setdefault(kind, f"{column}: {sentences[0]}")

    @property
    def notes(self) -> pd.Series:
        """Of the current chunk; empty where nothing was doubted."""
        notes = pd.Series(self._notes, dtype=TEXT)
        return notes.str.lstrip() if self._counts else notes

    @property
    def summaries(self) -> list[str]:
        """One sentence per kind, with the count for each column."""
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


def in_training_unit(
    variable: Variable, values: np.ndarray, units: np.ndarray, doubts: Doubts, places: Places
) -> np.ndarray:
    """`units` has each cell's own. A cell with a percent sign is a fraction already."""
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
        values = np.where(
            percents & _was_in_points(variable, values), np.round(100 * values, 12), values
        )
        texts = (
            f"it has a percent sign, which training did not have, and is read as {value:g}."
            for value in values[percents]
        )
        doubts.add(Doubt.UNIT, variable.name, percents, texts)
    if variable.unit == "%":
        values = _with_bare_percentages(variable, values, known & (units == ""), doubts, places)
    return values


def least_percentage(variable: Variable) -> float:
    """A bare number above this is read as a percentage, if training had percentages."""
    if variable.largest is None:
        return np.finfo(float).max
    return max(1, _FAR_LARGER * variable.largest)


def _was_in_points(variable: Variable, fractions: np.ndarray) -> np.ndarray:
    """Whether training would have written 5% as 5, and not as 0.05."""
    as_fraction = variable.is_usual_size(fractions)
    as_points = variable.is_usual_size(100 * fractions)
    return np.where(as_fraction == as_points, variable.typical > 1, as_points)


def _with_bare_percentages(
    variable: Variable, values: np.ndarray, bare: np.ndarray, doubts: Doubts, places: Places
) -> np.ndarray:
    """A number without its sign is a fraction, unless it is far too large for one."""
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
    return np.where(in_points, values / 100, values)


def _refuse_points(variable: Variable, bare: pd.Series, places: Places) -> None:
    """Where the largest number of training is not known, single cells cannot be judged."""
    too_large = bare[bare.abs() > max(1, _FAR_FROM_TYPICAL * variable.typical)]
    if len(too_large) > len(bare) / 2:
        raise InputError(
            f"Column '{variable.name}' held percentages in training, and here holds bare numbers "
            f"such as {places.cell(too_large)}. Add the percent sign, or divide by 100."
        )


def find_levels(column: pd.Series) -> list[str]:
    """Words that differ in case alone are one category, spelt as it is most often."""
    spellings: dict[str, str] = {}
    for word in (
        column.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    ):
        spellings.setdefault(_folded(word) if len(word) > _SHORT_CODE else word, word)
    return sorted(spellings.values())


def _folded(word: str) -> str:
    return word.casefold().rstrip(".")


def _unpadded(word: str) -> str:
    return _folded(re.sub(r"^0*(\d+?)(?:[.,]0+)?$", r"\1", word))


class LevelFinder:
    """Tries the level's own spelling first, and then ever looser ones.

    Each must point to one level only.
    """

    def __init__(self, levels: list[str], codes: dict[str, str], decimal: str | None) -> None:
        self.exact = {level: position for position, level in enumerate(levels)}
        self._decimal = decimal or "."
        self._coded = {
            code: self.exact[label] for code, label in codes.items() if label in self.exact
        }
        self._loose: dict[Hashable, list[int]] = defaultdict(list)
        has_flags = all(side & set(map(_folded, levels)) for side in (TRUE, FALSE))
        for position, (level, number, unit) in enumerate(
            zip(levels, *self._numbers(levels), strict=True)
        ):
            keys: list[Hashable] = [("folded", _folded(level)), ("unpadded", _unpadded(level))]
            if not np.isnan(number):
                keys += [("number", number, unit), ("any unit", number)]
            if has_flags and _folded(level) in TRUE | FALSE:
                keys.append(("flag", _folded(level) in TRUE))
            for key in keys:
                self._loose[key].append(position)
        self._dated = _moments(levels)

    def find(self, words: list[str], unit: str) -> list[int | None]:
        """Each word's position among the levels.

        `unit` is the one that typing has taken off its numbers.
        """
        found: list[int | None] = [self.exact.get(word) for word in words]
        open_words = [word for word in words if word not in self.exact]
        loose = zip(open_words, *self._numbers(open_words), strict=True)
        matches = {
            word: self._match(word, number, own_unit or unit) for word, number, own_unit in loose
        }
        return [matches.get(word, position) for word, position in zip(words, found, strict=True)]

    def alike_as_numbers(self, words: list[str], unit: str) -> list[list[int]]:
        """For each word, the levels that a parser of numbers could have turned into it, such as 7
        and 007.
        """
        keys = [
            ("number", number, unit) if unit else ("any unit", number)
            for number in self._numbers(words)[0]
        ]
        return [self._loose.get(key, []) for key in keys]

    def _match(self, word: str, number: float, unit: str) -> int | None:
        plain = _unpadded(word)
        keys: list[Hashable] = [
            ("folded", _folded(word)),
            ("number", number, unit),
            ("unpadded", plain),
        ]
        keys.append(("number", number, "") if unit else ("any unit", number))
        for key in keys:
            if len(self._loose.get(key, [])) == 1:
                return self._loose[key][0]
        if plain in self._coded:
            return self._coded[plain]
        flagged = self._loose.get(("flag", plain in TRUE), [])
        if plain in TRUE | FALSE and len(flagged) == 1:
            return flagged[0]
        return self._dated.get(next(iter(_moments([word])), None)) if self._dated else None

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
    """A schema, with the lookups that reading needs.

    They are built once, for any number of files and requests.
    """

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
        self,
        inputs: Schema | ModelInputs,
        decimal: str | None = None,
        missing: list[str] | None = None,
    ) -> None:
        self._inputs = inputs if isinstance(inputs, ModelInputs) else ModelInputs(inputs)
        self.schema = self._inputs.schema
        self.doubts = Doubts()
        self.rows = 0
        self._decimal = decimal
        self._missing = self.schema.missing + (missing or [])
        self._marks: set[str] = set()

    def matrix(self, chunk: Chunk) -> np.ndarray:
        """One row per borrower and one column per variable.

        `doubts.notes` then holds this chunk's notes.
        """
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
            column = columns[variable.name]
            meaning = chunk.meaning(str(column.name))
            if variable.levels is None:
                values[variable.name] = self._amounts(
                    variable, numbers.pop(variable.name), meaning, chunk
                )
                self._doubt_far_values(variable, values[variable.name])
            else:
                values[variable.name] = self._levels(variable, column, meaning, chunk)
            if variable.had_blanks is False:
                self.doubts.add(
                    Doubt.BLANK,
                    variable.name,
                    np.isnan(values[variable.name]),
                    "blank, which it never was in training.",
                )
        measured = {each.name: each.measured(values[each.name]) for each in self.schema.inputs}
        x = np.empty((rows, len(self.schema.variables)), order="F")
        for position, variable in enumerate(self.schema.variables):
            if variable.formula is not None:
                values[variable.name] = self._ratio(variable, measured, rows)
                measured[variable.name] = values[variable.name]
            # A change needs the whole file, so `data.previous` fills it in afterwards. A variable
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
        cell, words = numbered_words(
            column, self._missing + variable.blanks, keep_na="NA" in finder.exact
        )
        found = np.array(
            [UNSEEN if level is None else level for level in finder.find(words, meaning.unit)],
            float,
        )
        found[(found == UNSEEN) & self._is_missing_code(variable, words)] = np.nan
        levels = np.append(found, np.nan)[cell]
        unseen = levels == UNSEEN
        texts = (f"{quoted(words[k])} was not seen in training." for k in cell[unseen])
        self.doubts.add(Doubt.UNSEEN, variable.name, unseen, texts)
        if was_parsed:
            self._doubt_parsed_codes(variable, cell, finder.alike_as_numbers(words, meaning.unit))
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
        return np.isfinite(numbers) & np.isnan(
            finite_or_blank(numbers, self._missing, variable.missing_ranges)
        )

    def _doubt_parsed_codes(
        self, variable: Variable, cell: np.ndarray, alike: list[list[int]]
    ) -> None:
        for number, positions in enumerate(alike):
            if len(positions) > 1:
                names = " or ".join(
                    quoted((variable.levels or [])[position]) for position in positions[:3]
                )
                self.doubts.add(
                    Doubt.LOST,
                    variable.name,
                    cell == number,
                    f"it came as a number, which could be {names}.",
                )

    def _parse(self, variable: Variable, column: pd.Series, chunk: Chunk) -> Numbers:
        if types.is_numeric_dtype(column):
            return Numbers(column.to_numpy(float, na_value=np.nan))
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
        values = finite_or_blank(
            self._with_decimal_mark(variable, numbers, chunk),
            self._missing,
            variable.missing_ranges,
        )
        if not numbers.units and meaning.unit == variable.unit:
            return values
        if numbers.units:
            units = numbers.cell_units.to_numpy(object)
        else:
            units = np.full(len(values), meaning.unit, object)
        is_code = variable.is_code(values)  # a code has no unit
        converted = in_training_unit(
            variable, variable.measured(values), units, self.doubts, chunk.places
        )
        return np.where(is_code, values, converted)

    def _with_decimal_mark(self, variable: Variable, numbers: Numbers, chunk: Chunk) -> np.ndarray:
        """Only cells such as 1,234 have two readings."""
        if numbers.if_comma is None:
            return numbers.values
        shown = numbers.marks if len(numbers.marks) == 1 else self._marks
        if self._decimal or len(shown) == 1:
            return numbers.with_mark(self._decimal or next(iter(shown)))
        implied = chunk.decimal
        trained = self.schema.decimal
        if implied and trained in (None, implied) and not shown:
            return numbers.with_mark(implied)
        fits_point, fits_comma = (
            variable.is_usual_size(values) for values in (numbers.values, numbers.if_comma)
        )
        ambiguous = np.isin(np.arange(len(numbers.values)), numbers.ambiguous.index)
        undecided = ambiguous & (fits_point == fits_comma)
        if undecided.any() and trained is None:
            raise InputError(
                two_readings(
                    variable.name,
                    chunk.places.cell(numbers.ambiguous.loc[np.flatnonzero(undecided)]),
                )
            )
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
