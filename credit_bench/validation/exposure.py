"""What a model trained on, as hashes, so that a later comparison can avoid those firms and periods."""

import numpy as np
import pandas as pd

from credit_bench.data.audit import fingerprints
from credit_bench.data.dataset import Dataset
from credit_bench.data.layout import resolve
from credit_bench.data.roles import firm_names, read_time


def _hashed(names: pd.Series) -> np.ndarray:
    """0 stands for a row with no firm id."""
    return np.where(names.isna(), 0, pd.util.hash_array(names.fillna("").to_numpy(object))).astype(np.uint64)


def trained_on(dataset: Dataset, train: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame({"content": fingerprints(dataset.x)[train]})
    if dataset.firm_names is not None:
        table["firm"] = _hashed(dataset.firm_names)[train]
    if "time" in dataset.rows:
        table["time"] = dataset.rows["time"].to_numpy()[train]
    return table


def unseen_rows(
    trained: pd.DataFrame, roles: dict[str, str], frame: pd.DataFrame, x: np.ndarray, rows: pd.DataFrame
) -> np.ndarray:
    """Rows of new firms, or of periods after all training rows. A copy of a training row is never new."""
    copied = np.isin(fingerprints(x), trained["content"])
    if "firm" in trained:
        firms = _hashed(firm_names(frame[resolve(roles["group"], frame, "group")]))
        known = np.isin(firms, trained["firm"]) & (firms != 0)
    else:
        known = rows["firm"].isin(rows["firm"][copied]).to_numpy()
    if "time" in trained:
        known = known & ~(read_time(frame[resolve(roles["time"], frame, "time")])[0] > trained["time"].max())
    return ~(copied | known)
