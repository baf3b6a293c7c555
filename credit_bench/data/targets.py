"""Defines what a target column gives, and what every kind of label must be able to say."""

from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.data.periods import Calendar
from credit_bench.errors import InputError, shortened
from credit_bench.files.chunk import Meaning, Places, by_value, read_words
from credit_bench.questions import Question
from credit_bench.records import TermForm

_MOST_LISTED = 20
_LONGEST_LABEL = 200  # a longer one is free text
TRUE = {"1", "true", "t", "yes", "y", "oui", "ja", "si", "sí", "sì"}
FALSE = {"0", "false", "f", "no", "n", "non", "nein"}


@dataclass
class Target:
    """Each row's label, and the notes and questions on the labels."""

    y: np.ndarray
    is_known: np.ndarray  # the other rows are set aside, whatever their `y`
    is_blank: np.ndarray  # the rest of those have a label that is not used
    classes: list[str]  # the names of the labels, where those are positions
    notes: list[str] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    # Per class, its labels as `plain_words` spells them.
    values: list[list[str]] = field(default_factory=list)
    in_percent: bool = False  # whether bare numbers were read as percentages
    other_labels: list[str] = field(default_factory=list)  # that stand for no class


@dataclass
class Learnt:
    """How a model's own table was read. A column of PDs has learnt nothing."""

    data: Data = field(default_factory=Data)
    calendar: Calendar | None = None
    in_percent: bool = False
    other_labels: list[str] | None = None  # unknown before format 4
    workout_periods: int = 0  # that nearly all of its workouts took
    term_form: TermForm | None = None


class Labels(Protocol):
    """How one kind of outcome is read from a table."""

    is_flag: ClassVar[bool]  # whether its target marks defaults

    def read_target(
        self, column: pd.Series, data: Data, meaning: Meaning, places: Places
    ) -> Target:
        """Reads the labels of a benchmark's table."""

    def read_later_target(
        self, column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
    ) -> Target:
        """Reads the labels of a later file, for a model that exists. Any row may be blank."""

    def follow_firms(self, rows: pd.DataFrame, data: Data, findings: Findings) -> None:
        """Changes `y`, `is_known` and `is_used` where a label is built from a loan's `life`."""

    def taken_rows(self, used: np.ndarray, findings: Findings) -> np.ndarray:
        """Returns the rows that a benchmark takes of those that it could use."""

    def describe(self, y: np.ndarray) -> str:
        """Describes these labels in a few words."""


def plain_words(column: pd.Series) -> pd.Series:
    """Returns the labels without their case, dashes between words or a trailing .0."""

    def plain(labels: pd.Series) -> pd.Series:
        words = read_words(labels).str.casefold().str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True)
        return words.str.replace(r"(\w)[-_ ]+(\w)", r"\1 \2", regex=True)

    return by_value(column, plain)


def counted(column: pd.Series) -> str:
    """Lists the labels with their counts. Each is whole, so that it can be typed."""
    counts = read_words(column).value_counts()
    shown = counts.head(_MOST_LISTED).items()
    text = ", ".join(
        f"{shortened(str(label), _LONGEST_LABEL)} ({count:,})" for label, count in shown
    )
    more = len(counts) - _MOST_LISTED
    return f"{text} and {more:,} more" if more > 0 else text


def read_flags(column: pd.Series, places: Places) -> np.ndarray:
    """Reads a holdout column, which holds true and false, or test and train."""
    words = plain_words(column)
    marked = words.isin(TRUE | {"test", "holdout"})
    others = column[~(marked | words.isin(FALSE | {"train", "training", "development"}))]
    if len(others):
        raise InputError(
            f"The holdout column '{column.name}' must be true or false on every row, but it has "
            f"{places.cell(others)}. Recode it."
        )
    return marked.to_numpy()


def read_exits(column: pd.Series, places: Places) -> np.ndarray:
    """Reads an exit column, in which a blank is false."""
    words = plain_words(column)
    others = column[words.notna() & ~words.isin(TRUE | FALSE)]
    if len(others):
        raise InputError(
            f"The exit column '{column.name}' must be true, false or blank, but it has "
            f"{places.cell(others)}. Recode it."
        )
    return words.isin(TRUE).to_numpy()
