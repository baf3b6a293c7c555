"""Measures scores, as functions of arrays. A higher score is riskier, and none is ever flipped."""

from credit_bench.metrics.binary import auc, brier, cost_savings, emp, h_measure, ks, lgd
from credit_bench.metrics.grades import gini_auc, gini_weights, rga
from credit_bench.metrics.low_default import pluto_tasche

__all__ = [
    "auc",
    "brier",
    "cost_savings",
    "emp",
    "gini_auc",
    "gini_weights",
    "h_measure",
    "ks",
    "lgd",
    "pluto_tasche",
    "rga",
]
