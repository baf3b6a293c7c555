"""All that differs between a default flag and rating grades: target, metrics, calibration and report sections."""

from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data import audit
from credit_bench.data.dataset import Dataset, build_dataset
from credit_bench.data.grades import merge_rare, read_grades
from credit_bench.data.targets import Target, read_defaults
from credit_bench.errors import InputError, plural, suggest
from credit_bench.files.table import Table
from credit_bench.metrics.binary import share_saved
from credit_bench.metrics.folds import RANKING_METRICS, FoldRankings, rows_by_fold, weighted_mean
from credit_bench.metrics.ranking import Ranking
from credit_bench.scoring.policies import Policy, RatingPolicy, fit_lending, master_scale
from credit_bench.validation.measures import DEFAULT_METRICS, GRADE_METRICS, DefaultMeasures, Metric, RatingMeasures
from credit_bench.validation.rating import rating_checks
from credit_bench.validation.splits import HOLDOUT

Draws = dict[str, np.ndarray]


class Measures(Protocol):
    def draws(self, counts: np.ndarray) -> Draws: ...


class Outcome:
    """What a benchmark predicts. The base class is the common case, a default flag."""

    kind: ClassVar[str] = "defaults"
    risk_name: ClassVar[str] = "PD"
    risk_format: ClassVar[str] = ".2~%"  # as Plotly writes it
    output_name: ClassVar[str] = "log-odds"  # what Shapley values add up to
    rank_measure: ClassVar[str] = "AUC"
    metrics: ClassVar[dict[str, Metric]] = DEFAULT_METRICS
    headline: ClassVar[list[str]] = list(DEFAULT_METRICS)[:7]
    sections: ClassVar[list[str]] = ["discrimination", "calibration", "money", "stability"]

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        self.experiment, self.classes = experiment, classes or []
        self.metric = self.metric_named(experiment.tuning.metric or self.headline[0])
        # A fold of one firm has nothing to compare its scores with.
        self.pools_folds = experiment.validation.scheme == "leave_one_out"

    def metric_named(self, name: str) -> str:
        rankable = [key for key, metric in self.metrics.items() if metric.sign]
        if (key := name.lower().removeprefix("cv_")) not in rankable:
            raise InputError(f"Models of {self.kind} cannot be ranked by '{name}'. {suggest(name, rankable)}")
        return key

    def dataset(self, table: Table) -> Dataset:
        dataset = build_dataset(table, self.experiment, read_defaults)
        self.classes = dataset.classes
        audit.audit_rows(dataset, table)
        audit.audit_defaults(dataset, self.experiment)
        if "amount" not in dataset.roles:
            dataset.findings.note(
                "amount", "There is no --amount, so each row weighs 1 and LGD counts missed defaults."
            )
        return dataset

    def labelled(self, table: Table) -> Dataset:
        """Further rows for models that exist, under the classes that those know."""
        return build_dataset(table, self.experiment, read_defaults)

    def count_defaults(self, y: np.ndarray) -> int | None:
        return int(y.sum())

    def describe(self, y: np.ndarray) -> str:
        return f"{plural(int(y.sum()), 'default')} ({y.mean():.1%})" if len(y) else "no rows"

    def score_of(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities[:, 1]

    def scores_in(self, predictions: pd.DataFrame) -> np.ndarray:
        return predictions["score"].to_numpy()

    def fit_policy(self, rows: pd.DataFrame, score: np.ndarray, as_is: bool = False) -> Policy:
        return fit_lending(rows["y"].to_numpy(), score, rows["amount"].to_numpy(), self.experiment, as_is)

    def measures(self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame) -> Measures:
        return DefaultMeasures(table, firm, firms, self.folds_of(table), self.experiment.money)

    def folds_of(self, table: pd.DataFrame) -> np.ndarray:
        """Rows with the same number here may have their scores compared."""
        return np.zeros(len(table), int) if self.pools_folds else table["fold"].to_numpy()

    def raw_figures(self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray) -> np.ndarray | None:
        """The tuning metric on each subset of one repeat's rows, or None if it needs calibrated scores."""
        if self.tuned not in RANKING_METRICS:
            return None
        y, amount, fold = (rows[name].to_numpy() for name in ("y", "amount", "fold"))
        rankings = FoldRankings(y, score, amount, np.arange(len(rows)), fold)
        return rankings.draws(subsets, self.experiment.money.specificity)[self.tuned]

    @property
    def tuned(self) -> str:
        """Savings need the baseline's loss, which is the same for every trial."""
        return "lgd" if self.metric == "savings" else self.metric

    def against_baseline(self, draws: Draws, baseline: Draws | None) -> Draws:
        return {"savings": share_saved(draws["lgd"], baseline["lgd"] if baseline else np.nan * draws["lgd"])}

    def blend_loss(self, y: np.ndarray, score: np.ndarray) -> float:
        return float(-np.log(np.abs(1 - y - score)).mean())

    def checks(self, table: pd.DataFrame) -> dict[str, Any]:
        return rating_checks(table, master_scale(self.experiment), self.pools_folds)


class Grades(Outcome):
    kind = "grades"
    risk_name = "expected grade"
    risk_format = ".2~f"
    output_name = "grades"
    rank_measure = "RGA"
    metrics = GRADE_METRICS
    headline: ClassVar[list[str]] = list(GRADE_METRICS)[:6]
    sections: ClassVar[list[str]] = ["grade_curves", "grade_agreement"]

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        super().__init__(experiment, classes)
        data, features, validation = experiment.data, experiment.features, experiment.validation
        for_defaults = {
            "--positive and --negative": data.positive or data.negative,
            "--incumbent": data.incumbent,
            "features.stepwise": features.stepwise,
            "features.monotone": features.monotone,
            "sampling": any(choice.sampling for choice in experiment.models),
            "the woe encoder": "woe" in [features.encoder, *(choice.encoder for choice in experiment.models)],
            "population_rate and master_scale": validation.population_rate or validation.master_scale,
        }
        if used := [name for name, value in for_defaults.items() if value]:
            raise InputError(f"With --grades, {used[0]} cannot be used: that needs a default flag. Remove one of them.")

    def dataset(self, table: Table) -> Dataset:
        dataset = build_dataset(table, self.experiment, read_grades)
        validation, target = self.experiment.validation, Target(dataset.y, dataset.classes)
        merge_rare(target, dataset.firm, int(np.ceil(validation.folds / (1 - validation.holdout))))
        dataset.rows["y"], dataset.classes, self.classes = target.y, target.classes, target.classes
        for warning in target.warnings:
            dataset.findings.warn("label", warning)
        dataset.findings.note("label", target.notes[0])
        audit.audit_rows(dataset, table)
        audit.audit_grades(dataset)
        return dataset

    def labelled(self, table: Table) -> Dataset:
        dataset = build_dataset(table, self.experiment, read_grades)
        position = {grade: k for k, joined in enumerate(self.classes) for grade in [joined, *joined.split("/")]}
        if strange := [grade for grade in dataset.classes if grade not in position]:
            raise InputError(f"The models do not know the grade '{strange[0]}'. Remove its rows from the data.")
        dataset.rows["y"] = np.array([position[grade] for grade in dataset.classes])[dataset.y]
        return dataset

    def count_defaults(self, y: np.ndarray) -> int | None:
        return None

    def describe(self, y: np.ndarray) -> str:
        return plural(len(np.unique(y)), "grade")

    def score_of(self, probabilities: np.ndarray) -> np.ndarray:
        return RatingPolicy(classes=self.classes).score_of(probabilities)

    def scores_in(self, predictions: pd.DataFrame) -> np.ndarray:
        return predictions[[f"p_{grade}" for grade in self.classes]].to_numpy()

    def fit_policy(self, rows: pd.DataFrame, score: np.ndarray, as_is: bool = False) -> Policy:
        return RatingPolicy(classes=self.classes)

    def measures(self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame) -> Measures:
        fold = self.folds_of(table)
        references = [self.scores_in(self._known_at(number, training)) for number in np.unique(fold)]
        return RatingMeasures(table["y"].to_numpy(), self.scores_in(table), firm, fold, references)

    def _known_at(self, fold: int, training: pd.DataFrame) -> pd.DataFrame:
        """Out of time, a fold's grade weights do not come from models that saw later periods."""
        if self.experiment.validation.scheme != "out_of_time" or self.pools_folds or fold == HOLDOUT:
            return training
        return training[training["fold"] <= fold]

    def raw_figures(self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray) -> np.ndarray | None:
        if self.metric != "macro_auc":
            return None
        aucs, sizes = [], []
        for at in rows_by_fold(rows["fold"].to_numpy()):
            y = rows["y"].to_numpy()[at]
            rankings = [Ranking(y == grade, score[at, grade], firm=at) for grade in range(score.shape[1])]
            per_grade = np.array([ranking.draws(subsets)["auc"] for ranking in rankings])
            aucs.append(weighted_mean(per_grade, np.ones_like(per_grade)))
            sizes.append(subsets[:, at].sum(axis=1))
        return weighted_mean(np.array(aucs), np.array(sizes))

    def against_baseline(self, draws: Draws, baseline: Draws | None) -> Draws:
        return {}

    def blend_loss(self, y: np.ndarray, score: np.ndarray) -> float:
        return float(-np.log(score[np.arange(len(y)), y] + 1e-6).mean())

    def checks(self, table: pd.DataFrame) -> dict[str, Any]:
        return {}


def outcome_for(experiment: Experiment, classes: list[str] | None = None) -> Outcome:
    graded = experiment.data.grades or experiment.data.classes
    return (Grades if graded else Outcome)(experiment, classes)
