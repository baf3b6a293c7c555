"""What a table means for a benchmark: roles, targets, the schema and the audit. Private."""
