"""The interface behind which all that differs between the kinds of outcome is kept."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from credit_bench.config.kinds import part_of
from credit_bench.config.settings import Data, Experiment
from credit_bench.data.book import Book
from credit_bench.data.dataset import Dataset
from credit_bench.data.findings import Findings
from credit_bench.data.targets import Learnt, Target
from credit_bench.errors import InputError, suggest
from credit_bench.files.chunk import Meaning, Places
from credit_bench.files.table import Table
from credit_bench.judging.measures import MONEY, Draws, Measures, Metric
from credit_bench.judging.splits import judged_rows
from credit_bench.judging.yardstick import Yardstick
from credit_bench.learners.fitting import Objective
from credit_bench.records import Facts, Figures, Line, Population, RatingChecks, Standings, Swaps
from credit_bench.scoring.development import Development
from credit_bench.scoring.policy import Policy

_INSTEAD = {
    "export": "Use `credit-bench score`, or serve the model.",
    "calibrate": "It has no level to move. Run its benchmark again on later rows.",
}


class Outcome(ABC):
    """What a benchmark predicts, and so how its target is read, learnt and measured."""

    kind: ClassVar[str]  # its key in cards and in stored models
    plural_name: ClassVar[str]  # as in "models of defaults"
    commands: ClassVar[set[str]]  # which of export and calibrate it supports
    yardstick: ClassVar[type[Yardstick]]
    risk_name: ClassVar[str]
    risk_format: ClassVar[str]  # as Plotly writes it
    output_name: ClassVar[str]  # what Shapley values add up to
    rank_measure: ClassVar[str]  # what permutation importance is measured in
    metrics: ClassVar[dict[str, Metric]]
    headline: ClassVar[list[str]]  # the leaderboard's metrics
    ranking_metrics: ClassVar[list[str]]  # that only the order of the answers decides
    in_use: ClassVar[dict[str, Metric]] = {}  # the metrics that describe a model as it is stored
    learns_policy: ClassVar[bool] = True  # whether its map or its cut-off comes from scores
    is_flag: ClassVar[bool] = False  # whether its target marks defaults
    can_thin: ClassVar[bool] = False
    simulated_settings: ClassVar[dict[str, Any]] = {}  # that the contract of cards needs
    # Whether a label that looks past the end of training can be cut there, and need not be left
    # out.
    cuts_windows: ClassVar[bool] = False
    # Of its skill. The best honest models of public credit data reach an AUC of about 0.97.
    too_good: ClassVar[float] = 0.99

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        self.experiment = experiment
        self.classes = classes or []
        self.steps_per_row = 1  # how many rows a learner sees for one row of the table
        self.metric = self.metric_named(experiment.tuning.metric or self.headline[0])
        # A fold of one firm has nothing to compare its scores with.
        self.pools_folds = experiment.validation.scheme == "leave_one_out"
        self.pools_periods = False  # in the weights for loans that are lost to view

    @classmethod
    def require(cls, command: str) -> None:
        if command not in cls.commands:
            raise InputError(
                f"`credit-bench {command}` does not take what predicts {cls.plural_name}. "
                f"{_INSTEAD[command]}"
            )

    def refuse_lending_settings(self) -> None:
        """For a kind whose models give no PD and no decision."""
        experiment = self.experiment
        data = experiment.data
        encoders = [experiment.features.encoder, *(each.encoder for each in experiment.models)]
        settings = {
            "--positive and --negative": data.positive or data.negative,
            "--incumbent": data.incumbent,
            "--protected": data.protected,
            "--event": data.event not in (None, "row"),
            "--exit": data.exit,
            "features.stepwise": experiment.features.stepwise,
            "sampling": any(choice.sampling for choice in experiment.models),
            "the woe encoder": "woe" in encoders,
            "population_rate": experiment.validation.population_rate,
            "a sweep of the default rate": experiment.validation.sample_rate,
            "master_scale": experiment.validation.master_scale,
        }
        self.refuse([name for name, value in settings.items() if value])

    def refuse(self, settings: list[str]) -> None:
        if settings:
            raise InputError(
                f"With {self.plural_name} as the outcome, {settings[0]} cannot be used: that needs "
                "a default flag. Remove it, or predict a default flag."
            )

    # Labels

    @abstractmethod
    def dataset(self, table: Table) -> Dataset:
        """Reads and audits a benchmark's table, and learns the classes from it."""

    @abstractmethod
    def read_later_target(
        self, column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
    ) -> Target:
        """The labels of a later file, for a model that exists. Any row may be blank."""

    @abstractmethod
    def read_target(
        self, column: pd.Series, data: Data, meaning: Meaning, places: Places
    ) -> Target:
        """The labels of a benchmark's table."""

    def keep_to_its_kind(self, book: Book, findings: Findings) -> None:  # noqa: B027
        """Sets aside the rows of a later file that its models are not meant for."""

    def thinned(self, used: np.ndarray, findings: Findings) -> np.ndarray:
        """The rows that a benchmark takes of those that it could use."""
        return used

    def seen_for(self, y: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """With `cuts_windows`, the labels as they were known after this many periods."""
        return y

    def follow_firms(self, rows: pd.DataFrame, data: Data, findings: Findings) -> None:  # noqa: B027
        """Changes `y`, `is_known` and `is_used` where a label depends on the firm's other rows."""

    @abstractmethod
    def describe(self, y: np.ndarray) -> str:
        """These labels in a few words."""

    @abstractmethod
    def simulated_target(self, risk: pd.Series) -> pd.Series:
        """A target that follows this risk, for the contract of cards."""

    def bands(self, y: np.ndarray) -> np.ndarray:
        """Whole numbers that rise with the risk. Each split gets its share of each."""
        return y

    @property
    def band_names(self) -> list[str]:
        return self.classes

    def informative_rows(self, y: np.ndarray) -> int:
        """Those outside the commonest band, such as the defaults. They limit what can be shown."""
        return int(len(y) - np.bincount(self.bands(y)).max())

    def informative_firms(self, rows: pd.DataFrame) -> int:
        """Those of the second largest band."""
        firms = rows["firm"].groupby(self.bands(rows["y"].to_numpy())).nunique()
        return int(firms.nlargest(2).min()) if len(firms) > 1 else 0

    def count_defaults(self, y: np.ndarray) -> int | None:
        return None

    def population(self, y: np.ndarray, weights: np.ndarray) -> Population:
        """What weighted rows stand for."""
        return Population(borrowers=weights.sum(), default_rate=None)

    # Learning

    @abstractmethod
    def objective(self) -> Objective:
        """How workers fit its labels."""

    @abstractmethod
    def score_of(self, output: np.ndarray) -> np.ndarray:
        """As its policy does, before there is one."""

    def to_additive(self, score: np.ndarray, /) -> np.ndarray:
        """Scores on the scale where a stored model takes the mean of its members."""
        return score

    def from_additive(self, values: np.ndarray) -> np.ndarray:
        return values

    @abstractmethod
    def fit_policy(self, rows: pd.DataFrame, score: np.ndarray, as_is: bool = False) -> Policy:
        """What turns a score into an answer. With `as_is`, the scores are not calibrated."""

    @abstractmethod
    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Each row's, by which a blend's weights are chosen."""

    # Measuring

    def metric_named(self, name: str) -> str:
        rankable = [key for key, metric in self.metrics.items() if metric.sign]
        key = name.lower().removeprefix("cv_")
        if key not in rankable:
            raise InputError(
                f"Models of {self.plural_name} cannot be ranked by '{name}'. "
                f"{suggest(name, rankable)}"
            )
        return key

    @property
    def tuned(self) -> str:
        """The metric that trials are compared by."""
        return self.metrics[self.metric].tuned_as or self.metric

    @property
    def skill(self) -> str:
        """The first metric for which chance and perfection are known."""
        return next(key for key, metric in self.metrics.items() if metric.chance is not None)

    @property
    def in_training(self) -> list[str]:
        """The metrics that are also measured on training rows, to show overfitting."""
        return [
            key
            for key in self.headline
            if self.metrics[key].cutoff == "none" and self.metrics[key].form != MONEY
        ]

    def gain_of(self, figure: float | None) -> float:
        """A figure of the tuned metric, signed so that higher is better."""
        if figure is None:
            return -np.inf
        return self.metrics[self.tuned].sign * figure

    def folds_of(self, table: pd.DataFrame) -> np.ndarray:
        """Rows with the same number here may have their scores compared."""
        if self.pools_folds:
            return np.zeros(len(table), int)
        return table["fold"].to_numpy()

    def judged_rows(self, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        """The predictions that charts and checks rest on, and which those are."""
        return judged_rows(table)

    def scores_in(self, predictions: pd.DataFrame) -> np.ndarray:
        return predictions["score"].to_numpy()

    @abstractmethod
    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        """`training` holds the same model's out-of-fold predictions."""

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        """The tuning metric on each subset of one repeat's rows, or None if it needs a policy."""
        return None

    def against_baseline(self, draws: Draws, baseline: Draws | None) -> Draws:
        """The metrics that compare a model with the baseline."""
        return {}

    def holdout_tests(self, ours: pd.DataFrame, theirs: pd.DataFrame) -> Figures:
        """The classical tests of two models' holdout predictions."""
        return {}

    def swap_sets(self, tables: dict[str, pd.DataFrame], model: str, against: str) -> Swaps | None:
        """None where models accept and refuse no one."""
        return None

    def checks(self, table: pd.DataFrame) -> RatingChecks:
        """A validator's checks of one model's predictions."""
        return RatingChecks()

    def remember(  # noqa: B027
        self, development: Development, rows: pd.DataFrame, judged: pd.DataFrame
    ) -> None:
        """Adds any references of its own for back-tests. `judged` is the holdout, if any."""

    # Sentences

    def worth(self, leader: Line, baseline: str, baseline_is_worse: bool) -> str:
        """What the lead over the baseline means in money."""
        return ""

    def use_on_holdout(self, model: str, figures: Figures) -> str:
        """What the model does there, as it is stored."""
        return ""

    def cautions(self, leader: Line, baseline: str, tables: dict[str, pd.DataFrame]) -> list[str]:
        """Why some figures are not available, or are fragile."""
        return []

    def key_to_figures(self, facts: Facts, standings: Standings) -> str:
        """What stands under a table of its metrics."""
        return ""


def outcome_class(kind: str) -> type[Outcome]:
    return part_of(kind, "outcome").OUTCOME


def outcome_for(experiment: Experiment, classes: list[str] | None = None) -> Outcome:
    return outcome_class(experiment.data.kind.key)(experiment, classes)
