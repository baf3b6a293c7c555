"""The made-up rows that Shapley values are measured from.

A stored model keeps no borrower's row.
"""

import numpy as np

_ROWS = 32


def background_of(x: np.ndarray) -> list[list[float | None]]:
    """Each column holds evenly spaced quantiles, blanks included, in an order of its own."""
    shares = (np.arange(_ROWS) + 0.5) / _ROWS
    quantiles = np.sort(x, axis=0)[(shares * len(x)).astype(int)]
    shuffled = np.random.default_rng(0).permuted(quantiles, axis=0)
    return [[None if np.isnan(value) else value for value in row] for row in shuffled.tolist()]
