"""Works out upper bounds of PDs, for portfolios with few defaults."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv, ndtr

_FACTORS = np.linspace(-8, 8, 3201)  # a fine grid, since a large grade's binomial is a steep step
_FARTHEST_PROBIT = 12


def pluto_tasche(
    borrowers: ArrayLike, defaults: ArrayLike, confidence: float = 0.9, correlation: float = 0
) -> np.ndarray:
    """Give the most prudent estimate of each grade's PD (Pluto and Tasche 2005).

    Each grade is pooled with all worse ones.

    Parameters
    ----------
    borrowers : array-like
        How many each grade holds, the best grade first.
    defaults : array-like
        How many of them defaulted.
    confidence : float, default=0.9
        The chance that a bound lies above the true PD.
    correlation : float, default=0
        The asset correlation, such as 0.12.

    Returns
    -------
    ndarray
        The upper bounds, the best grade first.

    Examples
    --------
    >>> pluto_tasche([100, 400, 300], [0, 2, 1]).round(4)
    array([0.0083, 0.0095, 0.0129])
    """
    sizes, counts = np.asarray(borrowers, float), np.asarray(defaults, float)
    if sizes.ndim != 1 or sizes.shape != counts.shape or not len(sizes):
        raise ValueError("Give one number of borrowers and one of defaults for each grade.")
    if not (np.isfinite(sizes) & (counts >= 0) & (counts <= sizes)).all():
        raise ValueError("A grade's defaults must lie between 0 and its number of borrowers.")
    if not (0 < confidence < 1 and 0 <= correlation < 1):
        raise ValueError("confidence and correlation are shares under 1, such as 0.9 and 0.12.")
    pooled = zip(sizes[::-1].cumsum()[::-1], counts[::-1].cumsum()[::-1], strict=True)
    return np.array([_bound(size, count, confidence, correlation) for size, count in pooled])


def _bound(borrowers: float, defaults: float, confidence: float, correlation: float) -> float:
    goods = borrowers - defaults
    if goods <= 0:
        return 1.0
    if not correlation:
        return float(betaincinv(defaults + 1, goods, confidence))
    from scipy.optimize import brentq  # slow to import

    def excess(probit: float) -> float:
        pds = ndtr((probit - np.sqrt(correlation) * _FACTORS) / np.sqrt(1 - correlation))
        more_defaults = betainc(defaults + 1, goods, pds)
        return float(np.average(more_defaults, weights=np.exp(-(_FACTORS**2) / 2))) - confidence

    return float(ndtr(brentq(excess, -_FARTHEST_PROBIT, _FARTHEST_PROBIT)))
