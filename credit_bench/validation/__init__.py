"""Splits, tuning, calibration, cut-offs and comparisons. Private."""
