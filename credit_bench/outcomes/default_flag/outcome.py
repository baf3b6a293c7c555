"""What the engine asks of a default flag."""

import numpy as np
import pandas as pd
from scipy.special import expit

from credit_bench.comparison.swaps import swap_sets
from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset, build_dataset
from credit_bench.data.findings import Findings
from credit_bench.errors import plural
from credit_bench.files.table import Table
from credit_bench.learners.fitting import Classification, Objective
from credit_bench.metrics.binary import share_saved
from credit_bench.metrics.folds import RANKING_METRICS, FoldRankings
from credit_bench.metrics.probabilities import log_odds
from credit_bench.metrics.significance import delong
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.monitoring.pd_checks import judged_pds, rating_checks
from credit_bench.outcomes.default_flag import sentences
from credit_bench.outcomes.default_flag.audit import audit_defaults
from credit_bench.outcomes.default_flag.events import (
    ask_about_a_longer_horizon,
    count_events_once,
    default_within_horizon,
)
from credit_bench.outcomes.default_flag.labels import read_defaults, read_later_defaults
from credit_bench.outcomes.default_flag.measures import DEFAULT_METRICS, DefaultMeasures
from credit_bench.outcomes.default_flag.policy import fit_lending
from credit_bench.outcomes.default_flag.yardstick import PdYardstick
from credit_bench.records import Figures, Population, RatingChecks
from credit_bench.scoring.development import Development
from credit_bench.scoring.policy import Policy
from credit_bench.scoring.scale import master_scale
from credit_bench.validation.measures import Draws, Measures, Metric
from credit_bench.validation.outcome import Outcome


class DefaultFlag(Outcome):
    """Models give one score, which is calibrated into a PD and cut into a decision."""

    kind = plural_name = "defaults"
    commands = {"export", "calibrate"}
    yardstick = PdYardstick
    risk_name = "PD"
    risk_format = ".2~%"
    output_name = "log-odds"
    rank_measure = "AUC"
    metrics = DEFAULT_METRICS
    headline = ["auc", "h_measure", "brier", "ks", "lgd", "savings", "declined_amount"]
    ranking_metrics = ["auc"]
    in_use = {
        "mean_pd": DEFAULT_METRICS["mean_pd"],
        "default_rate": DEFAULT_METRICS["default_rate"],
        "refusal_rate": Metric("Borrowers refused", form=".1%"),
        "type1_error": Metric("Good borrowers refused", form=".1%"),
    }
    is_flag = can_thin = True
    read_target = staticmethod(read_defaults)
    read_later_target = staticmethod(read_later_defaults)
    to_additive = staticmethod(log_odds)
    from_additive = staticmethod(expit)
    worth = staticmethod(sentences.money_sentence)
    use_on_holdout = staticmethod(sentences.in_use_sentence)
    cautions = staticmethod(sentences.money_cautions)
    key_to_figures = staticmethod(sentences.money_key)
    judged_rows = staticmethod(judged_pds)
    swap_sets = staticmethod(swap_sets)

    def dataset(self, table: Table) -> Dataset:
        dataset = build_dataset(table, self.experiment, self)
        self.classes = dataset.classes
        ask_about_a_longer_horizon(self.experiment.data, dataset.findings)
        labels = [dataset.y]
        if "first_step" in dataset.rows:
            labels.append(dataset.rows.pop("first_step").to_numpy())
        audit_defaults(dataset, self.experiment.data, labels)
        if "amount" not in dataset.roles:
            dataset.findings.remark(
                "no_amount",
                "There is no --amount, so each borrower weighs 1 and LGD counts missed defaults.",
            )
        return dataset

    def follow_firms(self, rows: pd.DataFrame, data: Data, findings: Findings) -> None:
        if data.event == "last_row":
            count_events_once(rows, data, findings)
        elif data.follows_loans:
            default_within_horizon(rows, data, findings)

    def simulated_target(self, risk: pd.Series) -> pd.Series:
        return risk > risk.quantile(0.85)

    def objective(self) -> Objective:
        return Classification(2)

    def count_defaults(self, y: np.ndarray) -> int | None:
        return int(y.sum())

    def population(self, y: np.ndarray, weights: np.ndarray) -> Population:
        return Population(borrowers=weights.sum(), default_rate=mean(y, weights))

    def describe(self, y: np.ndarray) -> str:
        if not len(y):
            return "no rows"
        return f"{plural(int(y.sum()), 'default')} ({y.mean():.1%})"

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return output[:, 1]

    def fit_policy(self, rows: pd.DataFrame, score: np.ndarray, as_is: bool = False) -> Policy:
        return fit_lending(rows, score, self.experiment, as_is)

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        return DefaultMeasures(table, firm, firms, self.folds_of(table), self.experiment.money)

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        if self.tuned not in RANKING_METRICS:
            return None
        y, amount, fold = (rows[name].to_numpy() for name in ("y", "amount", "fold"))
        rankings = FoldRankings(y, score, amount, np.arange(len(rows)), fold, weights_in(rows))
        return rankings.draws(subsets, self.experiment.money.specificity)[self.tuned]

    def against_baseline(self, draws: Draws, baseline: Draws | None) -> Draws:
        if baseline is None:
            return {"savings": np.full(len(draws["lgd"]), np.nan)}
        return {"savings": share_saved(draws["lgd"], baseline["lgd"])}

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        return -np.log(np.where(y == 1, score, 1 - score))

    def checks(self, table: pd.DataFrame) -> RatingChecks:
        horizon = self.experiment.data.horizon or 1
        return rating_checks(table, master_scale(self.experiment), self.pools_folds, horizon)

    def holdout_tests(self, ours: pd.DataFrame, theirs: pd.DataFrame) -> Figures:
        y, score, firm = (ours[name].to_numpy() for name in ("y", "score", "firm"))
        tested = delong(y, score, theirs["score"].to_numpy(), weights_in(ours), firm)
        return {"delong_holdout_p": tested["p"]}

    def remember(self, development: Development, rows: pd.DataFrame, judged: pd.DataFrame) -> None:
        yardstick = PdYardstick(self.experiment.data, development.calendar)
        yardstick.remember_grades(development, judged, master_scale(self.experiment))


OUTCOME = DefaultFlag
