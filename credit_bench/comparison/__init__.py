"""Sets finished models against each other: intervals, ties, the verdict and the gate's test.

Private.
"""
