"""A finished model: its calibration, cut-off and grades, and its watch on drift. Private."""
