"""Defines the lifetime PD as an outcome: how loans are followed, measured and described."""

from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Data, Experiment
from credit_bench.data.dataset import Dataset
from credit_bench.data.economy import Economy, ask_about_shared_features
from credit_bench.data.findings import Findings
from credit_bench.data.periods import PERIODS_A_YEAR, periods_a_year
from credit_bench.errors import plural
from credit_bench.files.table import Table
from credit_bench.judging.measures import Measures
from credit_bench.judging.outcome import Outcome, money_settings
from credit_bench.judging.scores import is_scored
from credit_bench.judging.splits import HOLDOUT
from credit_bench.learners.fitting import Objective
from credit_bench.learners.hazards import Hazards
from credit_bench.metrics import survival
from credit_bench.outcomes.lifetime.economy import AtRisk, Response, learn_response, period_hazards
from credit_bench.outcomes.lifetime.measures import (
    LIFETIME_METRICS,
    LifetimeMeasures,
    LifetimeYardstick,
    last_steps,
    rankings_at,
)
from credit_bench.outcomes.lifetime.policy import LifetimePolicy
from credit_bench.outcomes.pds.labels import (
    audit_defaults,
    read_defaults,
    read_later_defaults,
)
from credit_bench.records import Details, Facts, Figures, Line, Standings
from credit_bench.scoring.policy import Policy, master_scale
from credit_bench.scoring.scorer import Description

_MOST_CELLS = 2_000_000  # starts times steps


class Lifetime(Outcome):
    """Has models that give two hazards for each step, which are calibrated and chained to PDs."""

    kind = card_key = "lifetime"
    plural_name = "lifetime PDs"
    yardstick = LifetimeYardstick
    metrics = LIFETIME_METRICS
    in_use = {key: LIFETIME_METRICS[key] for key in ("mean_pd", "default_rate")}
    unit = "loan"
    is_flag = cuts_windows = True

    read_target = staticmethod(read_defaults)
    read_later_target = staticmethod(read_later_defaults)
    seen_for = staticmethod(survival.seen_for)

    def __init__(self, experiment: Experiment, classes: list[str] | None = None) -> None:
        super().__init__(experiment, classes)
        self.horizon = self.steps_per_row = experiment.data.horizon or 1
        self._starts = 0
        self._economy: Economy | None = None
        self._graded_step: int | None = None

    def dataset(self, table: Table) -> Dataset:
        dataset = super().dataset(table)
        self._starts, self._economy = len(dataset.y), dataset.economy
        if not self.experiment.validation.master_scale:
            self._graded_step = _step_of_one_year(dataset, self.experiment.data)
        return dataset

    def unsuited_settings(self) -> list[str]:
        experiment = self.experiment
        data, validation = experiment.data, experiment.validation
        settings = {
            "--incumbent": data.incumbent,
            "--protected": data.protected,
            "sampling": any(choice.sampling for choice in experiment.models),
            "population_rate": validation.population_rate,
            "a sweep of the default rate": validation.sample_rate,
            "the isotonic calibration": validation.calibration == "isotonic",
        }
        return [name for name, value in settings.items() if value] + money_settings(experiment)

    def audit(self, dataset: Dataset, table: Table) -> None:
        labels = [self.bands(y) for y in (dataset.y, survival.seen_for(dataset.y, np.array(1)))]
        audit_defaults(dataset, self.experiment.data, labels)
        ask_about_shared_features(dataset, self.experiment.data)

    def follow_firms(self, rows: pd.DataFrame, data: Data, findings: Findings) -> None:
        labels = survival.seen_for(rows["life"].to_numpy(), np.array(data.horizon))
        steps, state = survival.steps_and_state(labels)
        is_known = rows["is_used"].to_numpy() & (steps > 0)
        rows["y"] = np.where(is_known, labels, -1)
        rows["is_known"] = is_known
        rows["reach"] = steps * is_known
        is_cut = is_known & (state == survival.STAYS) & (steps < self.horizon)
        findings.note(
            "panel",
            f"Each of {plural(int(is_known.sum()), 'row')} is a start. Of those, "
            f"{int(is_cut.sum()):,} go out of view before the horizon, and count for as long as "
            "they are seen.",
        )

    def taken_rows(self, used: np.ndarray, findings: Findings) -> np.ndarray:
        starts = np.flatnonzero(used)
        most = _MOST_CELLS // self.horizon
        if len(starts) <= most:
            return used
        findings.note(
            "panel",
            f"A random {most:,} of the starts are used, since each takes memory for each of its "
            "steps. Their outcomes come from all rows.",
        )
        drawn = np.random.default_rng(self.experiment.seed).choice(starts, most, replace=False)
        return np.isin(np.arange(len(used)), drawn)

    def describe(self, y: np.ndarray) -> str:
        if not len(y):
            return "no rows"
        return f"{plural(int(self.bands(y).sum()), 'start')} that end in a default"

    def bands(self, y: np.ndarray) -> np.ndarray:
        return self.objective().risk_of(y)

    def objective(self) -> Objective:
        return Hazards(self.horizon, self._starts, self._economy)

    def policy(self) -> Policy:
        scale = master_scale(self.experiment)
        return LifetimePolicy(horizon=self.horizon, scale=scale, graded_step=self._graded_step)

    def add_economy(
        self,
        model: Description,
        details: Details,
        economy: Economy,
        rows: pd.DataFrame,
        score: np.ndarray,
    ) -> None:
        policy = model.policy
        assert isinstance(policy, LifetimePolicy) and model.development
        is_used = is_scored(score) & ~rows["row"].duplicated().to_numpy()
        rows, score = rows[is_used].reset_index(drop=True), score[is_used]
        hazards, _ = policy.hazards(score)
        is_learnt_from = (rows["fold"] != HOLDOUT).to_numpy()
        at_risk = AtRisk.of(rows[is_learnt_from], hazards[is_learnt_from], economy)
        response = learn_response(at_risk, economy, self.horizon)
        details.economy = response.effects
        details.period_hazards = period_hazards(
            AtRisk.of(rows, hazards, economy), economy, response
        )
        if acting := [each for each in response.effects if each.effect]:
            policy.response = Response(effects=acting, step_shifts=response.step_shifts)
            score = policy.in_economy(score, rows["period_number"], economy)
            yardstick = LifetimeYardstick(self.experiment.data, model.development.calendar)
            yardstick.remember_the_cycle(model.development, rows.join(policy.evidence(score)))

    def measures(
        self, table: pd.DataFrame, firm: np.ndarray, firms: int, training: pd.DataFrame
    ) -> Measures:
        fold = self.folds_of(table)
        if self.pools_periods:
            table = table.assign(period_number=fold)
        return LifetimeMeasures(table, firm, firms, fold, self.horizon)

    def raw_figures(
        self, rows: pd.DataFrame, score: np.ndarray, subsets: np.ndarray
    ) -> np.ndarray | None:
        if self.tuned not in ("auc", "ks"):
            return None
        curves = survival.pd_curves(*np.hsplit(score, 2))
        pds = curves[np.arange(len(rows)), last_steps(rows, self.horizon) - 1]
        fold = rows["fold"].to_numpy()
        rankings = rankings_at(rows, pds, self.horizon, np.arange(len(rows)), fold)
        return rankings.draws(subsets)[self.tuned]

    def use_on_holdout(self, model: str, figures: Figures) -> str:
        predicted, observed = (figures.get(f"holdout_{key}") for key in self.in_use)
        if predicted is None or observed is None:
            return ""
        return (
            f"As it is stored, {model} gives the holdout a mean PD of {predicted:.2%} within "
            f"{plural(self.horizon, 'period')}, where {observed:.2%} is observed."
        )

    def cautions(self, leader: Line, baseline: str, tables: dict[str, pd.DataFrame]) -> list[str]:
        table = tables[leader.model]
        if (table["fold"] == HOLDOUT).any() and leader.figures["holdout_default_rate"] is None:
            return [
                "No start of the holdout is seen up to the horizon. Raise validation.holdout, or "
                "lower --horizon."
            ]
        return []

    def key_to_figures(self, facts: Facts, standings: Standings) -> str:
        term = (
            ", or within a loan's term if that is shorter" if self.experiment.data.has_term else ""
        )
        return (
            f"The figures are for a default within {plural(self.horizon, 'period')}{term}. First "
            "AUC is for the first period, and Mean Brier for all. They count the starts whose "
            "period is followed that far, and allow for loans that are lost to view."
        )


OUTCOME = Lifetime


def _step_of_one_year(dataset: Dataset, data: Data) -> int | None:
    """Gives the step whose PD is graded, if that is not the last. The usual scale is for a year."""
    periods = periods_a_year(dataset.calendar, data)
    unknown = "" if periods else ", if a period is a month (change that with --period)"
    step = round(periods or PERIODS_A_YEAR["month"])
    if step >= (data.horizon or 1):
        return None
    note = f"The grades go by the PD over one year, which is pd_{step}{unknown}."
    dataset.findings.note("reading", note)
    return step


def example(risk: pd.Series) -> tuple[dict[str, Any], dict[str, Any]]:
    """Gives columns whose target follows this risk, and their settings, for testing a card."""
    # It is a panel of loans that are seen once, in one of two periods.
    loans = np.arange(len(risk))
    columns = {"target": risk > risk.quantile(0.85), "loan": loans, "period": loans % 2}
    return columns, {"group": "loan", "time": "period", "horizon": 1}
