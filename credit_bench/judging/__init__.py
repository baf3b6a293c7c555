"""Judges predictions: splits, standings, the verdict, the gate and back-tests. It is private."""
