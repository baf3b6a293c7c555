"""The common outcome: whether a borrower defaults."""
