"""Defines the typed records that pass between the layers.

A run stores them as JSON, so their keys are a format.
"""

import hashlib
import json
import math
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

Row = dict[str, Any]  # one line of a small table
Figures = dict[str, float | None]  # by metric; None where a figure is not available
Level = Literal["note", "remark", "warning"]
Status = Literal["finished", "failed", "skipped"]


def plain(value: Any) -> Any:
    """Converts a value to JSON's own types, with None for a figure that is not available."""
    if isinstance(value, float):  # most values are, in a report's charts
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Record):
        return plain(value.model_dump(exclude_unset=True))
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    return value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False, default=str)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Record(BaseModel):
    """Holds plain values only. A field that was never set is left out of the stored JSON."""

    @model_validator(mode="before")
    @classmethod
    def _as_plain_values(cls, values: Any) -> Any:
        return plain(values)

    def update(self, **changes: Any) -> None:
        """Sets some fields, and checks them as the constructor does."""
        checked = self.model_validate(plain(self) | changes)
        for name in changes:
            setattr(self, name, getattr(checked, name))


class Finding(Record):
    """One thing that the user is told about the data."""

    level: Level
    kind: str
    message: str
    columns: list[str]


class VariableFacts(Record):
    """One feature, as the report describes it."""

    name: str
    label: str
    levels: int | None  # how many, for a category
    missing: float  # the share of blanks
    psi: float | None  # from the development rows to the holdout
    is_scaled: bool = False  # whether models see its ratio to the size column


class Population(Record):
    """What weighted rows stand for."""

    borrowers: float
    default_rate: float | None  # None for rating grades


class TermForm(Record):
    """Says how a column tells the periods that are left until a loan's maturity."""

    is_date: bool = False  # of the maturity, and no count of periods
    age: str | None = None  # the column to take off, where the count is that at origination


class Facts(Record):
    """What a benchmark's data was like. It holds no borrower's features."""

    rows: int
    defaults: int | None  # None for rating grades
    firms: int
    features: list[str]
    variables: list[VariableFacts]
    classes: list[str]
    roles: dict[str, str]  # each role's column
    audit: list[Finding]
    data_sha256: str
    test_to_train: float  # the mean size of a fold, against that of its training rows
    version: str
    within_folds: bool = False  # whether scores are compared within folds, and not pooled
    has_clustered_errors: bool = True  # in its tables of coefficients
    audit_sought_twins: bool = True
    caveats: list[str] = []  # about its figures, for whoever ranks it anew
    calendar: dict[str, Any] | None = None
    target_values: list[list[str]] = []  # per class, the labels that stand for it
    population: Population | None = None  # where the rows are weighted
    in_percent: bool = False  # whether the target's bare numbers were percentages
    other_labels: list[str] | None = None  # of the target, which stand for no class
    bands: dict[str, list[float]] = {}  # where each protected number was cut
    workout_periods: int = 0  # that nearly all workouts take, for a loss rate with an end
    term_form: TermForm | None = None

    def messages(self, level: Level) -> list[str]:
        return [finding.message for finding in self.audit if finding.level == level]


class TrialRecord(Record):
    """One setting that a search tried."""

    trial: int
    status: Literal["finished", "pruned", "failed"]
    value: float | None  # of the tuning metric
    chosen: bool
    rounds: int | None
    seconds: float
    reason: str | None
    params: dict[str, Any]


class LearningCurve(Record):
    """A booster's mean validation loss, at some of its rounds."""

    round: list[int]
    loss: list[float | None]


class FoldChoice(Record):
    """The trial and the rounds that a fold was judged with, for a validator to fit again."""

    fold: str
    trial: int
    rounds: int | None


class Migration(Record):
    """Where the borrowers of each grade stood one period later."""

    # One row per grade. The columns are the grades, then default, then exit.
    counts: list[list[int | float]]
    upper_bandwidth: float | None  # of the moves to riskier grades
    lower_bandwidth: float | None
    # A small one says that a cell holds more than its neighbour nearer the diagonal.
    p_values: list[list[float | None]]


class RatingChecks(Record):
    """A validator's checks of one model's PDs. A model of rating grades has none."""

    rows: str = ""  # which were tested: holdout or out-of-fold
    grades: list[Row] = []
    deciles: list[Row] = []
    hosmer_lemeshow_p: float | None = None
    spiegelhalter_p: float | None = None
    herfindahl: float | None = None
    score_psi: float | None = None
    cutoffs: list[Row] = []
    periods: list[Row] = []
    segments: list[Row] = []
    migration: list[list[int | float]] | None = None  # the part of `moves` between grades
    moves: Migration | None = None


class ScorecardFacts(Record):
    """What a scorecard's table of points does not say."""

    bins: dict[str, dict[str, Any]]  # of every variable, in the form of features.bins
    left_out: dict[str, str]  # each variable that is not on the scorecard, with the reason
    reversed: list[str]  # the variables whose points run against their own default rates
    # The log-odds of default are `offset` + `per_point` × the total.
    offset: float
    per_point: float
    holds_calibration: bool
    is_edited: bool


class Effect(Record):
    """What one variable of the economy does to the log-odds of default in a period."""

    variable: str
    worse: Literal["up", "down"]
    finding: Literal["shown", "uncertain", "wrong_sign", "too_few_periods", "no_movement"]
    effect: float  # of a rise by 1 after the start
    low: float | None  # of its 95% interval
    high: float | None
    of_level: float  # the part of it that a higher value at the start has too
    periods: int  # of development, which the last four are of
    mean: float
    lowest: float
    highest: float
    largest_move: float  # from one period to the next

    @property
    def sign(self) -> int:
        return 1 if self.worse == "up" else -1

    @property
    def is_learnt(self) -> bool:
        return self.finding not in ("too_few_periods", "no_movement")


class PeriodHazards(Record):
    """The share of the loans at risk that default in one period, and what a model gives them."""

    period: str
    observed: float
    without_economy: float
    with_economy: float | None


class Details(Record):
    """All that is known of one model, beside its predictions.

    A model that failed has only its card.
    """

    table: list[Row] | None = None  # coefficients or points
    gain: list[float | None] | None = None  # each variable's share of the trees' gain
    trials: list[TrialRecord] = []
    curve: LearningCurve | None = None
    card: dict[str, Any] = {}  # the keys that differ from a card's defaults
    fold_choices: list[FoldChoice] = []
    params: dict[str, Any] = {}
    warnings: list[str] = []
    weights: dict[str, float] = {}  # of a blend's models
    metrics: Figures = {}
    folds: list[Figures] = []
    checks: RatingChecks = Field(default_factory=RatingChecks)
    scorecard: ScorecardFacts | None = None
    fit_seconds: float | None = None  # of its work, inside the learner's own fits
    is_cut_short: bool = False  # whether a budget ended its search before the usual trials
    economy: list[Effect] = []
    period_hazards: list[PeriodHazards] = []


class Line(Record):
    """One model on the leaderboard.

    Its figures, such as `cv_auc_low`, are stored beside its fields.
    """

    model_config = ConfigDict(extra="allow")

    model: str
    status: Status
    run_id: str | None
    seconds: float
    reason: str | None = None  # why it did not finish
    rank: int | None = None
    tied: bool = False
    p_value: float | None = None  # of the claim that no other model is better

    @property
    def figures(self) -> Figures:
        return self.model_extra or {}

    @property
    def is_tied_with_leader(self) -> bool:
        return self.tied and self.rank != 1

    def interval(self, key: str) -> tuple[float, float] | None:
        low = self.figures.get(f"{key}_low")
        high = self.figures.get(f"{key}_high")
        if low is None or high is None:
            return None
        return low, high


class Difference(Record):
    """A model's figure less that of a reference, with its paired 95% interval."""

    model: str
    against: Literal["leader", "baseline", "fewer_columns"]
    reference: str
    metric: str
    difference: float | None
    low: float | None
    high: float | None
    p_value: float | None


class ClassicalTests(Record):
    """Two tests of a model against the leader, with no correction for the number of models."""

    model: str
    reference: str
    corrected_t_p: float | None
    delong_holdout_p: float | None = None


class GroupLine(Record):
    """How one model treats one protected group.

    Its figures, such as `approval_ratio_low`, are stored beside its fields.
    """

    model_config = ConfigDict(extra="allow")

    model: str
    column: str
    group: str
    rows: int
    is_reference: bool  # whether it is the largest group, which the others are compared with
    too_small: bool
    firms: int | None = None

    @property
    def figures(self) -> Figures:
        return self.model_extra or {}


class Proxy(Record):
    """A feature that tells a protected group from the other borrowers."""

    column: str
    group: str
    feature: str
    auc: float


class Alike(Record):
    """A tied model whose groups' approval rates lie nearer each other than the subject's.

    An evenness is the lowest group's approval rate over the highest.
    """

    model: str
    column: str
    evenness: float
    leader_evenness: float  # of the reference; earlier formats took the leader for that
    reference: str = "the leader"


class SwapSet(Record):
    """The borrowers whom one model accepts and the other refuses."""

    borrowers: float
    amount: float
    defaults: float
    default_rate: float | None


class Swaps(Record):
    """Whom a new model treats differently, when it accepts as many borrowers as the old one."""

    model: str
    against: str
    approval_rate: float
    newly_accepted: SwapSet
    newly_refused: SwapSet


class Standings(Record):
    """The ranking of a benchmark's models, and what it shows."""

    metric: str = ""
    listed: list[str] = []  # the models in the user's order
    baseline: str = ""
    specificity: float = 0.9
    leaderboard: list[Line] = []
    verdict: str = ""
    differences: list[Difference] = []
    tests: list[ClassicalTests] = []
    warnings: list[str] = []
    recommended: str | None = None
    fairness: list[GroupLine] = []
    proxies: list[Proxy] = []
    more_alike: list[Alike] = []
    swaps: list[Swaps] = []
    void: str | None = None  # why none of its models may be used
    is_confirmed: bool = False  # whether the user has kept the columns that make it so good
    economy: list[Effect] = []  # in the recommended model, or else in the leader
    opening: str = ""  # the verdict's first sentences, which say what to do

    @property
    def paragraphs(self) -> list[str]:
        """Splits the verdict into its opening, if it has one, and the evidence."""
        evidence = self.verdict.removeprefix(self.opening).strip()
        return [each for each in (self.opening, evidence) if each]
