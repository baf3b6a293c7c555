"""Holds what a model remembers of its development, so that it can be judged without its run."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from credit_bench.config.settings import Data
from credit_bench.data.periods import Calendar
from credit_bench.data.targets import Learnt
from credit_bench.metrics.weighting import or_ones, rank_shares, weights_in
from credit_bench.records import Record, TermForm

_BANDS = 50


class Bands(Record):
    """Counts borrowers in bands of rising PD, from which the AUC of any part of them follows."""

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


class Ranking(Record):
    """Says how well predictions rank borrowers within their periods, as an AUC or a correlation."""

    value: float | None = None
    error: float | None = None
    firms: int = 0  # that the error rests on, which for an AUC are those of the rarer class


class Cycle(Record):
    """Says how far a figure strays from period to period, beyond what its borrowers explain."""

    spread: float = 0.0  # a standard deviation
    p_value: float = 1.0  # of the claim that there is none
    freedom: float | None = None  # of that estimate. None where the user has given it
    persistence: float = 0.0  # the correlation of two adjacent periods
    in_reference: float = 0.0  # the share of its variance that the reference's own mean has


class Norm(Record):
    """Says what is normal for a model: its ranking, and how far apart its periods lay."""

    ranking: Ranking = Field(default_factory=Ranking)
    grade_auc: float | None = None
    level_cycle: Cycle | None = None  # None where too few periods could show one
    ranking_cycle: Cycle = Field(default_factory=Cycle)
    psi: float = 0.0  # of one period against all, on average and beyond chance


class Development(Record):
    """Holds the roles of a model's columns, and its figures on rows that it had not seen."""

    settings: dict[str, Any]  # keys of an experiment's data section
    calendar: Calendar | None
    population_rate: float | None
    norm: Norm | None = None  # None where an earlier format has it only over pooled periods
    first_step_norm: Norm | None = None  # of a lifetime model
    grade_counts: list[float] = []
    classes: list[str] = []
    periods_left_out: int = 0  # how many periods past its last row the training labels reach
    data_sha256: str = ""
    bands: Bands | None = None
    rules: dict[str, Any] = {}  # the keys of the features section that chose its rows
    in_percent: bool = False  # whether its target's bare numbers were percentages
    other_labels: list[str] | None = None  # of its target, which stand for no class
    workout_periods: int = 0  # that nearly all of its workouts took
    term_form: TermForm | None = None
    is_of_starts: bool = False  # whether it has learnt from a tape or from applications

    @property
    def learnt(self) -> Learnt:
        data = Data.model_validate(self.settings)
        return Learnt(
            data,
            self.calendar,
            self.in_percent,
            self.other_labels,
            self.workout_periods,
            self.term_form,
        )
