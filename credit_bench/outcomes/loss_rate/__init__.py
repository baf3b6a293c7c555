"""Predicts the loss rate: the share of its exposure that a defaulted loan has lost."""
