"""Reads a column as a default flag, and asks about what gives it away."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.leaks import LEAK_AUC, Suspect, ask_about_leaks, flag_suspects, with_signs_of
from credit_bench.data.targets import FALSE, TRUE, Learnt, Target, counted, plain_words
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import Meaning, Places, read_words
from credit_bench.files.layout import matching
from credit_bench.outcomes.pds.bounds import has_bound, holds_arrears, read_bounded
from credit_bench.questions import Answer, Question

_MOST_CODES = 30  # of whole numbers, such as grades
_MOST_DEFAULTS = 0.6  # a balanced sample has about half
_BAD = TRUE | {"bad", "default", "defaulted", "failed", "bankrupt", "insolvent", "delinquent"}
_BAD |= {"non performing", "nonperforming", "written off", "charged off"}
_GOOD = FALSE | {"good", "performing", "alive", "solvent", "healthy", "active", "current"}
_GOOD |= {"paid", "fully paid", "repaid", "non bankrupt"}
_GOOD |= {"non default", "nondefault", "no default", "not default"}
_GOOD |= {"non defaulted", "not defaulted"}
_FEW_DEFAULTS = 100  # borrowers
_NAME_A_BOUND = (
    "If they count arrears, give the bound of a default, such as --positive '>=90' for days."
)
_PROBED_ROWS = 10_000  # on which a column must be the same for all rows of a firm


def read_defaults(column: pd.Series, data: Data, meaning: Meaning, places: Places) -> Target:
    """Reads which rows are defaults, from --positive and --negative or from well-known words."""
    name = column.name
    if has_bound(data.positive, column) and column.notna().any():
        return _with_both_classes(read_bounded(column, data, data, meaning, places), column)
    words = plain_words(column)
    values = set(words.dropna().unique())
    found = f"Column '{name}' has {plural(len(values), 'value')}"
    found += f": {counted(column)}." if values else "."
    if len(values) < 2:
        raise InputError(
            f"{found} The target needs both defaults and non-defaults. Check --target."
        )
    if not (data.positive or data.negative) and _holds_rates(column):
        if holds_arrears(column):
            raise InputError(
                f"Column '{name}' holds {len(values):,} different numbers, so it is no default "
                f"flag. {_NAME_A_BOUND} If they are losses in percent, add --outcome loss_rate."
            )
        raise InputError(
            f"Column '{name}' holds {len(values):,} different numbers, so it is no default flag. "
            "If they are the shares that were lost, add --outcome loss_rate."
        )
    if holds_arrears(column):
        found += f" {_NAME_A_BOUND}"
    bad = _named(data.positive, values, meaning.codes, found)
    good = _named(data.negative, values, meaning.codes, found)
    if bad & good:
        raise InputError(
            f"--positive and --negative both name {listing(bad & good)}. Give each value to one "
            "of them."
        )
    plain = values <= _BAD | _GOOD and len(values) == 2 and len(values & _BAD) == 1
    if not bad and not good and plain:
        bad = values & _BAD
        good = values & _GOOD
    elif len(values) == 2 and (bad or good):
        bad = bad or values - good
        good = values - bad
    elif data.follows_loans and bad and not good and column.dtype.kind not in "if":
        good = values - bad  # a loan that is followed is good in any other state
    if len(values) == 2 and not bad | good:
        raise InputError(
            f"{found} It is not clear which value means a default. Name it with --positive."
        )
    if bool(bad) != bool(good):
        missing, what = ("--negative", "good outcomes") if bad else ("--positive", "defaults")
        raise InputError(
            f"{missing} is missing. {found} Name all the {what} with {missing}, separated by "
            "commas. Leave out only the labels of loans whose outcome is not known."
        )
    if not bad and data.follows_loans:
        raise InputError(f"{found} Name all those that mean a default with --positive.")
    if not bad:
        raise InputError(
            f"{found} The rarest is "
            f"{places.cell(column[words == words.value_counts().index[-1]])}. Name the defaults "
            "with --positive and the good outcomes with --negative; other rows are set aside. "
            "For ratings, add --grades."
        )
    target = _flags(words, bad, good)
    target.values = [sorted(good), sorted(bad)]
    target.other_labels = sorted(values - good - bad)
    defaults = listing(read_words(column[target.y == 1]).unique())
    target.notes.append(f"Defaults are the rows where '{name}' is {defaults}.")
    if data.follows_loans and len(good) > 1 and not data.negative:
        target.notes.append(f"These count as good: {counted(column[target.y == 0])}.")
    rate = target.y[target.is_known].mean()
    if rate > _MOST_DEFAULTS and bad <= TRUE and not (data.positive or data.negative):
        target.questions.append(_which_is_bad(column, target, rate))
    return target


def _with_both_classes(target: Target, column: pd.Series) -> Target:
    for label, lacking in ((1, "No row"), (0, "Every row")):
        if not (target.y == label).any():
            numbers = pd.to_numeric(column, errors="coerce")
            raise InputError(
                f"{lacking} of '{column.name}' is {listing(target.values[1])}: its numbers run "
                f"from {numbers.min():g} to {numbers.max():g}. Correct the bound in --positive."
            )
    return target


def _which_is_bad(column: pd.Series, target: Target, rate: float) -> Question:
    """Asks which value is a default, since a 1 or a yes may also mean that a loan was repaid."""
    true, false = (read_words(column[target.y == label]).iloc[0] for label in (1, 0))
    return Question(
        "majority",
        f"'{column.name}' is {true} on {rate:.0%} of the rows, and defaults are seldom that "
        "common. Which value marks a default?",
        [Answer(f"If it is {label}", {"positive": label}) for label in (false, true)],
    )


def _holds_rates(column: pd.Series) -> bool:
    if column.dtype.kind not in "if":
        return False
    numbers = column.dropna().unique()
    return bool(len(numbers) > _MOST_CODES or (len(numbers) > 2 and (numbers % 1).any()))


def _flags(words: pd.Series, bad: set[str], good: set[str]) -> Target:
    y = np.select([words.isin(bad), words.isin(good)], [1, 0], -1)
    return Target(y, y >= 0, words.isna().to_numpy(), ["non-default", "default"])


def _named(names: list[str], values: set[str], codes: dict[str, str], found: str) -> set[str]:
    """Finds the values that the user means. 1 also names true, and a code names its label."""
    chosen: set[str] = set()
    for name in names:
        word, label = plain_words(pd.Series([name, codes.get(name, name)], dtype="str"))
        alike = next((group & values for group in (TRUE, FALSE) if word in group), set())
        matches = {word, label} & values
        if not matches and len(alike) == 1:
            matches = alike
        if not matches:
            raise InputError(f"{found} None of them is '{name}'. Correct --positive or --negative.")
        chosen |= {word} if word in matches else matches
    return chosen


def read_later_defaults(
    column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
) -> Target:
    """Reads the flags of a later file, which may have one label only, or none yet.

    `learnt` names the labels of a model's training file, which hold where this file has them.
    """
    if has_bound(data.positive, column):
        return read_bounded(column, data, data, meaning, places)
    if has_bound(learnt.data.positive, column) and not (data.positive or data.negative):
        if not _is_a_flag(column, learnt):
            return read_bounded(column, learnt.data, data, meaning, places)
        learnt = Learnt()
    target = _later_flags(column, data, learnt, meaning, places)
    if not (data.positive or data.negative):
        target.questions += _about_new_labels(column, target, learnt)
    return target


def _is_a_flag(column: pd.Series, learnt: Learnt) -> bool:
    """Tells whether a ready flag stands in place of the number that the model's bound is on."""
    values = set(plain_words(column.drop_duplicates()).dropna())
    is_other_column = not matching(str(learnt.data.target), [str(column.name)])
    return values <= _BAD | _GOOD and (is_other_column or bool(values - {"0", "1"}))


def _later_flags(
    column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
) -> Target:
    words = plain_words(column)
    values = set(words.dropna().unique())
    is_named = bool(data.positive or data.negative)
    named = data if is_named else learnt.data
    bad = set(plain_words(pd.Series(named.positive, dtype="str")))
    good = set(plain_words(pd.Series(named.negative, dtype="str")))
    is_as_learnt = not is_named and bad and good and values & good and not (values - bad) & _BAD
    if len(values) > 1 and not is_as_learnt:
        knows_them = is_named or values & bad
        return read_defaults(column, named if knows_them else data, meaning, places)
    if not values & (bad | good):
        bad = bad | _BAD
        good = good | _GOOD
    if values and not values & (bad | good):
        raise InputError(
            f"Column '{column.name}' has one value: {counted(column)}. Say what it means with "
            "--positive or --negative."
        )
    return _flags(words, bad, good)


def _about_new_labels(column: pd.Series, target: Target, learnt: Learnt) -> list[Question]:
    """Asks what new labels mean, since a new word for a default would lower the rate unseen."""
    unused = column[~target.is_known & ~target.is_blank]
    words = plain_words(unused)
    is_new = words.isin(_BAD) if learnt.other_labels is None else ~words.isin(learnt.other_labels)
    if not is_new.any():
        return []
    new = list(read_words(unused[is_new]).unique())
    good, bad = (list(read_words(column[target.y == label]).unique()) for label in (0, 1))
    meanings = {
        "If they are defaults": (bad + new, good),
        "If they are good outcomes": (bad, good + new),
        "If their outcome is not known": (bad, good),
    }
    answers = [
        Answer(meaning, {"positive": positive, "negative": negative})
        for meaning, (positive, negative) in meanings.items()
        if positive and negative
    ]
    message = (
        f"'{column.name}' has labels that the model has not learnt: {counted(unused[is_new])}. "
        "What do they mean? If they differ, name each with --positive or --negative."
    )
    return [Question("new_label", message, answers)]


def audit_defaults(dataset: Dataset, data: Data, labels: list[np.ndarray]) -> None:
    """Warns of too few defaults, and asks about columns that give them away.

    `labels` are the flags, and for a panel also those of the first step, where a column that is
    filled in on the row of a default shows most clearly.
    """
    defaults = np.bincount(dataset.firm, labels[0])
    if (failing := int(np.count_nonzero(defaults))) < _FEW_DEFAULTS:
        dataset.findings.warn(
            "few_defaults",
            f"Only {plural(failing, 'borrower')} default: too few defaults to tell most models "
            "apart.",
        )
    of_labels = [flag_suspects(dataset, flags, "defaults") for flags in labels]
    of_firms = _of_whole_firms(dataset, defaults > 0)
    ask_about_leaks(dataset, data, with_signs_of(*of_labels, of_firms))


def _of_whole_firms(dataset: Dataset, ever_fails: np.ndarray) -> dict[str, Suspect]:
    """Finds a final status copied to all of a firm's rows, which tells who fails but not when."""
    firm = dataset.firm
    if 2 * len(ever_fails) > len(firm):
        return {}
    own_row = np.zeros(len(ever_fails), int)
    own_row[firm] = np.arange(len(firm))
    probed = np.arange(0, len(firm), len(firm) // _PROBED_ROWS + 1)
    suspects = flag_suspects(dataset, ever_fails[firm], "failing borrowers", own_row)
    return {
        name: suspects[name]
        for name, values in zip(dataset.schema.names, dataset.x.T, strict=True)
        # Over many periods, nearly all of the riskiest firms fail, so it must be near perfect.
        if name in suspects
        and suspects[name].strength >= LEAK_AUC
        and np.array_equal(values[probed], values[own_row[firm[probed]]], equal_nan=True)
    }
