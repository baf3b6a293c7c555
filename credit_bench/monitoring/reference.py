"""What the periods of a back-test are compared with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from credit_bench.data.book import Book
from credit_bench.errors import plural
from credit_bench.metrics.weighting import weights_in
from credit_bench.monitoring.expected_auc import of_part
from credit_bench.scoring.development import Bands, Discrimination
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.scorer import Description

_FEWEST_REFUSED = 5  # that a whole book would be expected to hold


@dataclass
class Reference:
    """A model's development, a baseline file, or the first period."""

    name: str
    discrimination: Discrimination
    pd_histograms: list[Histogram]  # the PDs have moved only if they are far from each
    histograms: list[Histogram]  # of the book's variables
    grade_counts: list[float]
    bands: Bands | None
    source: str
    period_number: float | None = None  # where it is a period of the book itself

    @classmethod
    def of_model(cls, description: Description) -> "Reference":
        development = description.development
        return cls(
            "development",
            development.discrimination if development else Discrimination(),
            description.output_histograms,
            description.histograms,
            development.grade_counts if development else [],
            development.bands if development else None,
            "The model's benchmark: its holdout for the ranking, or without one its out-of-fold "
            "rows, and its development rows for the PSI",
        )

    @classmethod
    def of_rows(cls, name: str, book: Book, rows: pd.DataFrame, grades: int) -> "Reference":
        weights = weights_in(rows)
        firm = rows["firm"].to_numpy()
        return cls(
            name,
            Discrimination.of(rows[rows["is_known"]]),
            [Histogram.of(rows["pd"].to_numpy(), None, weights, firm)],
            [
                Histogram.of(values[rows.index], variable, weights, firm)
                for variable, values in zip(book.variables, book.x.T, strict=True)
            ],
            np.bincount(rows["grade"], weights, grades).tolist(),
            Bands.of(rows),
            f"{name[0].upper()}{name[1:]}, with {plural(len(rows), 'row')}",
        )

    def keep_up_to(self, cutoff: float, rows: pd.DataFrame) -> bool:
        """Leaves out its PDs above the cut-off, unless chance explains why `rows` have none."""
        if self.bands is None:
            return False
        accepted = self.bands.up_to(cutoff)
        refused = 1 - sum(accepted.borrowers) / sum(self.bands.borrowers)
        if refused * rows["firm"].nunique() < _FEWEST_REFUSED or not sum(accepted.defaults):
            return False
        self.discrimination = of_part(self.discrimination, self.bands, accepted)
        self.bands = accepted
        self.pd_histograms = [histogram.up_to(cutoff) for histogram in self.pd_histograms]
        return True
