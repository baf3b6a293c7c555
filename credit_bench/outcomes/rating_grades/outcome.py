"""What the engine asks of rating grades."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Experiment
from credit_bench.data.dataset import Dataset, build_dataset
from credit_bench.data.leaks import ask_about_leaks, ordered_suspects
from credit_bench.data.targets import Learnt, Target
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.chunk import Meaning, Places
from credit_bench.files.table import Table
from credit_bench.learners.fitting import Classification, Objective
from credit_bench.metrics.folds import rows_by_fold, weighted_mean
from credit_bench.metrics.grades import whiten
from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.outcomes.rating_grades.labels import merge_rare, read_grades
from credit_bench.outcomes.rating_grades.measures import GRADE_METRICS, RatingMeasures
from credit_bench.outcomes.rating_grades.policy import RatingPolicy
from credit_bench.outcomes.rating_grades.yardstick import LEAST_CHANCE, GradeYardstick
from credit_bench.scoring.policy import Policy
from credit_bench.validation.measures import Measures
from credit_bench.validation.outcome import Outcome
from credit_bench.validation.splits import HOLDOUT


class RatingGrades(Outcome):
    """Models give one probability per grade, which is used as it is."""

    kind = "grades"
    plural_name = "rating grades"
    commands = set()
    yardstick = GradeYardstick
    risk_name = "expected grade"
    risk_format = ".2~f"
    output_name = "grades"
    rank_measure = "RGA"
    metrics = GRADE_METRICS
    headline = ["macro_auc", "gini_auc", "hand_till", "accuracy", "within_one_notch", "kappa"]
    ranking_metrics = ["macro_auc"]
    learns_policy = False
    read_target = staticmethod(read_grades)

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        super().__init__(experiment, classes)
        self.refuse_lending_settings()
        self.refuse(["features.monotone"] if experiment.features.monotone else [])

    def dataset(self, table: Table) -> Dataset:
        dataset = build_dataset(table, self.experiment, self)
        validation = self.experiment.validation
        # One for each fold.
        fewest_firms = int(np.ceil(validation.folds / (1 - validation.holdout)))
        target = Target(dataset.y, dataset.y >= 0, dataset.y < 0, dataset.classes)
        merge_rare(target, dataset.firm, fewest_firms)
        dataset.rows["y"] = target.y
        dataset.classes = self.classes = target.classes
        for note in target.notes:
            dataset.findings.note("label", note)
        suspects = ordered_suspects(dataset, "grade", limit=0.95)
        ask_about_leaks(dataset, self.experiment.data, suspects)
        return dataset

    def read_later_target(
        self, column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
    ) -> Target:
        target = read_grades(column, learnt.data, meaning, places)
        position = {
            grade: k
            for k, joined in enumerate(self.classes)
            for grade in [joined, *joined.split("/")]
        }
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

    def simulated_target(self, risk: pd.Series) -> pd.Series:
        return pd.qcut(risk, 3, ["A", "BBB", "BB"]).astype(str)

    def objective(self) -> Objective:
        return Classification(len(self.classes))

    def describe(self, y: np.ndarray) -> str:
        return plural(len(np.unique(y)), "grade")

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return RatingPolicy(classes=self.classes).score_of(output)

    def scores_in(self, predictions: pd.DataFrame) -> np.ndarray:
        return predictions[[f"p_{grade}" for grade in self.classes]].to_numpy()

    def fit_policy(self, rows: pd.DataFrame, score: np.ndarray, as_is: bool = False) -> Policy:
        return RatingPolicy(classes=self.classes)

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        fold = self.folds_of(table)
        probabilities = self.scores_in(table)
        whitened = np.empty_like(probabilities)
        for at in rows_by_fold(fold):
            reference = self._known_at(fold[at[0]], training)
            whitened[at] = whiten(
                probabilities[at], self.scores_in(reference), weights_in(reference)
            )
        return RatingMeasures(
            table["y"].to_numpy(), probabilities, whitened, firm, fold, weights_in(table)
        )

    def _known_at(self, fold: int, training: pd.DataFrame) -> pd.DataFrame:
        """Out of time, a fold's grade weights do not come from models that saw later periods."""
        if (
            self.experiment.validation.scheme != "out_of_time"
            or self.pools_folds
            or fold == HOLDOUT
        ):
            return training
        return training[training["fold"] <= fold]

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        if self.metric != "macro_auc":
            return None
        weights = or_ones(weights_in(rows), len(rows))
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

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        return -np.log(score[np.arange(len(y)), y] + LEAST_CHANCE)


OUTCOME = RatingGrades
