"""Tests of whether two models differ, and of whether PDs match the defaults that followed."""

import numpy as np
from scipy import special

from credit_bench.metrics._grades import mid_ranks


def two_sided_p(difference: float, error: float) -> float:
    if error > 1e-12:
        return float(2 * special.ndtr(-abs(difference) / error))
    return float("nan") if np.isnan(error + difference) else float(abs(difference) < 1e-12)


def _placements(y: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bad, ranks = y == 1, mid_ranks(score)
    return (ranks[bad] - mid_ranks(score[bad])) / (~bad).sum(), 1 - (ranks[~bad] - mid_ranks(score[~bad])) / bad.sum()


def delong(y: np.ndarray, score: np.ndarray, other: np.ndarray) -> dict[str, float]:
    """DeLong et al. (1988), for independent rows: the AUC's standard error and interval, and the paired p-value."""
    if min(y.sum(), len(y) - y.sum()) < 2:
        return dict.fromkeys(("se", "low", "high", "p"), float("nan"))

    def error(bads: np.ndarray, goods: np.ndarray) -> float:
        return float(np.sqrt(bads.var(ddof=1) / len(bads) + goods.var(ddof=1) / len(goods)))

    (bads, goods), (other_bads, other_goods) = _placements(y, score), _placements(y, other)
    area, se = bads.mean(), error(bads, goods)
    low, high = np.clip(area + special.ndtri([0.025, 0.975]) * se, 0, 1)
    p = two_sided_p(area - other_bads.mean(), error(bads - other_bads, goods - other_goods))
    return {"se": se, "low": float(low), "high": float(high), "p": p}


def corrected_t_test(differences: np.ndarray, test_to_train: float) -> float:
    """Nadeau and Bengio's (2003) two-sided p-value for per-fold differences, whose training rows overlap."""
    differences = differences[np.isfinite(differences)]
    if len(differences) < 2:
        return float("nan")
    error = np.sqrt((1 / len(differences) + test_to_train) * differences.var(ddof=1))
    if error < 1e-12:
        return two_sided_p(differences.mean(), 0.0)
    return float(2 * special.stdtr(len(differences) - 1, -abs(differences.mean()) / error))


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def grade_tests(rows: np.ndarray, defaults: np.ndarray, pd: np.ndarray) -> dict[str, np.ndarray]:
    """One-sided tests per grade; a small p-value says that the grade's PD is too low."""
    z = (defaults - rows * pd) / np.sqrt(rows * pd * (1 - pd))
    return {
        "binomial_p": np.where(defaults > 0, special.betainc(np.maximum(defaults, 1), rows - defaults + 1, pd), 1.0),
        "jeffreys_p": special.betainc(defaults + 0.5, rows - defaults + 0.5, pd),
        "z_p": special.ndtr(-z),
        "z": z,
    }


def hosmer_lemeshow(z: np.ndarray) -> float:
    """The p-value over all grades. The PDs were not fitted on these rows, so no degrees of freedom are lost."""
    return float(special.chdtrc(len(z), np.sum(z**2)))


def spiegelhalter(y: np.ndarray, pd: np.ndarray) -> float:
    return two_sided_p(np.sum((y - pd) * (1 - 2 * pd)), np.sqrt(np.sum((1 - 2 * pd) ** 2 * pd * (1 - pd))))


def herfindahl(counts: np.ndarray) -> float:
    return float(np.sum((counts / counts.sum()) ** 2))


def psi(base: np.ndarray, target: np.ndarray) -> float:
    """The population stability index of two sets of counts. A bin empty on one side counts half a row there."""
    used = (base > 0) | (target > 0)
    a, b = (np.maximum(counts[used], 0.5) / counts.sum() for counts in (base, target))
    return float(np.sum((a - b) * np.log(a / b)))
