"""Reads a column as ordered rating grades, from the best to the worst."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.targets import Target, counted
from credit_bench.errors import InputError
from credit_bench.files.chunk import Meaning, Places
from credit_bench.files.columns import read_words

_NOTCHES = ("+", "", "-")
_LEAST_COVERAGE = 0.9  # of the rated rows must be on a scale


def _notched(letters: str, notches: tuple[str, ...]) -> list[str]:
    return [letter + notch for letter in letters.split() for notch in notches]


# S&P and Fitch.
_LETTERS = ["AAA", *_notched("AA A BBB BB B CCC", ("+", "", "-")), "CC", "C", "RD", "SD", "D"]
_MOODYS = ["Aaa", *_notched("Aa A Baa Ba B Caa", ("1", "2", "", "3")), "Ca", "C", "D"]
_UNRATED = {"nr", "wd", "wr", "n.r.", "not rated", "unrated", "withdrawn"}


def _key(grade: str) -> str:
    return re.sub("[−–]", "-", grade).replace(" ", "").casefold()


def read_grades(column: pd.Series, data: Data, meaning: Meaning, places: Places) -> Target:
    words = read_words(column)
    codes = meaning.codes
    scale = [codes.get(grade, grade) for grade in data.classes] or _recognise(
        words.rename(column.name), codes, places
    )
    known = {_key(grade): grade for grade in scale}
    if len(known) < len(scale):
        raise InputError(
            "data.classes names a grade twice. List each once, from the best to the worst."
        )
    grades = words.map(lambda word: known.get(_key(word)), na_action="ignore").astype("str")
    if data.fold_notches:
        letters = {grade: re.sub(r"(?<=\w)[-+]$|(?<=[A-Ca])[123]$", "", grade) for grade in scale}
        grades = grades.map(letters)
        scale = list(dict.fromkeys(letters.values()))
    present = set(grades.dropna())
    classes = [grade for grade in scale if grade in present]
    if len(classes) < 2:
        raise InputError(
            f"Column '{column.name}' needs two grades or more on the scale, but holds "
            f"{counted(column)}."
        )
    y = pd.Index(classes).get_indexer(grades)
    return Target(y, y >= 0, words.isna().to_numpy(), classes)


def _recognise(words: pd.Series, codes: dict[str, str], places: Places) -> list[str]:
    rated = words[~words.str.casefold().isin(_UNRATED)].dropna()
    keys = rated.map(_key)
    numbered = _numbered_scale(rated.unique().tolist())
    labelled = list(codes.values())

    def is_on(scale: list[str]) -> pd.Series:
        return keys.isin([_key(grade) for grade in scale])

    best = max([_LETTERS, _MOODYS, numbered, labelled], key=lambda scale: is_on(scale).sum())
    # A lender's own grades A to G are mostly on an agency's scale too, in another order.
    is_lenders_own = best not in (numbered, labelled) and {"e", "f"} <= set(keys)
    if is_lenders_own or not is_on(best).mean() >= _LEAST_COVERAGE:
        strange = rated[~is_on(best)]
        example = f" It has {places.cell(strange)}." if len(strange) else ""
        raise InputError(
            f"Column '{words.name}' is on no known rating scale: {counted(words)}.{example} "
            "List its grades from the best to the worst with --classes (data.classes)."
        )
    return best


def _numbered_scale(words: list[str]) -> list[str]:
    """Grades such as R1, R2+ and R2 that share the commonest stem, in order."""
    matches = [
        re.fullmatch(r"(?P<stem>\D{0,6}?)(?P<number>\d+(?:\.\d+)?)(?P<notch>[-+]?)", word)
        for word in words
    ]
    grades = [match for match in matches if match]
    stems = [grade["stem"] for grade in grades]
    stem = max(sorted(set(stems)), key=stems.count, default="")
    grades.sort(key=lambda grade: (float(grade["number"]), _NOTCHES.index(grade["notch"])))
    return [grade.string for grade in grades if grade["stem"] == stem]


def merge_rare(target: Target, firm: np.ndarray, least: int) -> None:
    """Joins each grade that has fewer than `least` firms to its smaller neighbour."""
    groups = [[position] for position in range(len(target.classes))]

    def firms(group: list[int]) -> int:
        return len(np.unique(firm[np.isin(target.y, group)]))

    while True:
        rarest = min(groups, key=firms)
        if firms(rarest) >= least:
            break
        if len(groups) == 2:
            raise InputError(
                f"The folds need two grades with at least {least} firms each, and the data does "
                "not have them. Add data, or lower validation.folds."
            )
        _join(groups, groups.index(rarest), firms)
    names = ["/".join(target.classes[position] for position in group) for group in groups]
    if merged := [name for name, group in zip(names, groups, strict=True) if len(group) > 1]:
        target.notes.append(
            f"Grades with fewer than {least} firms joined a neighbour: {', '.join(merged)}."
        )
    merged_position = [number for number, group in enumerate(groups) for _ in group]
    target.y = np.append(merged_position, -1)[target.y]
    target.classes = names
    target.notes.append(f"Grades, from the best to the worst: {', '.join(names)}.")


def _join(groups: list[list[int]], position: int, firms: Callable[[list[int]], int]) -> None:
    neighbours = [other for other in (position - 1, position + 1) if 0 <= other < len(groups)]
    first = min(position, min(neighbours, key=lambda other: firms(groups[other])))
    groups[first : first + 2] = [groups[first] + groups[first + 1]]
