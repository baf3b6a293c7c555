"""Shapley values, accumulated local effects, importance and robustness. Private."""
