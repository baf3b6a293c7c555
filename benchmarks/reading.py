"""Reading and typing a million rows by 30 columns of clean CSV, against pandas.read_csv."""

import tempfile
from pathlib import Path

import pandas as pd
from common import timed, wide_panel

from credit_bench import read_table
from credit_bench.data.output import write_table

with tempfile.TemporaryDirectory() as folder:
    write_table([wide_panel(1_000_000)], path := Path(folder, "firms.csv"))
    (ours, _), (theirs, _) = timed(lambda: read_table(path), 5), timed(lambda: pd.read_csv(path), 5)
print(f"read_table {ours:.2f} s, pandas.read_csv {theirs:.2f} s: {ours / theirs:.2f} times as long")
