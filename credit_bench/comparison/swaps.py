"""Swap sets: whom a new model accepts that the old one refused, and the reverse."""

import numpy as np
import pandas as pd

from credit_bench.metrics.weighting import or_ones, weights_in
from credit_bench.records import Swaps, SwapSet


def swap_sets(tables: dict[str, pd.DataFrame], model: str, against: str) -> Swaps:
    """The old model decides at its own cut-off, and the new one accepts as many borrowers."""
    old = tables[against]
    weights = or_ones(weights_in(old), len(old))
    was_accepted = ~old["declined"].to_numpy(bool)
    approved = weights @ was_accepted
    accepted = _accepted_shares(tables[model]["score"].to_numpy(), weights, approved)
    return Swaps(
        model=model,
        against=against,
        approval_rate=approved / weights.sum(),
        newly_accepted=_swap_set(old, weights * accepted * ~was_accepted),
        newly_refused=_swap_set(old, weights * (1 - accepted) * was_accepted),
    )


def _accepted_shares(score: np.ndarray, weights: np.ndarray, approved: float) -> np.ndarray:
    """1 for the safest rows, and 0 for the rest. Tied scores at the cut count in proportion."""
    _, block = np.unique(score, return_inverse=True)
    sizes = np.bincount(block, weights)
    safer = sizes.cumsum() - sizes
    return np.clip(np.round((approved - safer) / sizes, 9), 0, 1)[block]


def _swap_set(rows: pd.DataFrame, members: np.ndarray) -> SwapSet:
    borrowers = members.sum()
    defaults = members @ rows["y"].to_numpy()
    return SwapSet(
        borrowers=borrowers,
        amount=members @ rows["amount"].to_numpy(),
        defaults=defaults,
        default_rate=defaults / borrowers if borrowers else None,
    )


def swap_sentence(swaps: Swaps, has_amounts: bool) -> str:
    gained = swaps.newly_accepted
    lost = swaps.newly_refused
    opening = f"At the {swaps.against}'s approval rate of {swaps.approval_rate:.1%}, {swaps.model}"
    if gained.default_rate is None or lost.default_rate is None:
        return f"{opening} accepts the very same borrowers."
    sentence = (
        f"{opening} swaps {gained.borrowers:,.0f} borrowers each way. Of those it newly accepts, "
        f"{gained.default_rate:.1%} default, and of those it newly refuses, "
        f"{lost.default_rate:.1%}."
    )
    if has_amounts:
        sentence += f" Their amounts are {gained.amount:,.0f} and {lost.amount:,.0f}."
    return sentence
