"""What a model trained on, as hashes, so that a later comparison can avoid those firms
and periods.
"""

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.data.audit import fingerprints
from credit_bench.data.dataset import Dataset
from credit_bench.data.periods import Calendar, read_timeline
from credit_bench.data.roles import firm_hashes, firm_names
from credit_bench.files.layout import resolve


def trained_on(dataset: Dataset, train: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame({"content": fingerprints(dataset.x)[train]})
    if dataset.firm_names is not None:
        table["firm"] = firm_hashes(dataset.firm_names)[train]
    if "time" in dataset.rows:
        table["time"] = dataset.rows["time"].to_numpy()[train]
    return table


def unseen_rows(
    benchmark: Benchmark,
    trained: pd.DataFrame,
    frame: pd.DataFrame,
    x: np.ndarray,
    firm: np.ndarray,
    left_out: int,
) -> np.ndarray:
    """Rows of new firms, or of periods that no training label looks into.

    A copy of a training row is never new.
    `left_out` is how many periods past the last training row the labels reach.
    """
    roles = benchmark.facts.roles
    copied = np.isin(fingerprints(x), trained["content"])
    if "firm" in trained:
        firms = firm_hashes(firm_names(frame[resolve(roles["group"], frame, "group")]))
        known = np.isin(firms, trained["firm"]) & (firms != 0)
    elif left_out and "time" in trained:
        known = np.ones(len(x), bool)  # with no firm ids, any row may continue a training row
    else:
        known = np.isin(firm, firm[copied])
    if "time" in trained:
        timeline = read_timeline(frame[resolve(roles["time"], frame, "time")], firm)
        calendar = benchmark.calendar or timeline.calendar
        periods = calendar.period_numbers(timeline.time, timeline.calendar.form)
        known &= ~(periods > last_period(calendar, trained["time"]) + left_out)
    return ~(copied | known)


def last_period(calendar: Calendar, time: pd.Series) -> float:
    return float(calendar.period_numbers(np.array([time.max()]))[0])
