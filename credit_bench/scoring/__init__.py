"""Scores with a finished model, explains it, watches its drift and writes it as SQL. Private."""
