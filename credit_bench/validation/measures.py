"""The metrics of a leaderboard: their names, directions, and values for any bootstrap draw."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from credit_bench.config.settings import Money
from credit_bench.metrics.binary import lending_costs, share_saved
from credit_bench.metrics.folds import FoldRankings, rows_by_fold, weighted_mean
from credit_bench.metrics.grades import GradeAgreement, GradeAucs, whiten


class Metric(NamedTuple):
    label: str
    sign: int = 1  # 1 if higher is better, -1 if lower is, 0 if neither
    interval: bool = False
    form: str = ".3f"
    negligible_gap: float | None = None  # a gap between two models that would change no decision

    def show(self, value: float | None) -> str:
        if value is None or np.isnan(value):
            return "n/a"
        if self.form != "money":
            return format(value, "z" + self.form)
        size, mark = next(
            pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k"), (1, "")) if abs(value) >= pair[0] or not pair[1]
        )
        return f"{value / size:,.1f}{mark}" if abs(value) >= 1 else f"{value:.2g}"


DEFAULT_METRICS = {
    "auc": Metric("AUC", interval=True, negligible_gap=0.01),
    "h_measure": Metric("H-measure", interval=True),
    "brier": Metric("Brier", -1, True, ".4f"),
    "ks": Metric("KS", interval=True),
    "lgd": Metric("LGD", -1, True, "money"),
    "savings": Metric("Savings", 1, True, ".1%"),
    "declined_amount": Metric("Declined amount", -1, True, ".1%"),
    "gini": Metric("Gini", negligible_gap=0.02),
    "pr_auc": Metric("PR AUC"),
    "brier_raw": Metric("Brier before calibration", -1, form=".4f"),
    "log_loss": Metric("Log loss", -1, form=".4f"),
    "sensitivity": Metric("Sensitivity"),
    "specificity": Metric("Specificity"),
    "g_mean": Metric("G-mean"),
    "type1_error": Metric("Type I error", -1),
    "type2_error": Metric("Type II error", -1),
    "cost_savings": Metric("Cost savings", 1, True, ".1%"),
    "emp": Metric("EMP", 1, True, ".5f"),
    "emp_fraction": Metric("Share that EMP refuses", 0, form=".1%"),
    "misclassification_cost": Metric("Misclassification cost", -1, form="money"),
    "mean_pd": Metric("Mean PD", 0, form=".2%"),
}
GRADE_METRICS = {
    "macro_auc": Metric("Macro AUC", interval=True, negligible_gap=0.01),
    "gini_auc": Metric("Gini AUC", interval=True, negligible_gap=0.01),
    "hand_till": Metric("Hand-Till", interval=True, negligible_gap=0.01),
    "accuracy": Metric("Accuracy", interval=True),
    "within_one_notch": Metric("Within one", interval=True),
    "kappa": Metric("Kappa", interval=True),
    "micro_auc": Metric("Micro AUC", interval=True, negligible_gap=0.01),
    "gini_auc_whitened": Metric("Whitened Gini AUC", interval=True, negligible_gap=0.01),
    "gini_accuracy": Metric("Gini accuracy", interval=True),
    "gini_precision": Metric("Gini precision", interval=True),
    "gini_recall": Metric("Gini recall", interval=True),
    "gini_f1": Metric("Gini F1", interval=True),
    "log_loss": Metric("Log loss", -1, True),
}


def sample_pds(predictions: pd.DataFrame) -> np.ndarray:
    return predictions["sample_pd" if "sample_pd" in predictions else "pd"].to_numpy()


class DefaultMeasures:
    """Every default metric of one set of rows. Those that are means come from sums per firm."""

    def __init__(self, table: pd.DataFrame, firm: np.ndarray, firms: int, fold: np.ndarray, money: Money) -> None:
        y, score, amount, declined = (table[name].to_numpy() for name in ("y", "score", "amount", "declined"))
        pds = sample_pds(table)
        self._ranking = FoldRankings(y, score, amount, firm, fold)
        self._specificity = money.specificity
        losses = (pds - y) ** 2, (score - y) ** 2, -np.log(np.clip(np.where(y == 1, pds, 1 - pds), 1e-15, 1))
        costs = lending_costs(y, declined, amount, money.loss_rate, money.margin).T
        parts = np.ones(len(y)), y, y * declined, (1 - y) * declined, table["pd"].to_numpy(), *losses, *costs
        self._sums = np.column_stack([np.bincount(firm, part, firms) for part in parts])

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        found = self._ranking.draws(counts, self._specificity)
        rows, bads, caught, refused, pds, brier, raw, loss, cost, *blanket = (counts @ self._sums).T
        with np.errstate(invalid="ignore", divide="ignore"):
            sensitivity, specificity = caught / bads, 1 - refused / (rows - bads)
            means = {"brier": brier / rows, "brier_raw": raw / rows, "log_loss": loss / rows, "mean_pd": pds / rows}
        return (
            found
            | means
            | {
                "sensitivity": sensitivity,
                "specificity": specificity,
                "g_mean": np.sqrt(sensitivity * specificity),
                "type1_error": 1 - specificity,
                "type2_error": 1 - sensitivity,
                "cost_savings": share_saved(cost, np.minimum(*blanket)),
            }
        )


class RatingMeasures:
    """Every grade metric of one set of rows. AUCs are taken per fold, and weighted by the fold's rows."""

    def __init__(
        self, y: np.ndarray, probabilities: np.ndarray, firm: np.ndarray, fold: np.ndarray, references: list[np.ndarray]
    ) -> None:
        """`references` holds, for each fold in order, the probabilities that its whitening is learnt from."""
        self._folds = []
        whitened = np.empty_like(probabilities)
        for at, reference in zip(rows_by_fold(fold), references, strict=True):
            whitened[at] = whiten(probabilities[at], reference)
            self._folds.append(GradeAucs(y[at], probabilities[at], whitened[at], firm[at]))
        self._agreement = GradeAgreement(y, probabilities, whitened, firm)

    def draws(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        per_fold = [fold.draws(counts) for fold in self._folds]
        rows = np.array([fold.pop("rows") for fold in per_fold])
        aucs = {key: weighted_mean(np.array([fold[key] for fold in per_fold]), rows) for key in per_fold[0]}
        return aucs | self._agreement.draws(counts)
