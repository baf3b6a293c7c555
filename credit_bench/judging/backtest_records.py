"""Holds the records of what a back-test finds, which `--json` prints."""

from typing import Any, Generic, Literal

from typing_extensions import TypeVar

from credit_bench.config.monitoring import Thresholds
from credit_bench.records import GroupLine, Proxy, Record

Light = Literal["none", "green", "amber", "red"]
Advice = Literal["keep", "recalibrate", "redevelop", "wait"]
LIGHTS: tuple[Light, ...] = ("none", "green", "amber", "red")  # from the mildest


class Shift(Record):
    """Says how far one variable's distribution has moved from the reference."""

    name: str
    psi: float
    critical: float  # what chance alone passes in 5% of samples
    p_value: float


class ReferenceFacts(Record):
    """Holds the figures that the periods are compared with."""

    name: str
    auc: float | None
    grade_auc: float | None
    herfindahl: float | None
    concentration_index: float | None
    source: str = ""  # which rows those are
    spearman: float | None = None  # of a model of loss rates or of grades


class CurvePoint(Record):
    """Sets a lifetime model's mean PD up to a step against the observed rate and its interval."""

    step: int
    mean_pd: float
    default_rate: float | None
    low: float | None
    high: float | None
    without_economy: float | None = None  # the mean PD, where the other has the economy that came


Periods = TypeVar("Periods", default=Any)  # each kind of outcome has its own record of a period


class Backtest(Record, Generic[Periods]):
    """Holds everything that one back-test has found."""

    name: str  # of the model or the column
    light: Light
    summary: str
    periods: list[Periods]
    overall: Periods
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
    economy_explains: float | None = None  # the share of a clear miss of the PDs without it
    horizon: str = ""  # that the PDs were tested over, in words, if it is known
    is_weighted: bool = False
    graded_by: str = ""  # says which PD a grade goes by, if that is not the one that was tested
