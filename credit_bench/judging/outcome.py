"""Defines the interface of an outcome, which is the kind of thing that a benchmark predicts.

An outcome reads its labels and measures predictions. Its `Policy` says what a model's score means,
its `Yardstick` tests a model in use, and its `Pages` show the results. docs/outcomes.md has a whole
example.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import pandas as pd

from credit_bench.config.kinds import part_of
from credit_bench.config.settings import Data, Experiment
from credit_bench.data.book import Book
from credit_bench.data.dataset import Dataset, build_dataset
from credit_bench.data.economy import Economy
from credit_bench.data.findings import Findings
from credit_bench.data.targets import Learnt, Target
from credit_bench.errors import InputError, suggest
from credit_bench.files.chunk import Meaning, Places
from credit_bench.files.table import Table
from credit_bench.judging.measures import MONEY, Measures, Metric
from credit_bench.judging.yardstick import Yardstick
from credit_bench.learners.fitting import Objective
from credit_bench.metrics.weighting import mean
from credit_bench.records import Details, Facts, Figures, Line, Population, RatingChecks, Standings
from credit_bench.scoring.policy import Policy
from credit_bench.scoring.scorer import Description


class Outcome(ABC):
    """Says what is predicted. A kind needs the first five settings and the first six methods."""

    kind: ClassVar[str]  # its name in stored models
    plural_name: ClassVar[str]  # as in "models of defaults"
    card_key: ClassVar[str]  # the key by which a card says that it suits this objective
    # The first headline metric ranks the models, and the first with a `chance` shows their skill.
    metrics: ClassVar[dict[str, Metric]]
    yardstick: ClassVar[type[Yardstick]]

    in_use: ClassVar[dict[str, Metric]] = {}  # the metrics that describe a model as it is stored
    unit: ClassVar[str] = "borrower"  # what pages call the rows that have one id
    has_sql: ClassVar[bool] = False  # whether its part `sql` can write a model as a query
    is_flag: ClassVar[bool] = False  # whether its target marks defaults
    # Whether a label that looks past the end of training can be cut there, by `seen_for`.
    cuts_windows: ClassVar[bool] = False

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        self.experiment = experiment
        self.classes = classes or []
        self.steps_per_row = 1  # how many rows a learner sees for one row of the table
        self.headline = [key for key, metric in self.metrics.items() if metric.headline]
        self.metric = self.metric_named(experiment.tuning.metric or self.headline[0])
        # A fold of one firm has nothing to compare its scores with.
        self.pools_folds = experiment.validation.scheme == "leave_one_out"
        self.pools_periods = False  # in the weights for loans that are lost to view
        if refused := self.unsuited_settings():
            raise InputError(
                f"With {self.plural_name} as the outcome, {refused[0]} cannot be used: that needs "
                "a default flag. Remove it, or predict a default flag."
            )

    # What every kind gives

    @abstractmethod
    def read_target(
        self, column: pd.Series, data: Data, meaning: Meaning, places: Places
    ) -> Target:
        """Reads the labels of a benchmark's table."""

    @abstractmethod
    def describe(self, y: np.ndarray) -> str:
        """Sums these labels up in a few words, such as "12 defaults (3.0%)"."""

    @abstractmethod
    def bands(self, y: np.ndarray) -> np.ndarray:
        """Gives whole numbers from 0 that rise with the risk. Each split gets its share of each."""

    @abstractmethod
    def objective(self) -> Objective:
        """Says how workers fit its labels."""

    @abstractmethod
    def policy(self) -> Policy:
        """Gives a policy that has not learnt from any scores yet."""

    @abstractmethod
    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        """Prepares the metrics of some predictions. `training` holds the out-of-fold ones."""

    # What a kind may add to the reading of its labels

    def unsuited_settings(self) -> list[str]:
        """Names the given settings that it cannot use. By default, those are all that need PDs."""
        experiment = self.experiment
        data = experiment.data
        encoders = [experiment.features.encoder, *(each.encoder for each in experiment.models)]
        settings = {
            "--positive and --negative": data.positive or data.negative,
            "--incumbent": data.incumbent,
            "--protected": data.protected,
            "--event": data.event not in (None, "row"),
            "--exit": data.exit,
            "--end": data.end,
            "--performance": data.performance,
            "--term": data.term,
            "features.stepwise": experiment.features.stepwise,
            "sampling": any(choice.sampling for choice in experiment.models),
            "the woe encoder": "woe" in encoders,
            "population_rate": experiment.validation.population_rate,
            "a sweep of the default rate": experiment.validation.sample_rate,
            "master_scale": experiment.validation.master_scale,
        }
        return [name for name, value in settings.items() if value]

    def audit(self, dataset: Dataset, table: Table) -> None:  # noqa: B027
        """Looks for leaks and faults of the labels, and adds what it finds to the dataset."""

    def read_later_target(
        self, column: pd.Series, data: Data, learnt: Learnt, meaning: Meaning, places: Places
    ) -> Target:
        """Reads the labels of a later file, for a model that exists. Any row may be blank."""
        return self.read_target(column, data, meaning, places)

    def keep_to_its_kind(self, book: Book, findings: Findings) -> None:  # noqa: B027
        """Sets aside the rows of a later file that its models are not meant for."""

    def follow_firms(self, rows: pd.DataFrame, data: Data, findings: Findings) -> None:  # noqa: B027
        """Changes `y`, `is_known` and `is_used` where a label is built from a loan's `life`."""

    def taken_rows(self, used: np.ndarray, findings: Findings) -> np.ndarray:
        """Marks the rows that a benchmark takes, of those that it could use."""
        return used

    def seen_for(self, y: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """Gives the labels as they were known after this many periods."""
        return y

    @property
    def band_names(self) -> list[str]:
        return self.classes

    def informative_firms(self, rows: pd.DataFrame) -> int:
        """Counts the firms of the second largest band, such as those that default."""
        firms = rows["firm"].groupby(self.bands(rows["y"].to_numpy())).nunique()
        return int(firms.nlargest(2).min()) if len(firms) > 1 else 0

    # What it may add to the measuring, and to the words around the figures

    def describe_rows(self, rows: pd.DataFrame) -> str:
        """Sums up the labels of rows, which may have weights."""
        return self.describe(rows["y"].to_numpy())

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        """Gives the tuning metric on each subset of the rows, or None if that needs a policy."""
        return None

    def add_economy(  # noqa: B027
        self,
        model: Description,
        details: Details,
        economy: Economy,
        rows: pd.DataFrame,
        score: np.ndarray,
    ) -> None:
        """Teaches a finished model how the economy moves these scores, if it takes --economy."""

    def holdout_tests(self, ours: pd.DataFrame, theirs: pd.DataFrame) -> Figures:
        """Compares two models' holdout predictions by a classical test."""
        return {}

    def checks(self, table: pd.DataFrame) -> RatingChecks:
        """Makes a validator's checks of one model's predictions."""
        return RatingChecks()

    def use_on_holdout(self, model: str, figures: Figures) -> str:
        """Says what a model does on the holdout, as it is stored."""
        return ""

    def cautions(self, leader: Line, baseline: str, tables: dict[str, pd.DataFrame]) -> list[str]:
        """Says why some figures are not available, or are fragile."""
        return []

    def key_to_figures(self, facts: Facts, standings: Standings) -> str:
        """Explains its metrics, under a table of them."""
        return ""

    # What the engine works out from all that

    def dataset(self, table: Table) -> Dataset:
        """Reads and audits a benchmark's table, and learns the classes from it."""
        dataset = build_dataset(table, self.experiment, self)
        self.audit(dataset, table)
        self.classes = dataset.classes
        return dataset

    @property
    def is_plain_flag(self) -> bool:
        """Tells whether each label is one default flag, and no curve of them."""
        return self.is_flag and not self.cuts_windows

    def informative_rows(self, y: np.ndarray) -> int:
        """Counts the rows outside the commonest band. They limit what can be shown."""
        return int(len(y) - np.bincount(self.bands(y)).max())

    def count_defaults(self, y: np.ndarray) -> int | None:
        return int(self.bands(y).sum()) if self.is_flag else None

    def population(self, y: np.ndarray, weights: np.ndarray) -> Population:
        """Describes the borrowers that weighted rows stand for."""
        rate = mean(y, weights) if self.is_plain_flag else None
        return Population(borrowers=weights.sum(), default_rate=rate)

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
    def ranked_by(self) -> Metric:
        return self.metrics[self.metric]

    @property
    def tuned(self) -> str:
        """Names the metric that trials are compared by."""
        return self.ranked_by.share_saved_of or self.metric

    @property
    def skill(self) -> str:
        """Names the first metric for which chance and perfection are known."""
        return next(key for key, metric in self.metrics.items() if metric.chance is not None)

    @property
    def in_training(self) -> list[str]:
        """Lists the metrics that are also measured on training rows, to show overfitting."""
        return [
            key
            for key in self.headline
            if self.metrics[key].cutoff == "none" and self.metrics[key].form != MONEY
        ]

    def gain_of(self, figure: float | None) -> float:
        """Signs a figure of the tuned metric so that higher is better."""
        if figure is None:
            return -np.inf
        return self.metrics[self.tuned].sign * figure

    def folds_of(self, table: pd.DataFrame) -> np.ndarray:
        """Numbers the rows, so that those with the same number may have their scores compared."""
        if self.pools_folds:
            return np.zeros(len(table), int)
        return table["fold"].to_numpy()


def outcome_class(kind: str) -> type[Outcome]:
    return part_of(kind, "outcome").OUTCOME


def outcome_for(experiment: Experiment, classes: list[str] | None = None) -> Outcome:
    return outcome_class(experiment.data.kind.key)(experiment, classes)


def money_settings(experiment: Experiment) -> list[str]:
    """Names the given settings of a cut-off and of its costs."""
    given = experiment.money.model_dump(exclude_defaults=True, exclude={"baseline"})
    return [f"money.{key}" for key in given]
