"""Times `read_table` on a million rows by 30 columns, against pandas, which is given the form."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import timed, wide_panel

from credit_bench import read_table
from credit_bench.files.output import write_table

with tempfile.TemporaryDirectory() as folder:
    plain = Path(folder, "plain.csv")
    european = Path(folder, "european.csv")
    write_table([wide_panel(1_000_000)], plain)
    european.write_bytes(
        b"Loan book\n" + plain.read_bytes().translate(bytes.maketrans(b",.", b";,"))
    )
    for path, form in ((plain, {}), (european, {"sep": ";", "decimal": ",", "skiprows": 1})):
        # In turns, so that a change in the machine's speed reaches both.
        readers = (partial(read_table, path), partial(pd.read_csv, path, **form))
        ours, theirs = np.median([[timed(read)[0] for read in readers] for _ in range(7)], axis=0)
        print(
            f"{path.name}: read_table {ours:.2f} s, pandas.read_csv {theirs:.2f} s, "
            f"{ours / theirs:.2f} times as long"
        )
