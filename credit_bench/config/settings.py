"""The experiment file, as pydantic models. docs/experiment-file.md describes each key."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from credit_bench.config.fields import (
    Edges,
    Encoder,
    MasterScale,
    Method,
    Sampling,
    Settings,
    Share,
    SpecialCodes,
    Text,
    Texts,
    as_list,
)
from credit_bench.config.kinds import KINDS, Kind
from credit_bench.errors import FORMAT, suggest

USUAL_TRIALS = 10
NO_GROUP = "none"  # as the group: each row is its own borrower, whatever repeats
Period = Literal["day", "week", "month", "quarter", "half", "year"]
PERIODS: tuple[Period, ...] = get_args(Period)


class Reading(Settings):
    """How a file is written. Whatever is left out is inferred."""

    sheet: Text | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: int | None = Field(None, ge=0)
    date_order: Literal["dmy", "mdy"] | None = None
    missing: Texts = []
    categorical: Texts = []
    numeric: Texts = []
    max_columns: int = Field(5_000, ge=1)
    max_megabytes: float = Field(8_000, gt=0)

    @property
    def special_codes(self) -> list[float]:
        """Numbers that may stand in a column without its unit."""
        return []


class Simulation(Settings):
    """The size and seed of a simulated panel, in place of a file."""

    firms: int = Field(2_500, ge=50)
    seed: int = Field(0, ge=0)


class Data(Reading):
    """The table, and the roles of its columns."""

    path: Text | None = None
    simulate: Simulation | None = None
    target: Text | None = None
    positive: Texts = []
    negative: Texts = []
    group: Text | None = None
    time: Text | None = None
    # With none, a row's label is taken as it stands, unless it repeats on a firm's rows.
    event: Literal["row", "last_row", "within", "status"] | None = None
    horizon: int | None = Field(None, ge=1)
    amount: Text | None = None
    only: Texts = []
    drop: Texts = []
    keep: Texts = []
    holdout_column: Text | None = None
    incumbent: Text | None = None
    stratify: Text | None = None
    segment: Text | None = None
    labels: dict[Text, Text] = {}
    grades: bool = False
    classes: Texts = []
    fold_notches: bool = False
    weight: Text | None = None
    special: SpecialCodes = {}
    protected: Texts = []
    bands: dict[Text, Edges] = {}
    outcome: str | None = None
    exit: Text | None = None
    period: Period | None = None
    outcomes_until: Text | None = None

    @property
    def has_group(self) -> bool:
        return self.group not in (None, NO_GROUP)

    @property
    def looks_at_later_rows(self) -> bool:
        """Whether a label needs more of its loan than the row that it starts from."""
        return self.follows_loans and ((self.horizon or 1) > 1 or self.event == "status")

    @property
    def follows_loans(self) -> bool:
        """Whether each row's label is built from the later rows of its loan."""
        return self.event in ("within", "status") or self.outcome == "lifetime"

    @property
    def kind(self) -> Kind:
        """`grades` and `classes` are short for the outcome of that name."""
        return KINDS[self.outcome or ("grades" if self.grades or self.classes else "default")]

    @model_validator(mode="after")
    def _known_outcome(self) -> Self:
        if self.outcome is not None and self.outcome not in KINDS:
            raise ValueError(f"unknown outcome '{self.outcome}'. {suggest(self.outcome, KINDS)}")
        if (self.grades or self.classes) and self.kind != KINDS["grades"]:
            raise ValueError(
                f"--grades and --classes do not suit --outcome {self.outcome}. Remove one"
            )
        return self

    @property
    def special_codes(self) -> list[float]:
        return [code for codes in self.special.values() for code in codes]


class OwnBins(Settings):
    """What the modeller has decided about one variable of a scorecard."""

    edges: list[float] | None = None
    groups: list[Texts] | None = None
    shape: Literal["increasing", "decreasing", "peak", "valley"] | None = None
    use: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.edges, self.groups, self.shape].count(None) < 2:
            raise ValueError("give only one of edges, groups and shape")
        if any(low >= high for low, high in pairwise(self.edges or [])):
            raise ValueError("the edges must rise, such as [0.2, 0.5, 1]")
        levels = [level for group in self.groups or [] for level in group]
        if len(set(levels)) < len(levels) or not all(self.groups or []):
            raise ValueError("each group needs a level, and each level can be in one group only")
        return self


class Features(Settings):
    """Which rows and variables models get, and in what form."""

    rules: Texts = []
    tolerance: float = Field(0, ge=0)
    ratios: dict[Text, Text] = {}
    scale_by: Text | None = None
    scale: Texts = []
    encoder: Encoder | None = None
    missing: Literal["impute", "complete"] = "impute"
    max_correlation: Share | None = None
    stepwise: bool = False
    monotone: dict[Text, Literal["increasing", "decreasing"]] = {}
    history: bool | Texts = False
    screen: bool | None = None
    bins: Annotated[dict[Text, OwnBins], BeforeValidator(lambda bins: bins or {})] = {}


class Validation(Settings):
    """How the rows are split, and how scores become PDs."""

    scheme: Literal[
        "kfold", "repeated", "monte_carlo", "nested", "leave_one_out", "out_of_time"
    ] = "kfold"
    folds: int = Field(5, ge=2)
    repeats: int | None = Field(None, ge=1)
    holdout: float = Field(0.3, ge=0, lt=1)
    gap: int = Field(0, ge=0)
    calibration: Literal["platt", "isotonic"] = "platt"
    population_rate: Share | None = None
    bootstrap: int = Field(1_000, ge=100)
    master_scale: MasterScale = {}
    negligible_gap: float | None = Field(None, ge=0)
    sample_rows: int | None = Field(None, ge=1)
    sample_rate: Share | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.repeats or 1) > 1 and self.scheme not in ("kfold", "repeated", "monte_carlo"):
            raise ValueError(
                f"the scheme {self.scheme} has no repeats. Remove 'repeats', or use 'repeated'"
            )
        if self.gap and self.scheme != "out_of_time":
            raise ValueError("'gap' needs the scheme out_of_time")
        return self


class Tuning(Settings):
    """How long each model searches for its settings, and by what it judges them."""

    method: Method = "bayes"
    trials: int | None = Field(None, ge=0)
    metric: str | None = None
    one_se: bool = False
    prune: bool = True
    thin: bool = True
    budget: float | None = Field(None, gt=0)

    @property
    def usual_trials(self) -> int:
        """Those of a full search, where no budget ends it sooner or lets it go on."""
        return USUAL_TRIALS if self.trials is None else self.trials


class Money(Settings):
    """Where the cut-off lies, and what a wrong decision costs."""

    baseline: str | None = None
    specificity: Share = 0.9
    cutoff: Literal["specificity", "g_mean", "least_cost"] = "specificity"
    cutoff_pd: Share | None = None
    cutoff_score: float | None = None
    loss_rate: float = Field(0.45, gt=0, le=1)
    margin: float = Field(0.05, gt=0)

    @model_validator(mode="after")
    def _one_cutoff(self) -> Self:
        given = [
            self.cutoff != "specificity",
            self.cutoff_pd is not None,
            self.cutoff_score is not None,
        ]
        if given.count(True) > 1:
            raise ValueError("give only one of cutoff, cutoff_pd and cutoff_score")
        return self


class Dimension(Settings):
    """One hyperparameter's search range. Whole-number bounds give whole numbers."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: list[bool | int | float | str | None] = []
    simpler: Literal["low", "high"] | None = None

    @model_validator(mode="after")
    def _range_or_choices(self) -> Self:
        if not self.choices and (self.low is None or self.high is None or self.low >= self.high):
            raise ValueError("give 'choices', or 'low' below 'high'")
        if self.log and (self.low or 0) <= 0:
            raise ValueError("a log range needs 'low' above 0")
        return self


class ModelChoice(Settings):
    """One item of `models`: a card's name or a pattern, with what differs from the card."""

    model: Text
    name: Text | None = None
    sampling: Sampling | None = None
    encoder: Encoder | None = None
    params: dict[str, Any] = {}
    search: dict[str, Dimension] | None = None
    method: Method | None = None
    one_se: bool | None = None
    drop: Texts = []


class Report(Settings):
    """Which models are explained."""

    explain: Texts | None = None
    variable_groups: dict[Text, Texts] = {}


def _as_choices(value: Any) -> Any:
    if isinstance(value, str):
        value = [name.strip() for name in value.split(",") if name.strip()]
    return [{"model": item} if isinstance(item, str) else item for item in as_list(value)]


class Experiment(Settings):
    """All the settings of one benchmark."""

    format: int = FORMAT
    name: Text | None = Field(None, min_length=1, max_length=200)
    data: Data = Field(default_factory=Data)
    features: Features = Field(default_factory=Features)
    validation: Validation = Field(default_factory=Validation)
    models: Annotated[list[ModelChoice], BeforeValidator(_as_choices)] = []
    registry: Texts = []
    tuning: Tuning = Field(default_factory=Tuning)
    money: Money = Field(default_factory=Money)
    report: Report = Field(default_factory=Report)
    seed: int = Field(0, ge=0, lt=2**31)
    jobs: int | None = Field(None, ge=1)
    scheduler: str | None = None

    @property
    def periods_left_out(self) -> int:
        """Before each test part, so that no training label looks ahead into it."""
        return max(self.validation.gap, (self.data.horizon or 1) - 1)

    @model_validator(mode="after")
    def _one_kind_of_weight(self) -> Self:
        if self.data.weight and self.validation.population_rate:
            raise ValueError(
                "--weight and validation.population_rate both say how the rows were sampled. "
                "Remove one of them"
            )
        return self
