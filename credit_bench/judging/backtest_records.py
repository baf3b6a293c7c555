"""What a back-test finds. `--json` prints these records."""

from typing import Generic, Literal

from typing_extensions import TypeVar

from credit_bench.config.monitoring import Thresholds
from credit_bench.records import GroupLine, Migration, Proxy, Record

Light = Literal["none", "green", "amber", "red"]
Advice = Literal["keep", "recalibrate", "redevelop", "wait"]
LIGHTS: tuple[Light, ...] = ("none", "green", "amber", "red")  # from the mildest


class Calibration(Record):
    """Some borrowers' PDs against their defaults. A small p-value says that the PDs are too low."""

    rows: int
    borrowers: float  # that the rows stand for
    mean_pd: float | None
    defaults: int | float | None = None
    default_rate: float | None = None
    jeffreys_p: float | None = None
    binomial_p: float | None = None
    correlated_p: float | None = None
    too_high_p: float | None = None
    independent_rows: float | None = None  # that would say as much as these
    # The two tests that set the light: whether the PDs are too low, or too high, by more than the
    # tolerance.
    level_p: float | None = None
    level_high_p: float | None = None


class Grade(Calibration):
    """One grade of the master scale."""

    grade: str


class Shift(Record):
    """How far one variable's distribution has moved from the reference."""

    name: str
    psi: float
    critical: float  # what chance alone passes in 5% of samples
    p_value: float


class Period(Calibration):
    """All the tests of one period, or of all periods together."""

    period: str
    is_reference: bool = False
    auc: float | None = None
    auc_error: float | None = None
    grade_auc: float | None = None
    auc_p: float | None = None  # on grades, with the reference taken as exact
    auc_fall_p: float | None = None  # on PDs, with the errors of both samples
    psi: float | None = None
    psi_critical: float | None = None
    psi_p: float | None = None
    herfindahl: float | None = None
    concentration_index: float | None = None
    light: Light = "none"
    lights: dict[str, Light] = {}  # of calibration, ranking and population
    cause: str = ""
    grades: list[Grade] = []
    variables: list[Shift] = []
    migration: Migration | None = None  # from this period to the next
    is_holdout: bool = False  # of the model's benchmark, so that it sets no light
    expected_auc: float | None = None  # the reference's, in this period's circumstances
    auc_fall_error: float | None = None
    factor_error: float = 0.0  # what the cycle adds to the error of the level, in probits
    # What would have been red four times in five: true PDs of this many times the given ones, and
    # this fall of the AUC.
    findable_ratio: float | None = None
    findable_fall: float | None = None


class NumberPeriod(Record):
    """All the tests of one period, for loss rates or for grades, which count from 0 for the best.

    A small p-value says that the predictions were too low.
    """

    period: str
    rows: int
    predicted: float
    realised: float | None = None
    t_p: float | None = None
    # The two tests that set the light, which allow for the tolerance and the cycle.
    level_p: float | None = None
    level_high_p: float | None = None
    level_error: float | None = None
    spearman: float | None = None
    spearman_fall: float | None = None
    ranking_p: float | None = None
    psi: float | None = None
    psi_p: float | None = None
    light: Light = "none"
    lights: dict[str, Light] = {}
    cause: str = ""
    is_holdout: bool = False
    psi_critical: float | None = None
    variables: list[Shift] = []
    findable_ratio: float | None = None
    findable_fall: float | None = None


class ReferenceFacts(Record):
    """The figures that the periods are compared with."""

    name: str
    auc: float | None
    grade_auc: float | None
    herfindahl: float | None
    concentration_index: float | None
    source: str = ""  # which rows those are
    spearman: float | None = None  # of a model of loss rates or of grades


class CurvePoint(Record):
    """A lifetime model's mean PD up to one step, against what is observed and its 95% interval."""

    step: int
    mean_pd: float
    default_rate: float | None
    low: float | None
    high: float | None


Tested = TypeVar("Tested", default=Period)  # each kind of outcome may have its own periods


class Backtest(Record, Generic[Tested]):
    """One back-test."""

    name: str  # of the model or the column
    light: Light
    summary: str
    periods: list[Tested]
    overall: Tested
    reference: ReferenceFacts
    master_scale: dict[str, float]
    thresholds: Thresholds
    correlation: float | None
    trained_rows: int  # that were set aside
    data_sha256: str = ""
    fairness: list[GroupLine] = []
    proxies: list[Proxy] = []
    notes: list[str] = []
    warnings: list[str] = []
    run_id: str | None = None
    out: str | None = None
    advice: Advice = "wait"
    advice_reason: str = ""
    tolerance: float = 0.0
    two_sided: bool = False
    holdout_rows: int = 0  # that set no light
    outcome: str = "defaults"
    data: str | None = None  # the file's name
    model: str | None = None  # its address, as it was given
    model_versions: list[str] = []  # that are this model, such as "firms/3"
    model_run_id: str | None = None
    advice_command: list[str] = []  # the program and its arguments that follow the advice
    curve: list[CurvePoint] = []
    wrong_since: str | None = None  # the period from which the level is wrong, if not the first
    cycle_spread: float = 0.0  # the standard deviation of a period's level that is allowed for
    grades: list[str] = []  # of a model of rating grades, the best first
