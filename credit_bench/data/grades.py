"""Reads a column as ordered rating grades, from the best to the worst."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.targets import Target, counted
from credit_bench.errors import InputError, plural
from credit_bench.files.chunk import Places
from credit_bench.files.columns import read_words


def _notched(letters: str, notches: tuple[str, ...]) -> list[str]:
    return [letter + notch for letter in letters.split() for notch in notches]


_LETTERS = ["AAA", *_notched("AA A BBB BB B CCC", ("+", "", "-")), "CC", "C", "RD", "SD", "D"]  # S&P and Fitch
_MOODYS = ["Aaa", *_notched("Aa A Baa Ba B Caa", ("1", "2", "", "3")), "Ca", "C", "D"]
_UNRATED = {"nr", "wd", "wr", "n.r.", "not rated", "unrated", "withdrawn"}


def _key(grade: str) -> str:
    return re.sub("[−–]", "-", grade).replace(" ", "").casefold()


def read_grades(column: pd.Series, data: Data, codes: dict[str, str], places: Places) -> Target:
    words = read_words(column)
    scale = [codes.get(grade, grade) for grade in data.classes] or _recognise(words.rename(column.name), codes, places)
    known = {_key(grade): grade for grade in scale}
    if len(known) < len(scale):
        raise InputError("data.classes names a grade twice. List each once, from the best to the worst.")
    grades = words.map(lambda word: known.get(_key(word)), na_action="ignore").astype("str")
    if data.fold_notches:
        letters = {grade: re.sub(r"(?<=\w)[-+]$|(?<=[A-Ca])[123]$", "", grade) for grade in scale}
        grades, scale = grades.map(letters), list(dict.fromkeys(letters.values()))
    present = set(grades.dropna())
    classes = [grade for grade in scale if grade in present]
    if len(classes) < 2:
        raise InputError(f"Column '{column.name}' needs two grades or more on the scale, but holds {counted(column)}.")
    target = Target(pd.Index(classes).get_indexer(grades), classes)
    if words.hasnans:
        target.warnings.append(f"Set aside {plural(int(words.isna().sum()), 'row')} with a blank rating.")
    if (odd := grades.isna() & words.notna()).any():
        target.warnings.append(f"Set aside {plural(int(odd.sum()), 'row')} on no scale: {counted(column[odd])}.")
    return target


def _recognise(words: pd.Series, codes: dict[str, str], places: Places) -> list[str]:
    rated = words[~words.str.casefold().isin(_UNRATED)].dropna()
    numbered = {
        word: found for word in rated.unique() if (found := re.fullmatch(r"(\D{0,6}?)(\d+(?:\.\d+)?)([-+]?)", word))
    }
    stems = [found[1] for found in numbered.values()]
    stem = max(sorted(set(stems)), key=stems.count, default="")
    numbers = sorted(
        (word for word, found in numbered.items() if found[1] == stem),
        key=lambda word: (float(numbered[word][2]), ("+", "", "-").index(numbered[word][3])),
    )
    keys = rated.map(_key)

    def coverage(scale: list[str]) -> float:
        return float(keys.isin([_key(grade) for grade in scale]).mean()) if len(keys) else 0.0

    best = max([_LETTERS, _MOODYS, numbers, list(codes.values())], key=coverage)
    if coverage(best) < 0.9 or (best is not numbers and {"e", "f"} <= set(keys) and best != list(codes.values())):
        strange = rated[~keys.isin([_key(grade) for grade in best])]
        example = f" It has {places.cell(strange)}." if len(strange) else ""
        raise InputError(
            f"Column '{words.name}' is on no known rating scale: {counted(words)}.{example} "
            "List its grades from the best to the worst with --classes (data.classes)."
        )
    return best


def merge_rare(target: Target, firm: np.ndarray, least: int) -> None:
    """Joins each grade that has fewer than `least` firms to its smaller neighbour."""
    groups = [[position] for position in range(len(target.classes))]

    def firms(group: list[int]) -> int:
        return len(np.unique(firm[np.isin(target.y, group)]))

    while firms(rarest := min(groups, key=firms)) < least:
        if len(groups) == 2:
            raise InputError(
                f"The folds need two grades with at least {least} firms each, and the data does not have them. "
                "Add data, or lower validation.folds."
            )
        _join(groups, groups.index(rarest), firms)
    names = ["/".join(target.classes[position] for position in group) for group in groups]
    if merged := [name for name, group in zip(names, groups, strict=True) if len(group) > 1]:
        target.warnings.append(f"Grades with fewer than {least} firms joined a neighbour: {', '.join(merged)}.")
    merged_position = [number for number, group in enumerate(groups) for _ in group]
    target.y, target.classes = np.append(merged_position, -1)[target.y], names
    target.notes.append(f"Grades, from the best to the worst: {', '.join(names)}.")


def _join(groups: list[list[int]], position: int, firms: Callable[[list[int]], int]) -> None:
    neighbours = [other for other in (position - 1, position + 1) if 0 <= other < len(groups)]
    first = min(position, min(neighbours, key=lambda other: firms(groups[other])))
    groups[first : first + 2] = [groups[first] + groups[first + 1]]
