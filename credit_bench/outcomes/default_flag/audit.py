"""Asks about columns that give a default flag away, and remarks on too few defaults."""

import numpy as np

from credit_bench.config.settings import Data
from credit_bench.data.dataset import Dataset
from credit_bench.data.leaks import (
    LEAK_AUC,
    Suspect,
    ask_about_leaks,
    flag_suspects,
    is_kept,
    with_signs_of,
)
from credit_bench.data.roles import last_rows
from credit_bench.errors import plural
from credit_bench.questions import Answer

_FEW_DEFAULTS = 100  # borrowers
_PROBED_ROWS = 10_000
_EXPECTED_DEFAULTS = 15  # to find none of so many is no chance
_NEARLY_ALL = 0.95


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
    suspects = with_signs_of(*of_labels, of_firms)
    exits = {} if data.exit else _exits(dataset, labels[-1])
    if data.follows_loans:
        _ask_about_exits(dataset, data, exits)
    else:
        suspects = with_signs_of(suspects, exits)
    ask_about_leaks(dataset, data, suspects)


def _exits(dataset: Dataset, flags: np.ndarray) -> dict[str, Suspect]:
    """Columns whose 1 marks a loan's last row, and never one with a default."""
    firm = dataset.firm
    if "group" not in dataset.roles or 2 * firm.max() > len(firm):
        return {}
    is_last = last_rows(firm, dataset.rows.get("time", dataset.rows["row"]).to_numpy())
    last_rate = flags[is_last].mean()
    exits = {}
    for name, values in zip(dataset.schema.names, dataset.x.T, strict=True):
        marks = values == 1
        is_beyond_chance = marks.sum() * last_rate > _EXPECTED_DEFAULTS
        if is_beyond_chance and is_last[marks].mean() > _NEARLY_ALL and not flags[marks].any():
            sign = f"'{name}' marks the last row of {marks.sum():,} loans, none with a default"
            exits[name] = Suspect(0.5, "AUC", sign)
    return exits


def _ask_about_exits(dataset: Dataset, data: Data, exits: dict[str, Suspect]) -> None:
    for name in exits:
        if not is_kept(name, data):
            dataset.findings.ask(
                "exit",
                f"{exits[name].sign}. Does it say that the loan leaves after that row?",
                Answer("If it does", {"exit": name}),
                Answer("If it is known before that period", {"keep": [*data.keep, name]}),
            )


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
