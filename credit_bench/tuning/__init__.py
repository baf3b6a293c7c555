"""Search spaces, trials, and Optuna. Private."""
