"""What the engine asks of a loss rate."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.book import Book
from credit_bench.data.dataset import Dataset, build_dataset
from credit_bench.data.findings import Findings
from credit_bench.data.leaks import ask_about_leaks, flag_suspects, ordered_suspects, with_signs_of
from credit_bench.files.table import Table
from credit_bench.learners.fitting import Objective
from credit_bench.learners.regression import Regression
from credit_bench.outcomes.loss_rate.labels import audit_rates, read_later_rates, read_rates
from credit_bench.outcomes.loss_rate.measures import LOSS_METRICS, LossMeasures
from credit_bench.outcomes.loss_rate.policy import LossPolicy, fit_map
from credit_bench.outcomes.loss_rate.yardstick import LossYardstick
from credit_bench.records import Facts, Figures, Standings
from credit_bench.scoring.policy import Policy
from credit_bench.validation.measures import Measures
from credit_bench.validation.outcome import Outcome

BAND_EDGES = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 1)  # fixed, so that the holdout shapes no fold


class LossRate(Outcome):
    """Models give one number, which is calibrated into a loss rate."""

    kind = "loss_rate"
    plural_name = "loss rates"
    commands = {"export", "calibrate"}
    yardstick = LossYardstick
    risk_name = output_name = "loss rate"
    risk_format = ".1~%"
    rank_measure = "RGA"
    metrics = LOSS_METRICS
    headline = ["rmse", "mae", "r2", "spearman", "loss_shortfall", "money_error"]
    ranking_metrics = ["spearman"]
    in_use = {key: LOSS_METRICS[key] for key in ("mean_predicted", "mean_realised")}
    too_good = 0.9
    read_target = staticmethod(read_rates)
    read_later_target = staticmethod(read_later_rates)

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        super().__init__(experiment, classes)
        self.refuse_lending_settings()
        money = experiment.money.model_dump(exclude_defaults=True, exclude={"baseline"})
        self.refuse([f"money.{key}" for key in money])

    def dataset(self, table: Table) -> Dataset:
        dataset = build_dataset(table, self.experiment, self)
        audit_rates(dataset, table, dataset.findings)
        by_order = ordered_suspects(dataset, "loss rate", limit=0.85)
        has_loss = dataset.y > dataset.y.min()
        # An honest column can have an end that is all of the commoner kind.
        if has_loss.mean() < 0.5:
            any_loss = flag_suspects(dataset, has_loss, "losses")
        else:
            any_loss = flag_suspects(dataset, ~has_loss, "loans with no loss")
        ask_about_leaks(dataset, self.experiment.data, with_signs_of(by_order, any_loss))
        return dataset

    def keep_to_its_kind(self, book: Book, findings: Findings) -> None:
        """In a panel of all loans, a blank is a sound loan, and no open workout."""
        has_loss = book.rows["y"].notna()
        if 0 < has_loss.mean() < 0.5:
            findings.note(
                "label",
                f"Most rows have no loss rate, so those {int((~has_loss).sum()):,} are taken for "
                "loans that have not defaulted, and are set aside.",
            )
            book.rows = book.rows[has_loss]

    def describe(self, y: np.ndarray) -> str:
        return f"a mean loss rate of {y.mean():.1%}" if len(y) else "no rows"

    def simulated_target(self, risk: pd.Series) -> pd.Series:
        return (1.2 * risk.rank(pct=True) - 0.2).clip(lower=0)

    def bands(self, y: np.ndarray) -> np.ndarray:
        return np.searchsorted(BAND_EDGES, y)

    @property
    def band_names(self) -> list[str]:
        return [*(f"loss rate up to {edge:.0%}" for edge in BAND_EDGES), "loss rate over 100%"]

    def informative_firms(self, rows: pd.DataFrame) -> int:
        return int(rows["firm"].nunique()) if rows["y"].nunique() > 1 else 0

    def objective(self) -> Objective:
        return Regression()

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return output[:, 0]

    def fit_policy(self, rows: pd.DataFrame, score: np.ndarray, as_is: bool = False) -> Policy:
        if as_is:
            return LossPolicy()
        return LossPolicy(calibration=fit_map(self.experiment.validation.calibration, rows, score))

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        return (score - y) ** 2

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        return LossMeasures(table, firm, firms, self.folds_of(table))

    def use_on_holdout(self, model: str, figures: Figures) -> str:
        predicted, realised = (figures.get(f"holdout_{key}") for key in self.in_use)
        if predicted is None or realised is None:
            return ""
        return (
            f"As it is stored, {model} predicts a mean loss rate of {predicted:.1%} on the "
            f"holdout, where {realised:.1%} was lost."
        )

    def key_to_figures(self, facts: Facts, standings: Standings) -> str:
        unit = (
            f"'{facts.roles['amount']}'"
            if "amount" in facts.roles
            else "1, since no amount is named"
        )
        return (
            "Loss shortfall is the share of the total loss that was not predicted. Money error "
            f"adds up each loan's error, whatever its sign, with an exposure of {unit}."
        )


OUTCOME = LossRate
