"""Works out what a table means for a benchmark: roles, targets, schema and audit. Private."""
