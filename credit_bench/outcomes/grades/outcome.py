"""Defines rating grades as an outcome: how their scale is read, and how they are measured."""

import re
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.leaks import ask_about_leaks, ordered_suspects
from credit_bench.data.targets import Learnt, Target, counted
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import Meaning, Places, read_words
from credit_bench.files.table import Table
from credit_bench.judging.measures import Measures
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.splits import HOLDOUT, borrowers_in
from credit_bench.learners.fitting import Classification, Objective
from credit_bench.metrics.folds import rows_by_fold, weighted_mean
from credit_bench.metrics.grades import whiten
from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.weighting import weights_in
from credit_bench.outcomes.grades.measures import GRADE_METRICS, GradeYardstick, RatingMeasures
from credit_bench.outcomes.grades.policy import RatingPolicy, probabilities_in
from credit_bench.scoring.policy import Policy

_NOTCHES = ("+", "", "-")
_LEAST_COVERAGE = 0.9  # of the rated rows must be on a scale


def _notched(letters: str, notches: tuple[str, ...]) -> list[str]:
    return [letter + notch for letter in letters.split() for notch in notches]


# S&P and Fitch.
_LETTERS = ["AAA", *_notched("AA A BBB BB B CCC", _NOTCHES), "CC", "C", "RD", "SD", "D"]
_MOODYS = ["Aaa", *_notched("Aa A Baa Ba B Caa", ("1", "2", "", "3")), "Ca", "C", "D"]
_UNRATED = {"nr", "wd", "wr", "n.r.", "not rated", "unrated", "withdrawn"}


def read_grades(column: pd.Series, data: Data, meaning: Meaning, places: Places) -> Target:
    """Numbers the grades from the best, on the scale of --classes or on one that it knows."""
    words = read_words(column)
    codes = meaning.codes
    named = [codes.get(grade, grade) for grade in data.classes]
    scale = named or _recognise(words.rename(column.name), codes, places)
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


def _key(grade: str) -> str:
    return re.sub("[−–]", "-", grade).replace(" ", "").casefold()


def _recognise(words: pd.Series, codes: dict[str, str], places: Places) -> list[str]:
    """Finds the scale that most of the words are on."""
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
    """Puts in order the grades, such as R1, R2+ and R2, that share the commonest stem."""
    matches = [
        re.fullmatch(r"(?P<stem>\D{0,6}?)(?P<number>\d+(?:\.\d+)?)(?P<notch>[-+]?)", word)
        for word in words
    ]
    grades = [match for match in matches if match]
    stems = [grade["stem"] for grade in grades]
    stem = max(sorted(set(stems)), key=stems.count, default="")
    grades.sort(key=lambda grade: (float(grade["number"]), _NOTCHES.index(grade["notch"])))
    return [grade.string for grade in grades if grade["stem"] == stem]


def _merge_rare(dataset: Dataset, least: int) -> None:
    """Joins each grade that has fewer than `least` firms to its smaller neighbour."""
    groups = [[position] for position in range(len(dataset.classes))]

    def firms(place: int) -> int:
        return len(np.unique(dataset.firm[np.isin(dataset.y, groups[place])]))

    while firms(rarest := min(range(len(groups)), key=firms)) < least:
        if len(groups) == 2:
            raise InputError(
                f"The folds need two grades with at least {least} borrowers each, and the data "
                "does not have them. Add data, or lower validation.folds."
            )
        neighbours = [other for other in (rarest - 1, rarest + 1) if 0 <= other < len(groups)]
        first = min(rarest, min(neighbours, key=firms))
        groups[first : first + 2] = [groups[first] + groups[first + 1]]
    names = ["/".join(dataset.classes[position] for position in group) for group in groups]
    if merged := [name for name, group in zip(names, groups, strict=True) if len(group) > 1]:
        note = f"Grades with fewer than {least} borrowers joined a neighbour: {', '.join(merged)}."
        dataset.findings.note("label", note)
    merged_position = [number for number, group in enumerate(groups) for _ in group]
    dataset.rows["y"] = np.append(merged_position, -1)[dataset.y]
    dataset.classes = names
    dataset.findings.note("label", f"Grades, from the best to the worst: {', '.join(names)}.")


class RatingGrades(Outcome):
    """Has models that give one probability for each grade, which is used as it is."""

    kind = card_key = "grades"
    plural_name = "rating grades"
    yardstick = GradeYardstick
    metrics = GRADE_METRICS

    read_target = staticmethod(read_grades)

    def unsuited_settings(self) -> list[str]:
        monotone = ["features.monotone"] if self.experiment.features.monotone else []
        return super().unsuited_settings() + monotone

    def audit(self, dataset: Dataset, table: Table) -> None:
        validation = self.experiment.validation
        one_for_each_fold = int(np.ceil(validation.folds / (1 - validation.holdout)))
        _merge_rare(dataset, least=one_for_each_fold)
        suspects = ordered_suspects(dataset, "grade", limit=0.95)
        ask_about_leaks(dataset, self.experiment.data, suspects)

    def read_later_target(
        self, column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
    ) -> Target:
        target = read_grades(column, learnt.data, meaning, places)
        position: dict[str, int] = {}
        for number, merged in enumerate(self.classes):
            position |= dict.fromkeys([merged, *merged.split("/")], number)
        places_of = pd.Series(target.classes, target.classes).map(position)
        if strange := list(places_of.index[places_of.isna()]):
            if places_of.isna().to_numpy()[target.y[target.is_known]].mean() > 0.5:
                raise InputError(
                    f"The model does not know the grades {listing(strange)}, which most rows have. "
                    f"Give a file on its scale: {listing(self.classes, 30)}."
                )
            # To set them aside would hide the worst outcomes, which development may have lacked.
            places_of = places_of.bfill().fillna(len(self.classes) - 1)
            joined = [f"{grade} as {self.classes[int(places_of[grade])]}" for grade in strange]
            target.notes.append(f"Grades that the model does not know count so: {listing(joined)}.")
        target.y = np.array([*places_of.astype(int), -1])[target.y]
        target.classes = self.classes
        return target

    def objective(self) -> Objective:
        return Classification(len(self.classes))

    def describe(self, y: np.ndarray) -> str:
        return plural(len(np.unique(y)), "grade")

    def bands(self, y: np.ndarray) -> np.ndarray:
        return y

    def policy(self) -> Policy:
        return RatingPolicy(classes=self.classes)

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        fold = self.folds_of(table)
        probabilities = probabilities_in(table)
        whitened = np.empty_like(probabilities)
        for at in rows_by_fold(fold):
            known = self._known_at(fold[at[0]], training)
            whitened[at] = whiten(probabilities[at], probabilities_in(known), weights_in(known))
        y = table["y"].to_numpy()
        return RatingMeasures(y, probabilities, whitened, firm, fold, weights_in(table))

    def _known_at(self, fold: int, training: pd.DataFrame) -> pd.DataFrame:
        """Gives the rows that set a fold's grade weights. Out of time, later folds set none."""
        is_out_of_time = self.experiment.validation.scheme == "out_of_time"
        if is_out_of_time and not self.pools_folds and fold != HOLDOUT:
            return training[training["fold"] <= fold]
        return training

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        if self.metric != "macro_auc":
            return None
        weights = borrowers_in(rows)
        aucs = []
        sizes = []
        for at in rows_by_fold(rows["fold"].to_numpy()):
            y = rows["y"].to_numpy()[at]
            rankings = [
                Ranking(y == grade, score[at, grade], firm=at, weights=weights[at])
                for grade in range(score.shape[1])
            ]
            per_grade = np.array([ranking.draws(subsets)["auc"] for ranking in rankings])
            aucs.append(weighted_mean(per_grade, np.ones_like(per_grade)))
            sizes.append(subsets[:, at] @ weights[at])
        return weighted_mean(np.array(aucs), np.array(sizes))


OUTCOME = RatingGrades


def example(risk: pd.Series) -> tuple[dict[str, Any], dict[str, Any]]:
    """Gives columns whose target follows this risk, and their settings, for testing a card."""
    return {"target": pd.qcut(risk, 3, ["A", "BBB", "BB"]).astype(str)}, {}
