"""Back-tests: whether PDs that are in use still hold, period by period. Nothing here is fitted."""
