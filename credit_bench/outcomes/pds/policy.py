"""Turns a classifier's raw score into a PD."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from credit_bench.config.settings import Experiment
from credit_bench.metrics.probabilities import log_odds, shifted
from credit_bench.metrics.weighting import weights_in
from credit_bench.scoring.policy import Calibration, LevelledPolicy, fit_calibration


class LogOddsPolicy(LevelledPolicy):
    """Treats scores as chances, which add up as log-odds."""

    learns_map = True

    def to_additive(self, score: np.ndarray) -> np.ndarray:
        return log_odds(score)

    def from_explained(self, values: np.ndarray) -> np.ndarray:
        return expit(values)


class PdPolicy(LogOddsPolicy):
    """Maps a classifier's score to one PD."""

    # In log-odds, from the sample's default rate to the population's, where no weights did that.
    shift: float = 0.0

    risk_name = "PD"
    explained_name = "log-odds"
    is_additive = True

    def score_of(self, output: np.ndarray) -> np.ndarray:
        return output[:, 1]

    def fit_map(self, rows: pd.DataFrame, score: np.ndarray, experiment: Experiment) -> Calibration:
        kind = experiment.validation.calibration
        return fit_calibration(kind, rows["y"].to_numpy(), score, weights_in(rows))

    def losses(self, y: np.ndarray, score: np.ndarray) -> np.ndarray:
        return -np.log(np.where(y == 1, score, 1 - score))

    def risk(self, score: np.ndarray) -> np.ndarray:
        return self.at_level(self.fitted_pds(score))

    def at_level(self, fitted: np.ndarray) -> np.ndarray:
        """Moves fitted PDs to the level and the floor that `calibrate` has set."""
        if not (self.level_shift or self.floor):
            return fitted
        return shifted(fitted, self.level_shift, self.floor)

    def levels(self, score: np.ndarray, steps: np.ndarray) -> Callable[[float, float], np.ndarray]:
        fitted = log_odds(self.fitted_pds(score))
        return lambda shift, floor: np.maximum(expit(fitted + shift), floor)

    def moved(self, risk: np.ndarray, shift: float) -> np.ndarray:
        return shifted(risk, shift)

    def fitted_pds(self, score: np.ndarray) -> np.ndarray:
        """Gives the PDs at the level that the model was fitted with."""
        sample = self.calibration(score)
        return expit(logit(sample) + self.shift) if self.shift else sample
