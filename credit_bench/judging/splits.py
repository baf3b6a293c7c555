"""Says what a split is, and deals whole firms into a holdout and into folds."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.metrics.weighting import or_ones, weights_in

HOLDOUT = -1
TRAINING_ONLY = -2  # out of time, the first periods, which no fold tests
UNUSED = -3
FINAL = "final"
INNER_FOLDS = 3


@dataclass
class Split:
    """Holds the rows that one fit learns from, and those that it is tested on."""

    train: np.ndarray
    test: np.ndarray
    repeat: int = 0
    fold: int = 0


@dataclass
class Plan:
    """Holds all splits by key. FINAL trains on all development rows and tests on the holdout."""

    splits: dict[str, Split]
    outer: list[str] = field(default_factory=list)  # give the out-of-fold predictions
    tuning: list[str] = field(default_factory=list)
    # Nested: what each outer split tunes on.
    inner: dict[str, list[str]] = field(default_factory=dict)
    # Whose models may be averaged in place of a refit.
    averaged: list[str] = field(default_factory=list)
    # Each leaves out two of those folds, so that several models have not seen a row.
    paired: list[str] = field(default_factory=list)
    # Out of time: the folds of firms within the first fold's training rows.
    initial: list[str] = field(default_factory=list)
    # Out of time: the folds whose outcomes each knows.
    earlier: dict[str, list[str]] = field(default_factory=dict)
    # Out of time: for each fold and for FINAL, the folds of firms within its training rows.
    within: dict[str, list[str]] = field(default_factory=dict)

    @property
    def walks_forward(self) -> bool:
        return bool(self.initial)

    def search_method(self, wanted: str) -> str:
        """Picks the search. One that learns would carry later periods into earlier trials."""
        return "random" if self.walks_forward and wanted != "grid" else wanted

    def may_prune(self, folds: list[str]) -> bool:
        """Allows pruning only where the first folds share no row and no past with the others."""
        return not self.walks_forward and len({self.splits[key].repeat for key in folds}) == 1

    def sources_of_rounds(self, folds: list[str]) -> dict[str, list[str]]:
        """Lists for each split the splits whose validation curves may choose its round count."""
        if self.walks_forward:
            return {key: self.earlier.get(key) or self.initial for key in [*self.initial, *folds]}
        sources = {}
        for key in folds:
            others = [other for other in folds if other != key]
            repeat = self.splits[key].repeat
            same_repeat = [other for other in others if self.splits[other].repeat == repeat]
            sources[key] = same_repeat or others  # a Monte Carlo repeat has one split
        return sources

    def add(self, prefix: str, splits: list[Split]) -> list[str]:
        """Adds splits under keys with this prefix, and gives the keys."""
        named = {f"{prefix}{split.repeat}.{split.fold}": split for split in splits}
        self.splits |= named
        return list(named)

    def fold_columns(self, rows: int) -> dict[str, np.ndarray]:
        """Gives each row's fold, as `fold` for the first repeat, then `fold_1` and so on."""
        blank = np.full(rows, UNUSED, np.int32)
        blank[self.splits[FINAL].train] = TRAINING_ONLY
        blank[self.splits[FINAL].test] = HOLDOUT
        columns: dict[str, np.ndarray] = {}
        for key in self.outer:
            split = self.splits[key]
            name = f"fold_{split.repeat}" if split.repeat else "fold"
            if name not in columns:
                columns[name] = blank.copy()
            columns[name][split.test] = split.fold
        return columns


def _dealing_order(rows: pd.DataFrame, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Gives each row's firm, and each firm's place in a random queue where like firms are near."""
    firm = pd.factorize(rows["firm"], sort=True)[0]
    band = rows["band"].to_numpy()
    total = np.bincount(firm, band)
    mean = total / np.bincount(firm)
    # Of two bands, whether the firm is ever in the higher. Of more, its usual one.
    firm_class = np.ceil(mean) if band.max(initial=0) < 2 else np.round(mean)
    stratum = np.zeros(len(total), int)
    if "stratum" in rows:
        stratum[firm] = pd.factorize(rows["stratum"], sort=True)[0]
    queue = np.lexsort((rng.random(len(total)), total, stratum, firm_class))
    return firm, np.argsort(queue)


def draw_firms(rows: pd.DataFrame, share: float, rng: np.random.Generator) -> np.ndarray:
    """Marks the rows of firms at even steps along the queue, from a random start."""
    firm, place = _dealing_order(rows, rng)
    place = place + rng.random()
    is_drawn = np.floor((place + 1) * share) > np.floor(place * share)
    return is_drawn[firm]


def folds_of_firms(
    rows: pd.DataFrame, among: np.ndarray, folds: int, rng: np.random.Generator, repeat: int = 0
) -> list[Split]:
    firm, place = _dealing_order(rows.iloc[among], rng)
    fold = place[firm] % folds
    return [Split(among[fold != k], among[fold == k], repeat, k) for k in range(folds)]


def pairs_of_folds(folds: list[Split]) -> list[Split]:
    """Pairs each fold with two neighbours on either side. Of five folds, those are all others."""
    count = len(folds)
    pairs = {tuple(sorted((k, (k + step) % count))) for k in range(count) for step in (1, 2)}
    splits = []
    for number, (first, second) in enumerate(sorted(pairs)):
        train = np.setdiff1d(folds[first].train, folds[second].test, assume_unique=True)
        test = np.union1d(folds[first].test, folds[second].test)
        splits.append(Split(train.astype(np.int32), test.astype(np.int32), fold=number))
    return splits


def rows_where(table: pd.DataFrame, wanted: pd.Series) -> pd.DataFrame:
    """Gives the wanted rows, without a copy if they stand together as those of the holdout do."""
    at = np.flatnonzero(wanted)
    if len(at) and at[-1] - at[0] + 1 == len(at):
        return table.iloc[at[0] : at[-1] + 1]
    return table.iloc[at]


def holdout_rows(table: pd.DataFrame) -> pd.DataFrame:
    return rows_where(table, table["fold"] == HOLDOUT)


def development_rows(table: pd.DataFrame) -> pd.DataFrame:
    return rows_where(table, table["fold"] != HOLDOUT)


def judged_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Gives the holdout's predictions, or the out-of-fold ones where its labels are all alike."""
    held = holdout_rows(table)
    if held["y"].nunique() > 1:
        return held, "holdout"
    return out_of_fold(table), "out-of-fold"


def out_of_fold(table: pd.DataFrame) -> pd.DataFrame:
    """Gives each development row once, however many repeats scored it."""
    return rows_where(table, (table["fold"] != HOLDOUT) & ~table["row"].duplicated())


def charted_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Gives the judged rows for charts. Out of fold, any PDs stand in for the raw scores."""
    rows, part = judged_rows(table)
    if part != "holdout" and "pd" in rows:  # raw scores have the level of their fold's model
        rows = rows.assign(score=rows["pd"])
    return rows, part


def borrowers_in(rows: pd.DataFrame) -> np.ndarray:
    """Gives how many borrowers each row stands for, which is 1 where there are no weights."""
    return or_ones(weights_in(rows), len(rows))


def trained_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Gives those of a benchmark's rows that its final models have learnt from."""
    return rows[~rows["fold"].isin([HOLDOUT, UNUSED])]
