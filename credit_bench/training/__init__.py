"""One benchmark: its setup, which model works when, each model's search and its result. Private."""
