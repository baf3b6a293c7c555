"""Turns a model's hazards into a PD for each step."""

import copy
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.economy import Economy
from credit_bench.learners.hazards import Stack
from credit_bench.metrics.probabilities import shift_for_mean, shifted, uncertain
from credit_bench.metrics.survival import DEFAULTS, LEAVES, pd_curves, steps_and_state
from credit_bench.metrics.weighting import mean, or_ones, weights_in
from credit_bench.outcomes.lifetime.economy import Response
from credit_bench.outcomes.pds.policy import LogOddsPolicy, PdPolicy
from credit_bench.records import Effect
from credit_bench.scoring.policy import GRADED_PD, LEAST_PD, Calibration, fit_calibration

PLAIN = "plain_"  # before the name of a PD that does not know the economy which came
_PRIOR_EVENTS = 20  # with about this many, a step's own level counts as much as the common one
_LARGER_SAMPLE = 2.5  # than a fit's, since the level of each step rests on it


class LifetimePolicy(LogOddsPolicy):
    """Reads a score as each step's hazard of default, and then each step's hazard of leaving.

    Where the economy that came is known, the log-odds that it adds in each step come third.
    """

    kind: Literal["lifetime"] = "lifetime"
    horizon: int
    response: Response | None = None

    risk_name = "lifetime PD"
    explained_name = "log-odds of default in one step"

    @property
    def work(self) -> int:
        return 2 * self.horizon

    @property
    def steps(self) -> list[str]:
        return [f"pd_{step + 1}" for step in range(self.horizon)]

    @property
    def effects(self) -> list[Effect]:
        return self.response.effects if self.response else []

    def in_economy(self, score: np.ndarray, periods: pd.Series, economy: Economy) -> np.ndarray:
        assert self.response
        return np.column_stack([score, self.response.shifts(economy)[economy.places_of(periods)]])

    def _knows_economy(self, score: np.ndarray) -> bool:
        return bool(score.shape[1] > self.work)

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return output

    def fit_map(self, rows: pd.DataFrame, score: np.ndarray, experiment: Experiment) -> Calibration:
        """Fits Platt's map to each hazard, with a level of its own in each step."""
        maps = []
        for event, hazards in zip((DEFAULTS, LEAVES), np.hsplit(score, 2), strict=True):
            stack = Stack.of(rows["y"].to_numpy(), event, weights_in(rows), scale=_LARGER_SAMPLE)
            if not 0 < stack.is_event.sum() < len(stack.starts):
                maps += [Calibration()] * hazards.shape[1]
                continue
            raw = hazards[stack.starts, stack.steps - 1]
            common = fit_calibration("platt", stack.is_event, raw, stack.weights)
            chances = common(raw)
            weights = or_ones(stack.weights, len(raw))
            for step in range(1, hazards.shape[1] + 1):
                at = stack.steps == step
                shift = _shift_of_step(stack.is_event[at], chances[at], weights[at])
                maps.append(common.model_copy(update={"intercept": common.intercept + shift}))
        return Calibration(kind="columns", columns=maps)

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Gives the log loss of the hazards of default."""
        steps, state = steps_and_state(y)
        hazards = score[:, : self.horizon]
        staying = np.cumprod(1 - hazards, axis=1)[np.arange(len(y)), steps - 1]
        last = uncertain(hazards[np.arange(len(y)), steps - 1])
        return -np.log(uncertain(staying * np.where(state == DEFAULTS, last / (1 - last), 1)))

    def hazards(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives the hazards of default, at the level that was set, and those of leaving."""
        default, leaving = self._fitted_hazards(score)
        shift = self.level_shift
        if self._knows_economy(score) and self.shift_in_economy is not None:
            shift = self.shift_in_economy
        return shifted(default, shift) if shift else default, leaving

    def _fitted_hazards(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, of_economy = np.hsplit(score, [self.work])
        default, leaving = np.hsplit(self.calibration(own), 2)
        if self._knows_economy(score):
            default = shifted(default, of_economy)
        return default, leaving

    def curves(self, score: np.ndarray) -> np.ndarray:
        return self._floored(pd_curves(*self.hazards(score)), self.floor)

    def _floored(self, curves: np.ndarray, floor: float) -> np.ndarray:
        """Applies the floor to the last step, and its share of the floor to an earlier one."""
        steps = np.arange(1, curves.shape[1] + 1)
        return np.maximum(curves, floor * (steps / self.horizon)) if floor else curves

    def levels(self, score: np.ndarray, steps: np.ndarray) -> Callable[[float, float], np.ndarray]:
        default, leaving = (each[:, : steps.max()] for each in self._fitted_hazards(score))

        def at_level(shift: float, floor: float) -> np.ndarray:
            curves = self._floored(pd_curves(shifted(default, shift), leaving), floor)
            return curves[np.arange(len(steps)), steps - 1]

        return at_level

    def moved(self, risk: np.ndarray, shift: float) -> np.ndarray:
        """Moves PDs to another level, as if the hazards were small and grew by one factor."""
        return 1 - (1 - uncertain(risk)) ** np.exp(shift)

    def risk(self, score: np.ndarray) -> np.ndarray:
        return self.curves(score)[:, -1]

    def evidence(self, score: np.ndarray) -> pd.DataFrame:
        default, leaving = self.hazards(score)
        floored = self._floored(pd_curves(default, leaving), self.floor)
        last = floored[:, -1]
        without_exits = 1 - np.prod(1 - default, axis=1)
        columns = {"score": last, "pd": last, "pd_without_exits": without_exits}
        if self.graded_step:
            columns[GRADED_PD] = floored[:, self.graded_step - 1]
        columns |= dict(zip(self.steps, floored.T, strict=True))
        if self._knows_economy(score):  # a grade is given before the economy is known
            plain = self.curves(score[:, : self.work])
            columns[GRADED_PD] = plain[:, (self.graded_step or self.horizon) - 1]
            columns |= {PLAIN + name: pds for name, pds in zip(self.steps, plain.T, strict=True)}
        return pd.DataFrame(columns)

    @property
    def answer_types(self) -> dict[str, type]:
        return {"pd": float, "grade": str} | dict.fromkeys(self.steps, float) | self.margin_types

    def answer(self, score: np.ndarray) -> dict[str, Any]:
        curves = self.curves(score)
        graded = self.graded(curves[:, (self.graded_step or self.horizon) - 1])
        first = {"pd": curves[:, -1], "grade": graded.pop("grade")}
        return first | dict(zip(self.steps, curves.T, strict=True)) | graded

    def additive_view(self, scorer: Any) -> Any:
        """Gives a scorer of the middle step's hazard of default, which is explained exactly.

        Where effects fade, that step would miss them, so the first and the last count as much.
        """
        step = (self.horizon + 1) // 2
        view = copy.copy(scorer)
        view.policy = PdPolicy(kind=self.kind)
        view.parts = []
        for part, members in scorer.parts:
            own = part.calibration
            if own.columns:
                own = own.columns[step - 1]
            fades = any(each.fading for each in members)
            steps = sorted({1, step, self.horizon}) if fades else [step]
            at_step = [each.at_step(number) for each in members for number in steps]
            view.parts.append((part.model_copy(update={"calibration": own}), at_step))
        return view


POLICY = LifetimePolicy


def _shift_of_step(is_event: np.ndarray, chances: np.ndarray, weights: np.ndarray) -> float:
    """Gives the log-odds that move a step towards its own rate, as far as its events show it."""
    if not len(chances):
        return 0.0
    expected, observed = mean(chances, weights), mean(is_event, weights)
    evidence = max(is_event.sum(), expected * len(chances))
    rate = expected + (observed - expected) * evidence / (evidence + _PRIOR_EVENTS)
    return shift_for_mean(chances, float(np.clip(rate, LEAST_PD, 1 - LEAST_PD)), weights)
