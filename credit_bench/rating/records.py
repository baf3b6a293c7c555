"""What `calibrate` finds. A version stores it, and `--json` prints it."""

from pydantic import AliasChoices, Field

from credit_bench.records import Record
from credit_bench.scoring.scorer import PeriodMeans


class GradeLine(Record):
    """One grade of a scale, on the rows of a calibration."""

    grade: str
    highest_pd: float
    borrowers: float
    share: float
    mean_pd: float | None  # the best estimate
    grade_pd: float | None = None  # with the margins
    defaults: float | None = None
    default_rate: float | None = None
    riskier_p: float | None = None  # of the claim that it is no riskier than the grade before
    upper_bound: float | None = None  # Pluto and Tasche's
    with_outcomes: float | None = None  # the borrowers that the default rate is of
    fit_p: float | None = None  # of the claim that its mean PD is right, within the tolerance


class Rating(Record):
    """A new level and scale, with the tests of them."""

    source: str  # which rows
    rows: int
    level: str  # where it comes from, in words
    is_policy: bool  # whether the user chose any of it
    mean_pd_before: float | None = None  # these two repeat the means, for a model of PDs
    mean_pd: float | None = None
    shift: float  # from the level that the model was fitted with, as `level_shift` is
    long_run_rate: float | None
    period_rates: dict[str, float]
    floor: float
    margins: dict[str, float]
    confidence: float  # of the bounds
    grades_before: list[GradeLine] = []
    grades: list[GradeLine] = []
    herfindahl: float | None = None
    auc: float | None = None  # of the PDs, without the floor
    floored_auc: float | None = None
    grade_auc: float | None = None
    is_built: bool = False  # whether the scale was built on these rows
    points: str = ""  # how a scorecard's total gives the PD
    risk_name: str = "PD"
    mean_before: float = Field(validation_alias=AliasChoices("mean_before", "mean_pd_before"))
    mean_after: float = Field(validation_alias=AliasChoices("mean_after", "mean_pd"))
    period_means: dict[str, PeriodMeans] = {}  # of a long-run level
