"""Predicts the common outcome: whether a borrower defaults."""
