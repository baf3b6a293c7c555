"""Runs one benchmark. It is private.

Read it in this order: `run`, `setup`, `schedule`, `search` and `results` work in the driver. They
hand `tasks` to the `pool`, whose `workers` carry them out on the shared `inputs`.
"""
