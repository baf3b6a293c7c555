"""Defines the default flag as an outcome: how it is read, measured and put into words."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.findings import Findings
from credit_bench.errors import plural
from credit_bench.files.table import Table
from credit_bench.judging.measures import Measures, Metric
from credit_bench.judging.outcome import Outcome
from credit_bench.judging.splits import borrowers_in, judged_rows
from credit_bench.learners.fitting import Classification, Objective
from credit_bench.metrics.folds import RANKING_METRICS, FoldRankings, rows_by_fold
from credit_bench.metrics.significance import delong
from credit_bench.metrics.survival import DEFAULTS, defaults_by, label_of, steps_and_state
from credit_bench.metrics.weighting import weights_in
from credit_bench.outcomes.default.checks import rating_checks
from credit_bench.outcomes.default.measures import (
    DEFAULT_METRICS,
    DefaultMeasures,
    DefaultYardstick,
)
from credit_bench.outcomes.default.policy import LendingPolicy
from credit_bench.outcomes.pds.labels import (
    audit_defaults,
    read_defaults,
    read_later_defaults,
)
from credit_bench.questions import Answer
from credit_bench.records import Facts, Figures, Line, RatingChecks, Standings
from credit_bench.scoring.policy import Policy, master_scale

# With this many defaults, it is worth a warning when the largest five hold most of the money.
_FEWEST_DEFAULTS = 20
_LARGE_SHARE = 0.5


class DefaultFlag(Outcome):
    """Has models that give one score, which is calibrated into a PD and cut into a decision."""

    kind = plural_name = card_key = "defaults"
    metrics = DEFAULT_METRICS
    yardstick = DefaultYardstick
    in_use = {
        "mean_pd": DEFAULT_METRICS["mean_pd"],
        "default_rate": DEFAULT_METRICS["default_rate"],
        "refusal_rate": Metric("Borrowers refused", form=".1%"),
        "type1_error": Metric("Good borrowers refused", form=".1%"),
    }
    is_flag = has_sql = True

    read_target = staticmethod(read_defaults)
    read_later_target = staticmethod(read_later_defaults)

    def describe(self, y: np.ndarray) -> str:
        if not len(y):
            return "no rows"
        return f"{plural(int(y.sum()), 'default')} ({y.mean():.1%})"

    def bands(self, y: np.ndarray) -> np.ndarray:
        return y

    def objective(self) -> Objective:
        return Classification(2)

    def policy(self) -> Policy:
        return LendingPolicy(cutoff=0.0, scale=master_scale(self.experiment))

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        return DefaultMeasures(table, firm, firms, self.folds_of(table), self.experiment.money)

    def unsuited_settings(self) -> list[str]:
        return []

    def audit(self, dataset: Dataset, table: Table) -> None:
        _ask_about_a_longer_horizon(self.experiment.data, dataset.findings)
        labels = [dataset.y]
        if "first_step" in dataset.rows:
            labels.append(dataset.rows.pop("first_step").to_numpy())
        audit_defaults(dataset, self.experiment.data, labels)
        if "amount" not in dataset.roles:
            dataset.findings.remark(
                "no_amount",
                "There is no --amount, so each borrower weighs 1 and LGD counts missed defaults.",
            )

    def follow_firms(self, rows: pd.DataFrame, data: Data, findings: Findings) -> None:
        if data.follows_loans:
            default_within_horizon(rows, data, findings)

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        if self.tuned not in RANKING_METRICS:
            return None
        y, amount, fold = (rows[name].to_numpy() for name in ("y", "amount", "fold"))
        rankings = FoldRankings(y, score, amount, np.arange(len(rows)), fold, weights_in(rows))
        return rankings.draws(subsets, self.experiment.money.specificity)[self.tuned]

    def checks(self, table: pd.DataFrame) -> RatingChecks:
        horizon = self.experiment.data.horizon or 1
        return rating_checks(table, master_scale(self.experiment), self.pools_folds, horizon)

    def holdout_tests(self, ours: pd.DataFrame, theirs: pd.DataFrame) -> Figures:
        y, score, firm = (ours[name].to_numpy() for name in ("y", "score", "firm"))
        tested = delong(y, score, theirs["score"].to_numpy(), weights_in(ours), firm)
        return {"delong_holdout_p": tested["p"]}

    def use_on_holdout(self, model: str, figures: Figures) -> str:
        """Says nothing without a holdout, or for a run that did not store these figures."""
        mean_pd, rate, refused, good_refused = (
            figures.get(f"holdout_{key}") for key in self.in_use
        )
        if mean_pd is None or rate is None or refused is None:
            return ""
        of_good = "" if good_refused is None else f", and {good_refused:.1%} of the good ones"
        return (
            f"On the holdout, {model} gives a mean PD of {mean_pd:.2%}, where {rate:.2%} default. "
            f"Its own cut-off refuses {refused:.1%} of the borrowers{of_good}."
        )

    def cautions(self, leader: Line, baseline: str, tables: dict[str, pd.DataFrame]) -> list[str]:
        cautions = []
        if leader.figures["cv_savings"] is None:
            cause = "lost nothing" if baseline in tables else "did not finish"
            cautions.append(f"Savings are not available, because the baseline {baseline} {cause}.")
        judged, _ = judged_rows(tables[leader.model])
        defaulted = judged.query("y == 1")
        lost = defaulted["amount"] * borrowers_in(defaulted)
        share = lost.nlargest(5).sum() / (lost.sum() or 1)
        if len(lost) >= _FEWEST_DEFAULTS and share > _LARGE_SHARE:
            cautions.append(
                f"Five defaults hold {share:.0%} of the defaulted amount, so LGD and savings "
                "depend mostly on them."
            )
        return cautions

    def key_to_figures(self, facts: Facts, standings: Standings) -> str:
        if amount := facts.roles.get("amount"):
            lost = f"the '{amount}' of accepted defaulters"
        else:
            lent = "borrower" if facts.population else "row"
            lost = "the number of accepted defaulters "
            lost += f"(there is no amount, so each {lent} weighs 1)"
        return (
            f"LGD is {lost} at {standings.specificity * 100:g}% specificity, not the Basel loss "
            f"rate. Savings compare it with {standings.baseline}'s. Declined is the share of good "
            "borrowers' amount refused at that specificity."
        )


OUTCOME = DefaultFlag


def _ask_about_a_longer_horizon(data: Data, findings: Findings) -> None:
    """Asks which horizon is meant, since one flagged row for each default labels one period."""
    if data.event == "last_row" and (data.horizon or 1) > 1 and not data.follows_loans:
        findings.ask(
            "horizon",
            f"--event last_row gives the PD of one period, and --horizon says {data.horizon}. "
            "Which do you want?",
            Answer(f"For the PD within {data.horizon} periods", {"outcome": "lifetime"}),
            Answer("For the PD of one period (validation.gap keeps splits apart)", {"horizon": 1}),
        )


def default_within_horizon(rows: pd.DataFrame, data: Data, findings: Findings) -> None:
    """Labels each start by whether its loan defaults within the horizon.

    A late start goes even if its default is known, or late periods would hold only defaults.
    """
    horizon = data.horizon or 1
    rows["first_step"] = rows["life"] == label_of(np.array(1), DEFAULTS)
    rows["reach"], flags, stands_for = _followed(rows, horizon)
    is_followed = (rows["reach"] == horizon).to_numpy()
    is_known = stands_for > 0
    is_lost = is_followed & ~is_known
    is_open = rows["is_used"] & ~is_followed
    rows["y"] = np.where(is_known, flags, -1)
    rows["is_known"] = is_known
    rows["is_used"] &= ~is_lost
    note = (
        f"The label is a default within {plural(horizon, 'period')}, which "
        f"{plural(int(is_known.sum()), 'row')} have an answer to."
    )
    if is_open.any():
        count = plural(int(is_open.sum()), "row")
        note += f" It is not known for {count} whose window passes the end of what is seen."
    if is_lost.any():
        rows["weight"] = rows.get("weight", 1.0) * np.where(is_known, stands_for, 1)
        note += (
            f" Another {int(is_lost.sum()):,} are lost to view, and the others of their period "
            "are weighted to make up for them."
        )
    findings.note("panel", note)


def _followed(rows: pd.DataFrame, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives the steps that each start's period is followed for, its flag, and its weight.

    The weight is the inverse of its chance of staying in view. That is taken within the start's
    period, since some vintages are both riskier and sooner lost.
    """
    labels, room = rows["life"].to_numpy(), rows["room"].to_numpy()
    steps, _ = steps_and_state(labels)
    starts = np.flatnonzero(rows["is_used"].to_numpy() & (steps > 0))
    weights = np.ones(len(rows))
    if "weight" in rows:
        weights = rows["weight"].fillna(0).to_numpy().clip(np.finfo(np.float32).tiny)
    reach, flags = np.zeros((2, len(rows)), int)
    stands_for = np.zeros(len(rows))
    for of_period in rows_by_fold(rows["period_number"].to_numpy()[starts]):
        at = starts[of_period]
        for step in range(min(horizon, room[at[0]]), 0, -1):
            flags[at], counted = defaults_by(labels[at], step, weights[at])
            stands_for[at] = counted / weights[at]
            if counted.any():
                reach[at] = step
                break
    return reach, flags, stands_for * (reach == horizon)


def example(risk: pd.Series) -> tuple[dict[str, Any], dict[str, Any]]:
    """Gives columns whose target follows this risk, and their settings, for testing a card."""
    return {"target": risk > risk.quantile(0.85)}, {}
