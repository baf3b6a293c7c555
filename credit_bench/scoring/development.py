"""What a model remembers of its development, so that it can be judged without its run."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from credit_bench.config.settings import Data
from credit_bench.data.periods import Calendar
from credit_bench.data.targets import Learnt
from credit_bench.metrics.significance import auc_and_error
from credit_bench.metrics.weighting import or_ones, rank_shares, weights_in
from credit_bench.records import Record

_BANDS = 50


class Bands(Record):
    """Borrowers in bands of rising PD, from which the AUC of any part of them can be worked out."""

    borrowers: list[float]
    pds: list[float]
    goods: list[float]  # these and the defaults may be fewer, where outcomes are not known
    defaults: list[float]

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Bands":
        weights = or_ones(weights_in(rows), len(rows))
        pds, y = rows["pd"].to_numpy(), rows["y"].to_numpy()
        _, band = np.unique(np.floor(_BANDS * rank_shares(pds, weights)), return_inverse=True)
        borrowers = np.bincount(band, weights)
        return cls(
            borrowers=borrowers.tolist(),
            pds=(np.bincount(band, weights * pds) / borrowers).tolist(),
            goods=np.bincount(band, weights * (y == 0)).tolist(),
            defaults=np.bincount(band, weights * (y == 1)).tolist(),
        )

    def up_to(self, highest_pd: float) -> "Bands":
        kept = np.searchsorted(self.pds, highest_pd, side="right")
        return Bands(**{name: values[:kept] for name, values in self})


class Discrimination(Record):
    """How well PDs, and the grades made of them, rank some borrowers."""

    auc: float | None = None
    error: float | None = None
    grade_auc: float | None = None
    grade_error: float | None = None
    firms: int = 0  # in the rarer class, which limits what the errors are worth

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Discrimination":
        y = rows["y"].to_numpy()
        firm = rows["firm"].to_numpy()
        weights = weights_in(rows)
        auc, error = auc_and_error(y, rows["pd"].to_numpy(), firm, weights)
        grade_auc, grade_error = auc_and_error(y, rows["grade"].to_numpy(), firm, weights)
        firms = min(len(np.unique(firm[y == label])) for label in (0, 1))
        return cls(auc=auc, error=error, grade_auc=grade_auc, grade_error=grade_error, firms=firms)


class Development(Record):
    """The roles of a model's columns, and its figures on rows that it had not seen."""

    settings: dict[str, Any]  # keys of an experiment's data section
    calendar: Calendar | None
    population_rate: float | None
    discrimination: Discrimination = Field(default_factory=Discrimination)
    grade_counts: list[float] = []
    classes: list[str] = []
    periods_left_out: int = 0  # how many periods past its last row the training labels reach
    data_sha256: str = ""
    bands: Bands | None = None
    figures: dict[str, float | None] = {}  # what another kind of outcome remembers
    rules: dict[str, Any] = {}  # the keys of the features section that chose its rows
    in_percent: bool = False  # whether its target's bare numbers were percentages
    other_labels: list[str] | None = None  # of its target, which stand for no class

    @property
    def learnt(self) -> Learnt:
        return Learnt(
            Data.model_validate(self.settings), self.calendar, self.in_percent, self.other_labels
        )
