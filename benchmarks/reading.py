"""Times `read_table` on a million rows by 30 columns, against pandas, which is given the form.

It first compares the memory that JSON takes with that of CSV.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import measure, timed, wide_panel

from credit_bench import read_table
from credit_bench.files.output import write_table

READ = """
import json, resource, sys, credit_bench
credit_bench.read_table(sys.argv[1])
print(json.dumps({"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}))
"""
WRITE = """
from common import wide_panel
table = wide_panel(200_000).round(4)
table.to_csv("{folder}/firms.csv", index=False)
table.to_json("{folder}/firms.jsonl", orient="records", lines=True)
table.to_json("{folder}/firms.json", orient="records")
print("{{}}")
"""

with tempfile.TemporaryDirectory() as folder:
    # In a process of its own, since a child's peak starts from that of its parent.
    measure([sys.executable, "-c", WRITE.format(folder=folder)], Path(__file__).parent)
    peaks = {
        name: measure([sys.executable, "-c", READ, name], folder).output["peak"]
        for name in ("firms.csv", "firms.jsonl", "firms.json")
    }
    for name, peak in peaks.items():
        print(f"{name}: {peak / peaks['firms.csv']:.2f} times the memory of CSV", flush=True)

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
