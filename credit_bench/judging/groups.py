"""Measures whom models accept and refuse: protected groups, their proxies, and swap sets.

These are measurements, and no legal finding.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv, ndtri

from credit_bench.data.protected import Groups
from credit_bench.data.schema import Variable
from credit_bench.features.binning import bin_edges, bin_numbers
from credit_bench.judging.differences import interval, resample
from credit_bench.judging.measures import BEYOND_CHANCE, FEWEST_EVENTS, LEVEL, Draws
from credit_bench.judging.splits import borrowers_in
from credit_bench.metrics.ranking import Ranking
from credit_bench.metrics.weighting import Weights, or_ones
from credit_bench.records import Alike, Figures, GroupLine, Proxy, Swaps, SwapSet

FEWEST_TO_JUDGE = 100  # borrowers; fewer leave an approval rate open by ten points or more
FEWEST_TO_SHOW = 10  # the figures of fewer would point at single borrowers


_STANDS_IN = 0.65  # the AUC with which a feature alone must tell a group from the others

_MOST_ROWS = 40_000
_MOST_NAMED = 5  # per protected column
_BINS = 10


class _GroupMeasures:
    """Measures one model for all groups of a column. Each figure has a column per group."""

    def __init__(self, table: pd.DataFrame, firm: np.ndarray, groups: pd.Categorical) -> None:
        y = table["y"].to_numpy()
        weights = borrowers_in(table)
        declined = table["declined"].to_numpy()
        known = y >= 0
        # A mean PD stands beside a default rate, so both are of the same rows.
        priced = known if known.any() else ~known
        parts = {
            "all": np.ones(len(y)),
            "accepted": ~declined,
            "good": y == 0,
            "good refused": (y == 0) & declined,
            "bad": y == 1,
            "priced": priced,
            "pd": table["pd"].to_numpy() * priced,
        }
        shape = (len(groups.categories), firm.max() + 1)
        self._by_firm = {
            name: sparse.csr_array((weights * values, (groups.codes, firm)), shape)
            for name, values in parts.items()
        }
        score = table["score"].to_numpy()
        self._rankings = {}
        for number in range(len(groups.categories)):
            at = known & (groups.codes == number)
            if np.bincount(y[at], minlength=2).min() >= FEWEST_EVENTS:
                self._rankings[number] = Ranking(y[at], score[at], None, firm[at], weights[at])

    def draws(self, counts: np.ndarray) -> Draws:
        by_draw = np.ascontiguousarray(counts.T)
        sums = {name: (matrix @ by_draw).T for name, matrix in self._by_firm.items()}
        auc = np.full(sums["all"].shape, np.nan)
        for number, ranking in self._rankings.items():
            auc[:, number] = ranking.draws(counts)["auc"]
        with np.errstate(invalid="ignore"):
            return {
                "approval_rate": sums["accepted"] / sums["all"],
                "good_refusal_rate": sums["good refused"] / sums["good"],
                "auc": auc,
                "mean_pd": sums["pd"] / sums["priced"],
                "default_rate": sums["bad"] / (sums["good"] + sums["bad"]),
            }


def _jeffreys_intervals(figures: Figures, firms: int) -> Figures:
    """Gives Jeffreys' intervals, since a bootstrap cannot draw defaults that a group never had."""
    rate, mean_pd = figures["default_rate"] or 0.0, figures["mean_pd"] or 0.0
    ends = [LEVEL / 2, 1 - LEVEL / 2]
    low, high = betaincinv(firms * rate + 0.5, firms * (1 - rate) + 0.5, ends)
    low = low if rate else 0.0
    return {
        "default_rate_low": low,
        "default_rate_high": high,
        "pd_gap_low": mean_pd - high,
        "pd_gap_high": mean_pd - low,
    }


@dataclass
class GroupComparison:
    """Holds the groups of one protected column, under every model, with their bootstrap draws."""

    column: str
    sizes: pd.DataFrame  # per group: its rows, the borrowers that they stand for, and its firms
    draws: dict[str, Draws]

    @classmethod
    def of(
        cls,
        tables: dict[str, pd.DataFrame],
        column: str,
        groups: pd.Categorical,
        draws: int,
        seed: int = 0,
        threads: int = 1,
    ) -> "GroupComparison":
        """Compares the groups in predictions of the same rows. A `y` of -1 is not known yet."""
        groups = groups.remove_unused_categories()
        rows = next(iter(tables.values()))
        firm = pd.factorize(rows["firm"], sort=True)[0]
        members = pd.DataFrame({"firm": firm, "weight": borrowers_in(rows)})
        members["known"] = members["firm"].where(rows["y"].to_numpy() >= 0)
        members["failed"] = members["firm"].where(rows["y"].to_numpy() == 1)
        sizes = members.groupby(groups).agg(
            rows=("firm", "size"),
            firms=("firm", "nunique"),
            borrowers=("weight", "sum"),
            known=("known", "nunique"),
            failed=("failed", "nunique"),
        )
        measures = {name: [_GroupMeasures(table, firm, groups)] for name, table in tables.items()}
        return cls(column, sizes, resample(measures, firm, seed, draws, threads))

    def lines(self) -> list[GroupLine]:
        return [line for model in self.draws for line in self._lines_of(model)]

    def _lines_of(self, model: str) -> list[GroupLine]:
        largest = int(self.sizes["borrowers"].argmax())
        approved = self.draws[model]["approval_rate"]
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = approved / approved[:, [largest]]
        draws = {"approval_rate": approved, "approval_ratio": ratio} | self.draws[model]
        draws["pd_gap"] = draws["mean_pd"] - draws["default_rate"]
        lines = []
        for number, size in enumerate(self.sizes.itertuples()):
            figures: Figures = {}
            for key in draws:
                values = draws[key][:, number]
                if size.firms < FEWEST_TO_SHOW:
                    values = np.full(1, np.nan)
                figures[key] = values[0]
                figures[f"{key}_low"], figures[f"{key}_high"] = interval(values)
            if size.firms >= FEWEST_TO_SHOW and size.failed < FEWEST_EVENTS <= size.known:
                figures |= _jeffreys_intervals(figures, size.known)
            fields = {
                "model": model,
                "column": self.column,
                "group": size.Index,
                "rows": size.rows,
                "is_reference": number == largest,
                "too_small": size.firms < FEWEST_TO_JUDGE,
                "firms": size.firms,
            }
            lines.append(GroupLine.model_validate(fields | figures))
        return lines

    def more_alike(self, subject: str, tied: list[str]) -> list[Alike]:
        """Finds the tied models whose lead in evenness is more than noise, among so many."""
        judged = (self.sizes["firms"] >= FEWEST_TO_JUDGE).to_numpy()
        if judged.sum() < 2:
            return []
        evenness = {}
        for model in (subject, *tied):
            rates = self.draws[model]["approval_rate"][:, judged]
            with np.errstate(invalid="ignore"):
                evenness[model] = rates.min(axis=1) / rates.max(axis=1)
        found = []
        for model in tied:
            gain = evenness[model] - evenness[subject]
            if gain[0] > ndtri(1 - LEVEL / 2 / len(tied)) * gain[1:].std():
                alike = Alike(
                    model=model,
                    column=self.column,
                    evenness=evenness[model][0],
                    leader_evenness=evenness[subject][0],
                    reference=subject,
                )
                found.append(alike)
        return sorted(found, key=lambda each: -each.evenness)


def find_proxies(
    variables: list[Variable], x: np.ndarray, groups: Groups, firm: np.ndarray, weights: Weights
) -> list[Proxy]:
    """Finds the features that tell a protected group from the others.

    Half of the firms order each feature's bins by a group's share, and the others test that.
    """
    rng = np.random.default_rng(0)
    rows = np.sort(rng.permutation(len(x))[:_MOST_ROWS])
    half = rng.integers(2, size=firm.max() + 1)[firm[rows]]
    weights = or_ones(weights, len(x))[rows]
    bins = [_bins(variable, values[rows]) for variable, values in zip(variables, x.T, strict=True)]
    proxies = []
    for column, members in groups.items():
        group = members.codes[rows]
        least = _least_auc(group, firm[rows], len(members.categories))
        found = []
        for variable, numbers in zip(variables, bins, strict=True):
            counts = np.zeros((2, len(least), numbers.max() + 1))
            np.add.at(counts, (half, group, numbers), weights)
            aucs = (_aucs(counts[0], counts[1]) + _aucs(counts[1], counts[0])) / 2
            clear = np.where(aucs >= least, aucs, 0)
            if clear.any():
                name, auc = members.categories[clear.argmax()], clear.max()
                found.append(Proxy(column=column, group=name, feature=variable.name, auc=auc))
        proxies += sorted(found, key=lambda proxy: -proxy.auc)[:_MOST_NAMED]
    return proxies


def _bins(variable: Variable, values: np.ndarray) -> np.ndarray:
    if variable.levels is not None:
        return pd.factorize(values, use_na_sentinel=False)[0]
    measured = variable.measured(values)
    return bin_numbers(values, bin_edges(measured[~np.isnan(measured)], _BINS), variable.special)


def _least_auc(group: np.ndarray, firm: np.ndarray, groups: int) -> np.ndarray:
    """Gives the AUC that marks a proxy of each group. A small group needs a higher one."""
    inside = np.bincount(np.unique(np.c_[group, firm], axis=0)[:, 0], minlength=groups)
    outside = inside.sum() - inside
    with np.errstate(divide="ignore"):
        error = np.sqrt((1 / inside + 1 / outside) / 12)
    # Every feature is tried on every group, so a few would pass a usual test by luck.
    return np.maximum(_STANDS_IN, 0.5 + BEYOND_CHANCE * error)


def _aucs(learnt: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Gives each group's AUC against all others. Both tables count the groups (rows) by bin."""
    with np.errstate(invalid="ignore"):
        usual = learnt.sum(axis=1, keepdims=True) / learnt.sum()
        order = np.argsort((learnt + usual) / (learnt.sum(axis=0) + 1), axis=1)
        inside = np.take_along_axis(tested, order, axis=1)
        outside = np.take_along_axis(tested.sum(axis=0) - tested, order, axis=1)
        below = outside.cumsum(axis=1) - outside / 2
        return (inside * below).sum(axis=1) / (inside.sum(axis=1) * outside.sum(axis=1))


def swap_sets(tables: dict[str, pd.DataFrame], model: str, against: str) -> Swaps:
    """Finds whom a new model swaps, if it accepts as many as the old one does at its cut-off."""
    old = tables[against]
    weights = borrowers_in(old)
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
    """Gives 1 for the safest rows and 0 for the rest. Ties at the cut count in proportion."""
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
