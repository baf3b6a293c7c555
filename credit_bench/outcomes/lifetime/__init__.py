"""Predicts the lifetime PD: the chance of a default by each period up to a horizon."""
