"""What the periods of a back-test are compared with."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from credit_bench.data.findings import Findings
from credit_bench.monitoring.expected_auc import of_part
from credit_bench.scoring.development import Bands, Norm
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.scorer import Description, LongRun, PeriodMeans

_FEWEST_REFUSED = 5  # that a whole book would be expected to hold


@dataclass
class Reference:
    """A model's development, a baseline file, or the first period."""

    name: str
    source: str
    norm: Norm
    of_risk: list[Histogram]  # the predictions have moved only if they are far from each
    of_variables: list[Histogram]
    grade_counts: list[float] = field(default_factory=list)
    bands: Bands | None = None
    long_run: LongRun | None = None
    period_number: float | None = None  # where it is a period of the book itself
    is_whole: bool = True  # whether it is known how far apart its periods lay

    @classmethod
    def of_model(cls, description: Description, findings: Findings) -> "Reference":
        source = (
            "The model's benchmark: its holdout for the ranking, or without one its out-of-fold "
            "rows, and its development rows for the PSI"
        )
        reference = cls(
            "development", source, Norm(), description.output_histograms, description.histograms
        )
        reference.long_run = description.lineage.long_run if description.lineage else None
        development = description.development
        if development is None or development.norm is None:
            findings.note(
                "reference",
                "An earlier version stored this model, and only its benchmark knows how it did "
                "within each period. So the ranking and the population set no light.",
            )
            reference.is_whole = False
            return reference
        reference.norm = development.norm.model_copy()
        reference.grade_counts = development.grade_counts
        reference.bands = development.bands
        return reference

    def over_all_years(self, later: list[PeriodMeans]) -> tuple[float, float]:
        """The mean prediction and outcome of these periods and of those of a long-run level."""
        means = np.array([*(self.long_run.periods.values() if self.long_run else []), *later])
        predicted, observed = np.average(means[:, :2], axis=0, weights=means[:, 2])
        return float(predicted), float(observed)

    def keep_up_to(self, cutoff: float, rows: pd.DataFrame) -> bool:
        """Leaves out its PDs above the cut-off, unless chance explains why `rows` have none."""
        if self.bands is None:
            return False
        accepted = self.bands.up_to(cutoff)
        refused = 1 - sum(accepted.borrowers) / sum(self.bands.borrowers)
        if refused * rows["firm"].nunique() < _FEWEST_REFUSED or not sum(accepted.defaults):
            return False
        self.norm.ranking = of_part(self.norm.ranking, self.bands, accepted)
        self.bands = accepted
        self.of_risk = [histogram.up_to(cutoff) for histogram in self.of_risk]
        return True
