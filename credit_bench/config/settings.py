"""The settings of a benchmark, as the sections of an experiment file."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from credit_bench.config.fields import (
    Directions,
    Edges,
    Encoder,
    MasterScale,
    Method,
    Sampling,
    Settings,
    Share,
    Source,
    SpecialCodes,
    Text,
    Texts,
    Topic,
    as_list,
    flag,
)
from credit_bench.config.kinds import KINDS, Kind, kind_named
from credit_bench.errors import FORMAT, suggest

USUAL_TRIALS = 10
NO_GROUP = "none"  # as the group: each row is its own borrower, whatever repeats
Period = Literal["day", "week", "month", "quarter", "half", "year"]
PERIODS: tuple[Period, ...] = get_args(Period)
Scheme = Literal["kfold", "repeated", "monte_carlo", "nested", "leave_one_out", "out_of_time"]
HOW_A_FILE_IS_WRITTEN = {"sheet", "separator", "decimal", "encoding", "header"}  # keys of `Reading`


class Reading(Settings):
    """How a file is written. Whatever is left out is inferred."""

    sheet: Text | None = flag(None, Topic.READING, "The sheet of a workbook.", "NAME")
    """Or the table of a JSON or R file that holds several."""
    separator: str | None = flag(None, Topic.READING, "The mark between cells, such as ;", "MARK")
    decimal: Literal[".", ","] | None = flag(
        None, Topic.READING, "The decimal mark: . or ,", "MARK"
    )
    encoding: str | None = flag(None, Topic.READING, "The text encoding, such as cp1250.", "NAME")
    header: int | None = flag(
        None, Topic.READING, "The row of column names, from 1; 0 for none.", "ROW", ge=0
    )
    date_order: Literal["dmy", "mdy"] | None = flag(
        None, Topic.READING, "Whether the day or the month comes first in 01/02/2020.", "dmy|mdy"
    )
    missing: Texts = flag(
        [], Topic.READING, "Further values that mean missing, such as -999.", "VALUES"
    )
    categorical: Texts = flag([], Topic.TYPES, "Numbers that are codes of categories.", "COLUMNS")
    numeric: Texts = flag([], Topic.TYPES, "Read as numbers, whatever they look like.", "COLUMNS")
    max_columns: int = flag(5_000, Topic.READING, "Refuse a wider file.", "N", ge=1)
    max_megabytes: float = flag(8_000, Topic.READING, "Refuse a larger file, unpacked.", "N", gt=0)

    @property
    def special_codes(self) -> list[float]:
        """Lists the numbers that may stand in a column without its unit."""
        return []


class Simulation(Settings):
    """The size and seed of a simulated panel, in place of a file."""

    firms: int = Field(2_500, ge=50)
    seed: int = Field(0, ge=0)


class Data(Reading):
    """The table, and the roles of its columns."""

    path: Text | None = None
    """The table, relative to this file."""
    simulate: Simulation | None = None
    """A simulated panel in place of a file, such as `{firms: 2500, seed: 0}`."""
    target: Text | None = flag(
        None, Topic.LABEL, "The column that marks defaults, or holds another outcome."
    )
    positive: Texts = flag(
        [], Topic.LABEL, "The target's values that are defaults, or a bound: '>=90'.", "VALUES"
    )
    negative: Texts = flag([], Topic.LABEL, "Its values that mean a good outcome.", "VALUES")
    """Rows with other values are set aside."""
    group: Text | None = flag(None, Topic.LABEL, "The borrower, whose rows stay together, or none.")
    """Without it, [an id that repeats](questions.md#the-borrower) is the borrower. With `none`,
    each row is its own. It is no feature, unless listed in `keep`."""
    time: Text | None = flag(None, Topic.LABEL, "The year, date or period.")
    """It is no feature, unless listed in `keep`."""
    event: Literal["row", "last_row", "within", "status"] | None = flag(
        None,
        Topic.LABEL,
        "row, last_row to count a repeated label once, or within or status to build it from a "
        "panel.",
        "HOW",
    )
    """`last_row` counts it on a firm's last flagged row. See [panels](lifetime.md) for the last
    two. `row` takes each label as it stands. So does a run with no `event`, but it asks if the
    label repeats."""
    horizon: int | None = flag(
        None, Topic.LABEL, "How many periods the label looks ahead.", "N", ge=1
    )
    """See [periods](validation.md#periods-and-the-horizon)."""
    amount: Text | None = flag(None, Topic.COLUMNS, "The exposure, for the money metrics.")
    """It is a feature too, unless dropped. Missing and negative amounts count as 0 in money."""
    only: Texts = flag([], Topic.COLUMNS, "The only columns to use.", "COLUMNS")
    """If it names a ratio, the other ratios are left out."""
    drop: Texts = flag([], Topic.COLUMNS, "Columns to leave out.", "COLUMNS")
    keep: Texts = flag(
        [], Topic.COLUMNS, "Columns to use though they look like ids or leaks.", "COLUMNS"
    )
    holdout_column: Text | None = flag(
        None, Topic.BENCHMARK, "A true/false column that marks the holdout."
    )
    incumbent: Text | None = flag(None, Topic.BENCHMARK, "Your existing model's PDs, to compete.")
    """These probabilities of default are ranked as they are, and are never a feature."""
    stratify: Text | None = None
    """A column, such as the sector, that each split has in the same mix."""
    segment: Text | None = None
    """A column to break the results down by."""
    labels: dict[Text, Text] = {}
    """Names for charts and reasons, such as `{X10: Total assets}`."""
    grades: bool = flag(False, Topic.OUTCOME, "Short for --outcome grades.")
    classes: Texts = flag([], Topic.OUTCOME, "The grades, best first.", "VALUES")
    """See [rating grades](grades.md)."""
    fold_notches: bool = flag(False, Topic.OUTCOME, "Read BBB+ and BBB- as BBB.")
    weight: Text | None = flag(None, Topic.LABEL, "How many borrowers each row stands for.")
    """See [weights](portfolios.md#weights)."""
    special: SpecialCodes = flag(
        {}, Topic.COLUMNS, "Numbers that are codes, such as -7,98.", "VALUES"
    )
    """[These](portfolios.md#special-codes) are a list for all numeric columns, or `{COLUMN:
    [codes]}`."""
    protected: Texts = flag([], Topic.GROUPS, "Such as sex or age, to compare groups.", "COLUMNS")
    """[These columns](groups.md) are never features."""
    bands: dict[Text, Edges] = flag(
        {}, Topic.GROUPS, "Where a protected number is cut, such as age=25,60.", "COLUMN=EDGES"
    )
    """In a file, write `{age: [25, 60]}`."""
    outcome: str | None = flag(
        None, Topic.OUTCOME, "What the target holds (default).", "|".join(KINDS)
    )
    """The others are [`grades`](grades.md), [`loss_rate`](loss-rates.md) and
    [`lifetime`](lifetime.md)."""
    exit: Text | None = flag(
        None, Topic.LABEL, "True on the row after which a loan leaves without default."
    )
    period: Period | None = flag(
        None, Topic.LABEL, "The step of --time, where it is not plain.", "LENGTH"
    )
    """It is `day`, `week`, `month`, `quarter`, `half` or `year`."""
    outcomes_until: Text | None = flag(
        None, Topic.LABEL, "The last period whose outcomes are complete.", "PERIOD"
    )
    """Later rows are set aside, and for a lifetime PD later events are unknown."""
    end: Text | None = flag(
        None, Topic.LABEL, "A row's last period in view, or without --time its duration."
    )
    """See [one row for each loan](loan-files.md#one-row-for-each-loan). For a loss rate, it is
    [when the workout ended](loss-rates.md#open-workouts)."""
    performance: Source = flag(
        None, Topic.LABEL, "A second table with the target, time and exit of each loan.", "FILE"
    )
    """It is [joined by `group`](loan-files.md#applications-and-their-payments). In Python, it may
    be a table."""
    as_of: Text | None = flag(
        None, Topic.LABEL, "Use the table as it stood in this period.", "PERIOD"
    )
    """[Later rows and later events](loan-files.md#the-table-as-it-stood) are unknown."""
    term: Text | None = flag(None, Topic.LABEL, "The periods left until maturity, or its date.")
    """Without it, [a column at which loans end](lifetime.md#maturity) is the term. With `none`, no
    loan matures."""
    economy: Directions = flag(
        {}, Topic.COLUMNS, "Columns of the economy, and which way is worse.", "NAME:up|down"
    )
    """[They are not used as features](provisions.md#the-economy). In a file, write
    `{unemployment: up}`."""

    @property
    def has_group(self) -> bool:
        return self.group not in (None, NO_GROUP)

    @property
    def has_term(self) -> bool:
        return self.term not in (None, NO_GROUP)

    @property
    def looks_at_later_rows(self) -> bool:
        """Tells whether a label needs more of its loan than the row that it starts from."""
        return self.follows_loans and ((self.horizon or 1) > 1 or self.event == "status")

    @property
    def follows_loans(self) -> bool:
        """Tells whether each row's label is built from what later becomes of its loan."""
        if self.kind == KINDS["default"] and (self.end or self.performance):
            return True
        return self.event in ("within", "status") or self.kind.follows_loans

    @property
    def kind(self) -> Kind:
        """Gives the kind of outcome. `grades` and `classes` are short for the one of that name."""
        name = self.outcome or ("grades" if self.grades or self.classes else "default")
        kind = kind_named(name)
        if kind is None:
            raise ValueError(f"unknown outcome '{name}'. {suggest(name, KINDS)}")
        return kind

    @model_validator(mode="after")
    def _known_outcome(self) -> Self:
        if self.kind != KINDS["grades"] and (self.grades or self.classes):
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
    """Checks such as `a + b <= c`. A row that breaks one is dropped and counted; a blank breaks
    none. `score` drops no row."""
    tolerance: float = Field(0, ge=0)
    """The absolute slack of the rules."""
    ratios: dict[Text, Text] = {}
    """New features by name. Division by zero gives a blank."""
    scale_by: Text | None = None
    """A size column to divide numbers by. A size of 0 or less gives blanks."""
    scale: Texts = []
    """The numbers that are divided. By default: all but the ratios."""
    encoder: Encoder | None = None
    """For linear models and networks: `rank_gauss`, which is the default, `uniform`, `copula`,
    `logistic`, `winsorise`, `log`, `woe`, `standard` or `none`."""
    missing: Literal["impute", "complete"] = "impute"
    """Boosters and scorecards take blanks, and the rest get the median and an indicator. `complete`
    drops such rows."""
    max_correlation: Share | None = None
    """Drops the weaker of two columns that correlate more than this."""
    stepwise: bool = False
    """Adds and removes columns while Akaike's information criterion improves."""
    monotone: dict[Text, Literal["increasing", "decreasing"]] = {}
    """Such as `{leverage: increasing}`. It binds gradient boosters, `rcs_xgb*` and the scorecard. A
    ratio built from the column is bound too; where no direction can do that, it is refused."""
    history: bool | Texts = flag(
        False, Topic.BENCHMARK, "Add each borrower's change since its previous period."
    )
    """In a file, it may list [the features that get one](portfolios.md#history)."""
    screen: bool | None = None
    """Leaves out the [columns that show no link to the target](models.md#wide-tables). By default:
    past 200 features."""
    bins: Annotated[dict[Text, OwnBins], BeforeValidator(lambda bins: bins or {})] = {}
    """The modeller's [own bins](scorecards.md#editing-a-card) for a scorecard, by variable."""


class Validation(Settings):
    """How the rows are split, and how scores become PDs."""

    scheme: Scheme = flag("kfold", Topic.MODELS, "How rows are split, such as out_of_time.", "NAME")
    """The others are `repeated`, `monte_carlo`, `nested` and `leave_one_out`."""
    folds: int = Field(5, ge=2)
    """How many parts the development rows are cut into."""
    repeats: int | None = Field(None, ge=1)
    """3 for `repeated`; 10 for `monte_carlo`, which tests on 30% each time."""
    holdout: float = Field(0.3, ge=0, lt=1)
    """The share of firms, or out of time of the latest rows. It may be 0."""
    gap: int = Field(0, ge=0)
    """Out of time, the periods left out before each test part, if that is more than `horizon` −
    1."""
    calibration: Literal["platt", "isotonic"] = "platt"
    """How a score becomes a PD. Platt's map is a smooth curve, and `isotonic` is a staircase."""
    population_rate: Share | None = None
    """The true default rate, if the sample has too many defaults. It gives each class a
    [weight](portfolios.md#weights)."""
    bootstrap: int = Field(1_000, ge=100)
    """How many times the firms are drawn at random, for the intervals. A [tight
    budget](long-runs.md) lowers the default."""
    master_scale: MasterScale = {}
    """Each grade's highest PD, such as `{A: 0.01, B: 0.05, C: 1}`. By default: R1 to R10, doubling
    from 0.1%."""
    negligible_gap: float | None = Field(None, ge=0)
    """The gap in the ranking metric that does not matter, for the [recommended
    model](validation.md#the-verdict). By default: the metric's own."""
    sample_rows: int | None = Field(None, ge=1)
    """Learn from a sample of whole firms with at most these rows, as a [sweep](suites.md#sweeps)
    does."""
    sample_rate: Share | None = None
    """Learn from such a sample with this default rate."""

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
    """How the next settings are picked. `bayes` uses a Gaussian process, and `tpe` a
    tree-structured Parzen estimator. The others are `random` and `grid`. Out of time, the first two
    become `random`."""
    trials: int | None = flag(
        None,
        Topic.MODELS,
        f"The trials per model ({USUAL_TRIALS}). With 0, each keeps its default settings.",
        "N",
        ge=0,
    )
    """Those come first, and count as one."""
    metric: str | None = flag(
        None,
        Topic.MODELS,
        "What to tune and rank by, each in its own direction (the outcome's first).",
        "NAME",
    )
    one_se: bool = False
    """Take the simplest trial within one standard error of the best."""
    prune: bool = True
    """Stop a trial that trails the best on both of the first two folds. This is not done with
    repeats, or out of time."""
    thin: bool = True
    """On a long table with rare defaults, let the boosters learn from [a weighted sample of the
    good borrowers](models.md#long-tables-with-rare-defaults)."""
    budget: float | None = flag(None, Topic.MODELS, "Wall time for the whole run.", "SECONDS", gt=0)
    """See [long runs](long-runs.md)."""

    @property
    def usual_trials(self) -> int:
        """Counts the trials of a search that no budget ends sooner or lets go on."""
        return USUAL_TRIALS if self.trials is None else self.trials


class Money(Settings):
    """Where the cut-off lies, and what a wrong decision costs."""

    baseline: str | None = None
    """What savings are measured against. By default: the incumbent, or the first model."""
    specificity: Share = 0.9
    """Where the money lost is compared, and the default cut-off."""
    cutoff: Literal["specificity", "g_mean", "least_cost"] = "specificity"
    """How the cut-off is chosen. It can also be at the best `g_mean`, or at the `least_cost`."""
    cutoff_pd: Share | None = None
    """A fixed cut-off on the PD."""
    cutoff_score: float | None = None
    """A fixed cut-off on the raw score."""
    loss_rate: float = Field(0.45, gt=0, le=1)
    """The cost of an accepted default, per unit lent."""
    margin: float = Field(0.05, gt=0)
    """The cost of a refused good loan, per unit lent."""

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
    """A card's name, or a pattern."""
    name: Text | None = None
    """Its name on the leaderboard."""
    sampling: Sampling | None = None
    """A [sampler](models.md#samplers) for its training rows."""
    encoder: Encoder | None = None
    """Its own, in place of `features.encoder`."""
    params: dict[str, Any] = {}
    """Settings that are fixed, and so not tuned."""
    search: dict[str, Dimension] | None = None
    """Ranges that replace the card's."""
    method: Method | None = None
    """Its own, in place of `tuning.method`."""
    one_se: bool | None = None
    """Its own, in place of `tuning.one_se`."""
    drop: Texts = []
    """Columns that it [does without](suites.md#what-a-block-of-data-is-worth)."""


class Report(Settings):
    """Which models are explained."""

    explain: Texts | None = None
    """Further models to explain; `[]` explains none. By default: the recommended model."""
    variable_groups: dict[Text, Texts] = {}
    """Named lists of variables that are disturbed together, to test the model's
    [robustness](report.md)."""


def _as_choices(value: Any) -> Any:
    if isinstance(value, str):
        value = [name.strip() for name in value.split(",") if name.strip()]
    return [{"model": item} if isinstance(item, str) else item for item in as_list(value)]


class Experiment(Settings):
    """All the settings of one benchmark."""

    format: int = FORMAT
    """The version of this file's format. Earlier ones are read too."""
    name: Text | None = flag(
        None,
        Topic.OWN,
        "The MLflow experiment (the file's name).",
        "NAME",
        min_length=1,
        max_length=200,
    )
    """It is also the name that `promote` registers."""
    data: Data = Field(default_factory=Data)
    features: Features = Field(default_factory=Features)
    validation: Validation = Field(default_factory=Validation)
    models: Annotated[list[ModelChoice], BeforeValidator(_as_choices)] = flag(
        [],
        Topic.MODELS,
        "Names, patterns such as 'rcs_xgb*', papers, or all (the standard set).",
        "NAMES",
    )
    """In a file, an item may have the form below."""
    registry: Texts = flag([], Topic.MODELS, "A folder of your own model cards.", "DIR")
    """See [plug-ins](plugins.md)."""
    tuning: Tuning = Field(default_factory=Tuning)
    money: Money = Field(default_factory=Money)
    report: Report = Field(default_factory=Report)
    seed: int = flag(
        0, Topic.MODELS, "For the splits, the trials and the models.", "N", ge=0, lt=2**31
    )
    """The result is the same with any number of workers."""
    jobs: int | None = flag(None, Topic.OWN, "The most worker processes (one per core).", "N", ge=1)
    scheduler: str | None = flag(None, Topic.OWN, "A Dask scheduler to run on.", "tcp://HOST:PORT")
    """See [clusters](teams.md#a-dask-cluster)."""

    @property
    def periods_left_out(self) -> int:
        """Counts the periods left out before a test part, so that no label looks into it."""
        return max(self.validation.gap, (self.data.horizon or 1) - 1)

    @model_validator(mode="after")
    def _one_kind_of_weight(self) -> Self:
        if self.data.weight and self.validation.population_rate:
            raise ValueError(
                "--weight and validation.population_rate both say how the rows were sampled. "
                "Remove one of them"
            )
        return self
