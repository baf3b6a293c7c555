"""Follows scored loans from today on: under each scenario, and past the model's horizon."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from credit_bench.metrics.probabilities import uncertain
from credit_bench.outcomes.lifetime.policy import LifetimePolicy
from credit_bench.outcomes.lifetime.scenarios import Scenarios

_MOST_LOG_ODDS = 300  # whose exponential is still a number


class Step(NamedTuple):
    """Holds what one period brings."""

    added_pds: np.ndarray  # by scenario and loan
    is_past_horizon: np.ndarray | bool = False  # by loan
    is_outside: np.ndarray | bool = False  # by scenario, of the economy's range in development


@dataclass
class Outlook:
    """Gives the steps one by one, since all steps of all scenarios would take gigabytes."""

    policy: LifetimePolicy
    score: np.ndarray
    year: int = 1  # the steps whose mean hazards go on past the horizon
    age: np.ndarray | None = None  # the steps of its curve that each loan has behind it
    scenarios: Scenarios | None = None
    start: np.ndarray | None = None  # the economy at each loan's start, where there are scenarios

    def steps(self, count: int) -> Iterator[Step]:
        horizon = self.policy.horizon
        odds, leaving = self._hazards()
        factors, is_outside = self._of_scenarios()
        loans = np.arange(odds.shape[1])
        at_risk = np.ones((len(factors), len(loans)))
        unfloored = pds = np.zeros(at_risk.shape)
        for step in range(count):
            own = np.minimum(step + (0 if self.age is None else self.age), horizon)
            at = own if self.age is None else (own, loans)
            given = min(step, factors.shape[1] - 1)
            raised = factors[:, [given]] * odds[at]
            added = at_risk * (raised / (1 + raised))
            at_risk = (at_risk - added) * (1 - leaving[at])
            if self.policy.floor:
                unfloored = unfloored + added
                floor = self.policy.floor * min((step + 1) / horizon, 1)
                earlier, pds = pds, np.maximum(unfloored, floor)
                added = pds - earlier
            yield Step(added, own == horizon, is_outside[:, [given]])

    def _hazards(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives the odds of default and the hazard of leaving, by step and loan.

        One more step stands for all those past the horizon.
        """
        score, response = self.score, self.policy.response
        at_the_start = np.zeros(len(score))
        if response and self.start is not None:
            score = np.column_stack([score, response.if_steady(self.start)])
            at_the_start = response.severity(self.start)
        default, leaving = (
            np.vstack([each.T, each[:, -self.year :].mean(axis=1)])
            for each in self.policy.hazards(score)
        )
        # A scenario's factor then brings the other half of the change since the start.
        return default / (1 - uncertain(default)) / _exp(at_the_start), leaving

    def _of_scenarios(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives by scenario and step the factor on the odds, and whether it is outside."""
        response = self.policy.response
        if not (response and self.scenarios):
            return np.ones((1, 1)), np.zeros((1, 1), bool)
        factors = _exp(response.severity(self.scenarios.paths))
        return factors, self.scenarios.are_outside(response.effects)


def _exp(log_odds: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(log_odds.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)))
