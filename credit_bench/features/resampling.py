"""Balances the classes of training rows, by imbalanced-learn's samplers or by our own robROSE.

Most of its samplers take neither blanks nor categories. So they are given a design of plain
numbers, and what they make is turned back into rows.
"""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from credit_bench.config.fields import Sampling
from credit_bench.config.objects import build_object, class_of
from credit_bench.errors import InputError, describe
from credit_bench.features.encoders import rank_gauss
from credit_bench.features.selection import normal_scores

NEIGHBOURS = 5
_MOST_FLAGS = 50  # per category; rarer levels look alike to a sampler
_BLANK, _RARE = -2, -3  # as codes, which no level has
_ROW_MARK = 1e-12  # a row's number times this travels along, too small to change any distance
_MOST_ROBUST_ROWS = 500
_OUTLIER_CHANCE = 0.001


def check_sampler(sampling: Sampling) -> None:
    """Refuses a sampler that cannot be built, before anything is fitted."""
    if isinstance(sampling, str) and "." not in sampling:
        return
    sampler = _named_sampler(sampling, [0], seed=0)
    if not hasattr(sampler, "fit_resample"):
        raise InputError(
            f"'{type(sampler).__name__}' is not a sampler, since it has no fit_resample. Name a "
            "class such as imblearn.combine.SMOTEENN."
        )


def resample(
    sampling: Sampling, x: np.ndarray, y: np.ndarray, categorical: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the new rows, and the real row that each is, or whose label and amount it takes."""
    from imblearn.over_sampling import SMOTE, SMOTEN, SMOTENC, RandomOverSampler
    from imblearn.under_sampling import RandomUnderSampler

    rarest = np.bincount(y).min()
    has_no_neighbour = rarest < 2 and sampling in ("smote", "robrose")
    if sampling in ("undersample", "oversample") or has_no_neighbour:
        sampler = RandomUnderSampler if sampling == "undersample" else RandomOverSampler
        drawn, _ = sampler(random_state=seed).fit_resample(np.arange(len(y))[:, None], y)
        source = np.sort(drawn[:, 0])
        return x[source], source
    if sampling == "robrose":
        return _robrose(x, y, categorical, np.random.default_rng(seed))
    design = _Design.of(x, categorical)
    if sampling == "smote":
        smote = SMOTE(k_neighbors=min(NEIGHBOURS, rarest - 1), random_state=seed)
        return _through(smote, design, x, y)
    named = _named_sampler(sampling, design.categories, seed)
    if isinstance(named, SMOTENC | SMOTEN):
        return _by_vote(named, design, x, y, categorical)
    return _through(_named_sampler(sampling, design.flags, seed), design, x, y)


def _named_sampler(sampling: Sampling, categories: list[int], seed: int) -> Any:
    described: dict[str, Any] = {"class": sampling} if isinstance(sampling, str) else dict(sampling)
    accepted = inspect.signature(class_of(described["class"])).parameters
    params = dict(described.get("params") or {})
    if "random_state" in accepted:
        params.setdefault("random_state", seed)
    if "categorical_features" in accepted:
        params["categorical_features"] = categories
    return build_object({"class": described["class"], "params": params})


@dataclass
class _Design:
    """Holds the rows as a sampler measures them."""

    numbers: np.ndarray  # the positions of the variables that are numbers, and vary
    scores: np.ndarray  # their normal scores
    blanks: np.ndarray  # a flag for each number that has blanks
    codes: np.ndarray  # of each category, with _BLANK and _RARE among them

    @classmethod
    def of(cls, x: np.ndarray, categorical: np.ndarray) -> Self:
        numbers = np.flatnonzero(~categorical)
        blanks = np.isnan(x[:, numbers])
        scores = normal_scores(x[:, numbers])
        varies = np.ptp(scores, axis=0) > 0
        codes = np.nan_to_num(x[:, categorical], nan=_BLANK)
        for column in codes.T:
            levels, counts = np.unique(column, return_counts=True)
            common = levels[np.argsort(-counts, kind="stable")[:_MOST_FLAGS]]
            column[~np.isin(column, common)] = _RARE
        return cls(numbers[varies], scores[:, varies], blanks[:, blanks.any(axis=0)], codes)

    @property
    def table(self) -> np.ndarray:
        """Gives the rows with one column for each category."""
        return np.column_stack([self.scores, self.blanks, self.codes])

    @property
    def categories(self) -> list[int]:
        """Gives the positions in `table` of what is no number."""
        return list(range(len(self.numbers), self.table.shape[1]))

    @property
    def flags(self) -> list[int]:
        """Gives the positions of what is no number, in rows `with_flags`."""
        width = self.with_flags(self.table[:1]).shape[1]
        return list(range(len(self.numbers), width))

    def with_flags(self, table: np.ndarray) -> np.ndarray:
        """Takes rows of the form of `table`, and puts a flag per level in place of the codes."""
        first = table.shape[1] - self.codes.shape[1]
        columns = [table[:, :first]]
        for own, given in zip(self.codes.T, table[:, first:].T, strict=True):
            columns.append(given[:, None] == np.setdiff1d(own, [_RARE]))
        return np.column_stack(columns)


def _drawn(sampler: Any, table: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the sampler's rows and their labels."""
    try:
        drawn, labels = sampler.fit_resample(table, y)
    except (ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"The sampler {type(sampler).__name__} cannot take these rows ({describe(error)}). "
            "Change its params, or use another."
        ) from None
    if len(np.unique(labels)) < len(np.unique(y)):
        raise InputError(
            f"The sampler {type(sampler).__name__} left no rows of one class. Use another."
        )
    return np.asarray(drawn, float), labels


def _nearest(real: np.ndarray, y: np.ndarray, made: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Finds for each made-up row the position of the nearest real row of its class."""
    from sklearn.neighbors import NearestNeighbors

    source = np.empty(len(made), int)
    for label in np.unique(labels):
        among = np.flatnonzero(y == label)
        wanted = labels == label
        search = NearestNeighbors(n_neighbors=1).fit(real[among])
        source[wanted] = among[search.kneighbors(made[wanted], return_distance=False)[:, 0]]
    return source


def _through(
    sampler: Any, design: _Design, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Runs a sampler. A made-up row takes all but its numbers from its class's nearest real row."""
    marks = _ROW_MARK * np.arange(len(x))
    real = np.column_stack([design.with_flags(design.table), marks])
    drawn, labels = _drawn(sampler, real, y)
    source = np.rint(drawn[:, -1] / _ROW_MARK).clip(0, len(x) - 1).astype(int)
    is_made_up = (drawn != real[source]).any(axis=1) | (labels != y[source])
    source[is_made_up] = _nearest(real, y, drawn[is_made_up], labels[is_made_up])
    rows = x[source]
    rows[is_made_up] = _with_scores(rows[is_made_up], x, design.numbers, drawn[is_made_up])
    return rows, source


def _by_vote(
    sampler: Any, design: _Design, x: np.ndarray, y: np.ndarray, categorical: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Runs SMOTENC or SMOTEN, which give a made-up row the commonest level of its neighbours.

    So they need each category in one column: a vote on each flag would often choose no level. They
    put the real rows first and need no mark, which they would take for a variable.
    """
    from imblearn.over_sampling import SMOTEN

    has_amounts = any(len(np.unique(column)) > 2 for column in design.scores.T)
    if isinstance(sampler, SMOTEN) and has_amounts:
        raise InputError(
            "The sampler SMOTEN is for tables of categories only, and this one has numbers. Use "
            "imblearn.over_sampling.SMOTENC or smote."
        )
    if not isinstance(sampler, SMOTEN) and not len(design.numbers):
        raise InputError(
            "The sampler SMOTENC needs at least one number, and this table has only categories. "
            "Use imblearn.over_sampling.SMOTEN."
        )
    drawn, labels = _drawn(sampler, design.table, y)
    made = drawn[len(x) :]
    real = design.with_flags(design.table)
    source = _nearest(real, y, design.with_flags(made), labels[len(x) :])
    rows = _with_scores(x[source], x, design.numbers, made)
    voted = made[:, made.shape[1] - design.codes.shape[1] :]
    levels = np.where(voted == _RARE, rows[:, categorical], voted)
    rows[:, categorical] = np.where(levels == _BLANK, np.nan, levels)
    return np.vstack([x, rows]), np.r_[np.arange(len(x)), source]


def _with_scores(rows: np.ndarray, x: np.ndarray, columns: Any, scores: np.ndarray) -> np.ndarray:
    """Puts normal scores into these columns, in the units of `x`. Blanks stay."""
    for position, column in zip(columns, scores.T, strict=False):
        known = x[~np.isnan(x[:, position]), position]
        if len(known):
            curve = rank_gauss(known)
            values = np.interp(column, curve.values, curve.knots)
            rows[:, position] = np.where(np.isnan(rows[:, position]), np.nan, values)
    return rows


def few_and_many(y: np.ndarray) -> list[np.ndarray]:
    """Returns the positions of the smaller class, and those of the larger."""
    return sorted((np.flatnonzero(y == 1), np.flatnonzero(y == 0)), key=len)


def _robrose(
    x: np.ndarray, y: np.ndarray, categorical: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Makes up rows as noise around the defaults that are no outliers.

    It is drawn in normal scores, as ratios have wild tails.
    """
    few, many = few_and_many(y)
    wanted = len(many) - len(few)
    columns = [j for j in np.flatnonzero(~categorical) if pd.Series(x[few, j]).nunique() > 2]
    if columns:
        scores = normal_scores(x[:, columns])[few]
        covariance, usual = _robust_spread(scores, rng)
        chosen = rng.choice(np.flatnonzero(usual), wanted)
        # Half of the rule-of-thumb bandwidth of a normal kernel.
        width = 0.5 * (4 / ((len(columns) + 2) * usual.sum())) ** (1 / (len(columns) + 4))
        noise = rng.multivariate_normal(np.zeros(len(columns)), covariance, wanted, method="eigh")
        parents = few[chosen]
        made = _with_scores(x[parents], x, columns, scores[chosen] + width * noise)
    else:
        parents = rng.choice(few, wanted)
        made = x[parents]
    return np.vstack([x, made]), np.r_[np.arange(len(x)), parents]


def _robust_spread(scores: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Gives the covariance, and which rows are no outliers under it."""
    from scipy.special import chdtri
    from sklearn.covariance import LedoitWolf, MinCovDet

    sample = rng.permutation(scores)[:_MOST_ROBUST_ROWS]
    sample += rng.normal(0, 1e-3, sample.shape)  # tied values would make the determinant zero
    enough = len(sample) > 2 * sample.shape[1]  # the minimum covariance determinant needs that many
    estimator = MinCovDet(support_fraction=0.9, random_state=0) if enough else LedoitWolf()
    with warnings.catch_warnings(action="ignore"):
        estimator.fit(sample)
    distance = estimator.mahalanobis(scores)
    limit = max(chdtri(scores.shape[1], _OUTLIER_CHANCE), np.median(distance))
    return estimator.covariance_, distance <= limit
