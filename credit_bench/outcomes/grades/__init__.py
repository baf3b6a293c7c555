"""Predicts ordered rating grades."""
