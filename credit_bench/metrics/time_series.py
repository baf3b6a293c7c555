"""Estimates how a few noisy periods hang together, so that an interval counts periods."""

from itertools import product

import numpy as np

_MEMORIES = np.geomspace(0.3, 40, 7)  # in periods
_SPREADS = np.geomspace(0.01, 1, 10)  # in log-odds


def covariance_of_errors(
    design: np.ndarray, values: np.ndarray, variances: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Gives the covariance of a regression's errors: known `variances`, and a hidden cycle.

    A few dozen periods do not tell that cycle's spread, memory and smoothness, so each candidate
    counts by its restricted likelihood. Errors that are only clustered by period would take two
    cycles that happen to meet for cause and effect.
    """
    covariances, likelihoods = [], []
    for memory, spread, is_smooth in product(_MEMORIES, _SPREADS, (False, True)):
        lags = np.abs(times[:, None] - times) / memory
        correlation = np.exp(-lags) * (1 + is_smooth * lags)  # two of Matérn's
        covariance = np.diag(variances) + spread**2 * correlation
        root = np.linalg.cholesky(covariance)
        whitened = np.linalg.solve(root, np.column_stack([design, values]))
        *sizes, residual = np.abs(np.diag(np.linalg.qr(whitened, mode="r")))
        determinants = np.log(np.diag(root)).sum() + np.log(sizes).sum()
        covariances.append(covariance)
        # Beforehand all spreads are equally likely, and the grid has fewer of the large ones.
        likelihoods.append(np.log(spread) - determinants - residual**2 / 2)
    weights = np.exp(likelihoods - np.max(likelihoods))
    return np.asarray(np.average(covariances, axis=0, weights=weights))
