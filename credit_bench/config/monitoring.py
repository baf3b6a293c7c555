"""The settings of `score`, `backtest` and `calibrate`, which put a later file to a model."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from credit_bench.config.fields import (
    MasterScale,
    Settings,
    Share,
    Source,
    Text,
    Topic,
    as_flag,
    flag,
)
from credit_bench.config.settings import Data, Period, Reading
from credit_bench.errors import InputError

TOLERANCE = 0.1  # how far off a level may be, as a share of it
# Of an experiment's data section, what can be said of a later file too.
OF_A_LATER_FILE = (Topic.LABEL, Topic.GROUPS, Topic.TYPES, Topic.READING)


class ScoreSettings(Settings):
    """What `score` adds to a model's answers, and for which rows."""

    reading: Reading = Field(default_factory=Reading)
    loss_rate: Text | None = flag(
        None, Topic.OWN, "Add the expected loss, at this loss rate.", "NUMBER|COLUMN|URI"
    )
    """It is a number such as `0.45` or `45%`, a column, or the address of a [model of loss
    rates](loss-rates.md). A cell over 2, or of −1 or less, is refused."""
    amount: Text | None = flag(None, Topic.OWN, "The exposure (the model's own column).")
    discount: Text | None = flag(None, Topic.OWN, "The rate for one period.", "RATE|COLUMN")
    """It is not for a year. A model of one flag is discounted once."""
    term: Text | None = flag(
        None, Topic.OWN, "The periods in which a loan is paid off.", "NUMBER|COLUMN"
    )
    """A column may hold the dates of maturity. Numbers are the periods that are left, unless the
    model has [learnt otherwise](lifetime.md#maturity) of that column."""
    as_of: Text | None = flag(None, Topic.OWN, "Score only the rows of this period.", "PERIOD")
    time: Text | None = flag(None, Topic.OWN, "The column of periods (the model's own).")
    scenarios: Source = flag(None, Topic.OWN, "Paths of the economy, with weights.", "FILE")
    """In Python, it may be a table."""
    stage: Text | None = flag(
        None, Topic.OWN, "Add the provision, for the stages 1, 2 and 3.", "NUMBER|COLUMN"
    )
    """Cells such as `Stage 2` are read too."""
    repayment: Literal["straight", "annuity", "bullet"] | None = flag(
        None, Topic.OWN, "straight, annuity or bullet (straight).", "HOW"
    )
    """An annuity has `discount` as its rate. This flag adds the provision too, and without
    `stage` takes each loan as in stage 2."""
    age: Text | None = flag(
        None, Topic.OWN, "The periods since a row's start, for a tape.", "NUMBER|COLUMN"
    )
    """See [older loans](#older-loans-of-a-tape)."""
    period: Period | None = flag(
        None, Topic.OWN, "The length of a period, if the model does not know it.", "LENGTH"
    )

    @property
    def has_provision(self) -> bool:
        return bool(self.stage or self.repayment)

    @property
    def looks_ahead(self) -> bool:
        """Tells whether more is asked for than the model's own answers."""
        return bool(self.chosen("loss_rate", "scenarios", "age"))

    def chosen(self, *among: str) -> list[str]:
        """Names the flags of those settings that the user has given."""
        return [as_flag(key) for key in among if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        of_a_loss = self.chosen("stage", "repayment", "discount", "term", "amount")
        if of_a_loss and not self.loss_rate:
            raise ValueError(f"{of_a_loss[0]} goes with --loss-rate. Add it")
        if self.has_provision and not self.term:
            raise ValueError(
                "a provision needs the periods that each loan has left. Give --term, as a column "
                "or a number"
            )
        if self.repayment == "annuity" and not self.discount:
            raise ValueError("an annuity needs its rate for one period. Give --discount")
        return self


class Thresholds(Settings):
    """When a light turns. The first two are chances of a false alarm in a whole back-test."""

    red: Share = flag(0.05, Topic.OWN, "The chance of any false red light.", "SHARE")
    amber: Share = flag(0.1, Topic.OWN, "The chance of any false amber light.", "SHARE")
    """It is raised to `red`, if that is higher."""
    psi_red: float = flag(0.25, Topic.OWN, "The lowest PSI for a red light.", "PSI", ge=0)
    psi_amber: float = flag(0.1, Topic.OWN, "The lowest PSI for an amber light.", "PSI", ge=0)

    @model_validator(mode="after")
    def _amber_comes_first(self) -> Self:
        self.amber = max(self.amber, self.red)
        self.psi_amber = min(self.psi_amber, self.psi_red)
        return self


class BacktestSettings(Settings):
    """What is tested, and how. `data` holds only what the user has said."""

    data: Data = Field(default_factory=Data)
    thresholds: Thresholds = Field(default_factory=Thresholds)
    model: Text | None = flag(None, Topic.OWN, "Such as models:/NAME@champion.", "URI")
    pd: Text | None = flag(None, Topic.OWN, "A column of PDs, in place of a model.")
    percent: bool = flag(False, Topic.OWN, "That column holds percentages with no percent sign.")
    master_scale: MasterScale = flag(
        {},
        Topic.OWN,
        "That column's grades with their highest PDs, such as A=0.01,B=0.05,C=1 (ten grades).",
        "GRADE=PD",
    )
    """In Python, it is a dict."""
    cutoff: Share | None = flag(
        None, Topic.OWN, "The PD above which that column refuses (the riskiest tenth).", "PD"
    )
    correlation: float | None = flag(
        None,
        Topic.OWN,
        "The asset correlation, such as 0.12, or 0 for no cycle (learnt from the periods).",
        "SHARE",
        ge=0,
        lt=1,
    )
    two_sided: bool = flag(
        False, Topic.OWN, "Predictions that are too high can be red too, also in one grade."
    )
    tolerance: float = flag(
        TOLERANCE, Topic.OWN, "How far off the level may be, as a share of it.", "SHARE", ge=0, lt=1
    )

    def refuse_what_needs_pds(self, predicted: str) -> None:
        """Refuses the settings that suit PDs alone. `predicted` names what the model gives."""
        if self.correlation or self.data.protected:
            raise InputError(
                f"--protected and a --correlation above 0 are for PDs, and not for {predicted}. "
                "Remove them."
            )

    @model_validator(mode="after")
    def _one_source_of_pds(self) -> Self:
        if (self.model is None) == (self.pd is None):
            raise ValueError(
                "give either --model, such as models:/NAME@champion, or --pd with a column of PDs"
            )
        if self.model and (self.percent or self.master_scale or self.cutoff):
            raise ValueError(
                "a model brings its own PDs, master scale and cut-off. Remove --percent, "
                "--master-scale and --cutoff"
            )
        return self


_MOST_GRADES = 30
_POLICIES = ("long_run_rate", "scale", "master_scale", "floor", "margin", "confidence")


def _as_share(value: Any) -> Any:
    if value is None or value == "auto":
        return value
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = float("inf")
    if number >= 1:
        raise ValueError(f"it is a share under 1, so 2% is 0.02, but it is {value!r}")
    return number


AsShare = BeforeValidator(_as_share)


def _as_rate(value: Any) -> Any:
    rate = _as_share(value)
    if isinstance(rate, float) and not rate > 0:
        raise ValueError(f"it is a rate above 0, or auto, but it is {value!r}")
    return rate


class CalibrateSettings(Settings):
    """What the new version is to have. What is left out stays as in its parent."""

    model: Text = flag(..., Topic.OWN, "Such as models:/NAME@champion.", "URI")
    name: Text | None = flag(None, Topic.OWN, "The registered name (the model's own).", "NAME")
    data: Data = Field(default_factory=Data)
    long_run_rate: Annotated[Share | Literal["auto"] | None, BeforeValidator(_as_rate)] = flag(
        None, Topic.OWN, "The mean PD or loss rate, or auto for all periods' mean.", "SHARE|auto"
    )
    """`auto` gives [a long-run level](#a-long-run-level). Without this setting, the level is fitted
    to the file's outcomes."""
    scale: int | None = flag(
        None,
        Topic.OWN,
        "Build a scale of this many grades (the parent's bounds).",
        "N",
        ge=2,
        le=_MOST_GRADES,
    )
    master_scale: MasterScale = flag(
        {}, Topic.OWN, "Your own grades, such as A=0.01,B=0.05,C=1.", "GRADE=PD"
    )
    """In Python, it is a dict."""
    floor: Annotated[float | None, AsShare, Field(ge=0)] = flag(
        None, Topic.OWN, "The lowest PD or loss rate, such as 0.0003.", "SHARE"
    )
    """The level is set with the floor applied."""
    margin: float | None = flag(
        None,
        Topic.OWN,
        "Add this share to each grade's PD, as your own margin of conservatism.",
        "SHARE",
        ge=0,
    )
    confidence: Annotated[float | None, AsShare, Field(ge=0.5)] = flag(
        None,
        Topic.OWN,
        "Also add a margin for the error of the long-run rate, such as 0.9.",
        "SHARE",
    )
    correlation: Annotated[float, AsShare, Field(ge=0)] = flag(
        0, Topic.OWN, "The asset correlation, for the bounds of few defaults.", "SHARE"
    )
    confirm: bool = flag(
        False, Topic.OWN, "Set a policy, or give one up: a level, scale, floor or margin."
    )
    since: Text | None = flag(None, Topic.OWN, "Use only this period and later ones.", "PERIOD")
    """By default, only those from before the parent's own new level are left out."""

    def chosen(self, among: Iterable[str] = _POLICIES) -> list[str]:
        """Names the flags of those settings that the user has given."""
        return [as_flag(key) for key in among if key in self.model_fields_set]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scale and self.master_scale:
            raise ValueError("--scale builds a scale, and --master-scale gives one. Remove one")
        if (self.margin or 0) > 1:
            raise ValueError(f"--margin is a share, so 10% is 0.1, but it is {self.margin:g}")
        return self
