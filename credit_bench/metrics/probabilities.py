"""Keeps probabilities away from 0 and 1, where their log-odds are infinite, and shifts them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from credit_bench.metrics.weighting import Weights, mean

_FARTHEST_SHIFT = 40  # takes any PD to either end
CERTAIN = 1e-9  # how near a probability may come to 0 or 1


def uncertain(probabilities: Any) -> Any:
    """Returns the probabilities, moved just inside 0 and 1."""
    return np.clip(probabilities, CERTAIN, 1 - CERTAIN)


def log_odds(probabilities: Any) -> Any:
    return logit(uncertain(probabilities))


def shifted(pds: np.ndarray, shift: float | np.ndarray, floor: float = 0.0) -> np.ndarray:
    """Gives the PDs with their log-odds moved. One shift for all keeps their order."""
    return np.maximum(expit(log_odds(pds) + shift), floor)


def shift_for_mean(pds: np.ndarray, rate: float, weights: Weights) -> float:
    """Gives the shift of the log-odds at which the PDs have the mean `rate`."""
    unshifted = log_odds(pds)
    return shift_to(rate, lambda shift: mean(expit(unshifted + shift), weights))


def shift_to(rate: float, mean_at: Callable[[float], float]) -> float:
    """Finds the shift at which a rising mean is `rate`. A ValueError says that there is none."""
    from scipy.optimize import brentq  # slow to import

    ends = -_FARTHEST_SHIFT, _FARTHEST_SHIFT
    return float(brentq(lambda shift: mean_at(shift) - rate, *ends, xtol=1e-12))
