"""The settings of a back-test. docs/backtest.md describes each."""

from typing import Self

from pydantic import Field, model_validator

from credit_bench.config.fields import MasterScale, Settings, Share, Text
from credit_bench.config.settings import Data, Reading
from credit_bench.errors import InputError

TOLERANCE = 0.1  # how far off a level may be, as a share of it
# The keys of an experiment's data section that a back-test takes too.
DATA_KEYS = {
    *Reading.model_fields,
    *("target", "positive", "negative", "group", "time", "event", "horizon"),
    *("exit", "weight", "protected", "bands", "period", "outcomes_until"),
}


class Thresholds(Settings):
    """When a light turns. The first two are chances of a false alarm in a whole back-test."""

    red: Share = 0.05
    amber: Share = 0.1
    psi_red: float = Field(0.25, ge=0)
    psi_amber: float = Field(0.1, ge=0)

    @model_validator(mode="after")
    def _amber_comes_first(self) -> Self:
        self.amber = max(self.amber, self.red)
        self.psi_amber = min(self.psi_amber, self.psi_red)
        return self


class BacktestSettings(Settings):
    """What is tested, and how. `data` holds only what the user has said."""

    data: Data = Field(default_factory=Data)
    thresholds: Thresholds = Field(default_factory=Thresholds)
    model: Text | None = None
    pd: Text | None = None
    percent: bool = False
    master_scale: MasterScale = {}
    cutoff: Share | None = None
    correlation: float | None = Field(None, ge=0, lt=1)
    two_sided: bool = False
    tolerance: float = Field(TOLERANCE, ge=0, lt=1)

    def refuse_what_needs_pds(self, predicted: str) -> None:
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
