"""Measures how a rating system's borrowers are spread over its grades, and how they move.

The formulas are those of the European Central Bank (2019), section 2.5.5.
"""

import numpy as np
from scipy import special


def psi_by_chance(base: np.ndarray, target: np.ndarray) -> tuple[float, int]:
    """Gives the scale and degrees of the chi-square that the PSI follows if nothing has changed."""
    bins = np.count_nonzero((base > 0) | (target > 0))
    return float(1 / base.sum() + 1 / target.sum()), max(int(bins) - 1, 1)


def concentration_index(counts: np.ndarray) -> float:
    """Gives 0 for an even spread over the grades, and 1 if one grade holds everyone."""
    grades = len(counts)
    if grades < 2:
        return float("nan")
    shares = counts / counts.sum()
    squared_variation = grades * np.sum((shares - 1 / grades) ** 2)
    return float(1 + np.log((squared_variation + 1) / grades) / np.log(grades))


def bandwidths(moves: np.ndarray) -> tuple[float, float]:
    """Measures the moves to riskier grades and to safer ones, against the farthest possible.

    `moves` is square, from each grade (row) to each grade (column).
    """
    grade = np.arange(len(moves))
    steps = grade[None, :] - grade[:, None]
    farthest = np.maximum(grade, len(moves) - 1 - grade)

    def bandwidth(side: np.ndarray) -> float:
        moved = np.where(side, moves, 0)
        possible = farthest @ moved.sum(axis=1)
        return float((np.abs(steps) * moved).sum() / possible) if possible else float("nan")

    return bandwidth(steps > 0), bandwidth(steps < 0)


def migration_p_values(shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Tests each share of a square matrix against its neighbour nearer the diagonal.

    `rows` is how many borrowers each grade started with.
    """
    grade = np.arange(len(shares))
    towards_diagonal = np.sign(grade[:, None] - grade[None, :])
    nearer = np.take_along_axis(shares, grade + towards_diagonal, axis=1)
    spread = shares * (1 - shares) + nearer * (1 - nearer) + 2 * shares * nearer
    with np.errstate(invalid="ignore", divide="ignore"):
        p_values = special.ndtr((nearer - shares) / np.sqrt(spread / rows[:, None]))
    return np.where(towards_diagonal == 0, np.nan, p_values)
