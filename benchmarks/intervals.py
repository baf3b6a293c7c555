"""How long the firm bootstrap takes. verdicts.py measures whether its intervals hold."""

import numpy as np
from common import timed
from verdicts import OUTCOME, YEARS, panel

from credit_bench.comparison.bootstrap import bootstrap

tables = panel([0.6] * 20, 30_000 // YEARS, None, np.random.default_rng(0))
seconds, _ = timed(lambda: bootstrap(OUTCOME, tables, "cv", 1000, 2), repeats=2)
print(f"1,000 draws of all metrics, 20 models, 30,000 rows: {seconds:.1f} s")
