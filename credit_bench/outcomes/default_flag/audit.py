"""Asks about columns that give a default flag away, and remarks on too few defaults."""

import numpy as np

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.leaks import LEAK_AUC, Suspect, ask_about_leaks, flag_suspects, with_signs_of
from credit_bench.errors import plural

_FEW_DEFAULTS = 100  # borrowers
_PROBED_ROWS = 10_000


def audit_defaults(dataset: Dataset, data: Data, labels: list[np.ndarray]) -> None:
    """`labels` are the flag, and for a panel also that of the first step.

    A column that is filled in on the row of a default shows most clearly in the first step.
    """
    defaults = np.bincount(dataset.firm, labels[0])
    if (failing := int(np.count_nonzero(defaults))) < _FEW_DEFAULTS:
        dataset.findings.warn(
            "few_defaults",
            f"Only {plural(failing, 'borrower')} default: too few defaults to tell most models "
            "apart.",
        )
    of_labels = [flag_suspects(dataset, flags, "defaults") for flags in labels]
    of_firms = _of_whole_firms(dataset, defaults > 0)
    ask_about_leaks(dataset, data, with_signs_of(*of_labels, of_firms))


def _of_whole_firms(dataset: Dataset, ever_fails: np.ndarray) -> dict[str, Suspect]:
    """A final status that is copied to all of a firm's rows tells who fails, but not when."""
    firm = dataset.firm
    if 2 * len(ever_fails) > len(firm):
        return {}
    own_row = np.zeros(len(ever_fails), int)
    own_row[firm] = np.arange(len(firm))
    probed = np.arange(0, len(firm), len(firm) // _PROBED_ROWS + 1)
    suspects = flag_suspects(dataset, ever_fails[firm], "failing borrowers", own_row)
    return {
        name: suspects[name]
        for name, values in zip(dataset.schema.names, dataset.x.T, strict=True)
        # Over many periods, nearly all of the riskiest firms fail, so it must be near perfect.
        if name in suspects
        and suspects[name].strength >= LEAK_AUC
        and np.array_equal(values[probed], values[own_row[firm[probed]]], equal_nan=True)
    }
