"""Measures a model of defaults, in a benchmark and in a back-test."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.monitoring import BacktestSettings
from credit_bench.config.settings import Money
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.judging.backtest_records import Backtest
from credit_bench.judging.later_files import (
    chosen_by_outcome,
    forget_open_outcomes,
    set_aside_seen_rows,
)
from credit_bench.judging.measures import MONEY, FirmSums, Metric
from credit_bench.judging.reference import Reference
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.binary import lending_costs, share_saved
from credit_bench.metrics.folds import FoldRankings
from credit_bench.outcomes.default.checks import tested_pds
from credit_bench.outcomes.default.policy import LendingPolicy
from credit_bench.outcomes.pds.yardstick import PdYardstick, add_groups, keep_to_the_accepted
from credit_bench.scoring.scorer import Description

_LEAST_CHANCE = 1e-15  # keeps the log loss finite
DEFAULT_METRICS = {
    "auc": Metric("AUC", negligible_gap=0.01, chance=0.5, headline=True, guards_ranking=True),
    "h_measure": Metric("H-measure", short_label="H", headline=True),
    "brier": Metric("Brier", sign=-1, form=".4f", headline=True),
    "ks": Metric("KS", headline=True),
    "lgd": Metric("LGD", sign=-1, form=MONEY, cutoff="common", headline=True),
    "savings": Metric("Savings", form=".1%", share_saved_of="lgd", cutoff="common", headline=True),
    "declined_amount": Metric(
        "Declined amount",
        sign=-1,
        form=".1%",
        cutoff="common",
        short_label="Declined",
        headline=True,
    ),
    "gini": Metric("Gini", negligible_gap=0.02),
    "pr_auc": Metric("PR AUC"),
    "brier_raw": Metric("Brier before calibration", sign=-1, form=".4f"),
    "log_loss": Metric("Log loss", sign=-1, form=".4f"),
    "sensitivity": Metric("Sensitivity", cutoff="own"),
    "specificity": Metric("Specificity", cutoff="own"),
    "g_mean": Metric("G-mean", cutoff="own"),
    "type1_error": Metric("Type I error", sign=-1, cutoff="own"),
    "type2_error": Metric("Type II error", sign=-1, cutoff="own"),
    "cost_savings": Metric("Cost savings", interval=True, form=".1%", cutoff="own"),
    "emp": Metric("EMP", interval=True, form=".5f"),
    "emp_fraction": Metric("Share that EMP refuses", sign=0, form=".1%"),
    "misclassification_cost": Metric(
        "Misclassification cost", sign=-1, form=MONEY, cutoff="common"
    ),
    "mean_pd": Metric("Mean PD", sign=0, form=".2%"),
    "default_rate": Metric("Default rate", sign=0, form=".2%"),
    "refusal_rate": Metric("Share refused", sign=0, form=".1%", cutoff="own"),
}


class DefaultMeasures:
    """Gives every metric of one set of rows. Those that are means come from sums per firm."""

    def __init__(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, fold: np.ndarray, money: Money
    ) -> None:
        y, score, amount, declined = (
            table[name].to_numpy() for name in ("y", "score", "amount", "declined")
        )
        pds = tested_pds(table)
        weights = borrowers_in(table)
        self._ranking = FoldRankings(y, score, amount, firm, fold, weights)
        self._specificity = money.specificity
        chance_of_label = np.where(y == 1, pds, 1 - pds)
        cost, accepting_all, refusing_all = lending_costs(
            y, declined, amount, money.loss_rate, money.margin
        ).T
        per_row = {
            "rows": np.ones(len(y)),
            "defaults": y,
            "caught": y * declined,
            "refused_goods": (1 - y) * declined,
            "mean_pd": table["pd"].to_numpy(),
            "brier": (pds - y) ** 2,
            "brier_raw": (score - y) ** 2,
            "log_loss": -np.log(np.clip(chance_of_label, _LEAST_CHANCE, 1)),
            "cost": cost,
            "accepting_all": accepting_all,
            "refusing_all": refusing_all,
        }
        self._sums = FirmSums({key: weights * each for key, each in per_row.items()}, firm, firms)

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        figures = self._ranking.draws(counts, self._specificity)
        total = self._sums.totals(counts)
        with np.errstate(invalid="ignore", divide="ignore"):
            sensitivity = total["caught"] / total["defaults"]
            specificity = 1 - total["refused_goods"] / (total["rows"] - total["defaults"])
            for key in ("brier", "brier_raw", "log_loss", "mean_pd"):
                figures[key] = total[key] / total["rows"]
            figures["default_rate"] = total["defaults"] / total["rows"]
            figures["refusal_rate"] = (total["caught"] + total["refused_goods"]) / total["rows"]
        cheaper_blanket = np.minimum(total["accepting_all"], total["refusing_all"])
        return figures | {
            "sensitivity": sensitivity,
            "specificity": specificity,
            "g_mean": np.sqrt(sensitivity * specificity),
            "type1_error": 1 - specificity,
            "type2_error": 1 - sensitivity,
            "cost_savings": share_saved(total["cost"], cheaper_blanket),
        }


class DefaultYardstick(PdYardstick):
    """Back-tests a model that also refuses borrowers, whose outcomes may then be missing."""

    def backtest(
        self, book: Book, description: Description, settings: BacktestSettings, findings: Findings
    ) -> Backtest[Any]:
        development = description.development
        if development and development.population_rate and "weight" not in book.roles:
            findings.note(
                "weight",
                "The model's PDs are on the population's scale, and this file is taken as the "
                "whole population. If it is a sample too, give its --weight.",
            )
        assert isinstance(description.policy, LendingPolicy)
        forget_open_outcomes(book, findings)
        self.grade(book, description.policy.scale)
        is_chosen = chosen_by_outcome(book.rows, "only their stability is tested", findings)
        book.rows.loc[is_chosen, ["y", "is_known", "is_closed"]] = -1, False, False
        set_aside_seen_rows(book, description.columns.history is not None, findings)
        reference = Reference.of_model(description, findings)
        if not book.rows["declined"].any():
            keep_to_the_accepted(reference, book, description.policy.cutoff_pd, findings)
        backtest = self.test_graded(description.name, book, reference, settings, findings)
        add_groups(backtest, book)
        return backtest
