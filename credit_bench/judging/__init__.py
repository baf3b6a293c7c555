"""Judges predictions: splits, standings, the verdict, the gate's tests and back-tests. Private."""
