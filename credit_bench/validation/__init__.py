"""Splits, outcomes and out-of-fold predictions. Private."""
