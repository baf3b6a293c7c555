"""Turns variables into the columns that models learn from, and describes them. Private."""
