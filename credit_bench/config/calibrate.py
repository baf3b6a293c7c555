"""The settings of `calibrate`."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from credit_bench.config.fields import MasterScale, Settings, Share, Text
from credit_bench.config.settings import Data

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

    model: Text
    name: Text | None = None
    data: Data = Field(default_factory=Data)
    long_run_rate: Annotated[Share | Literal["auto"] | None, BeforeValidator(_as_rate)] = None
    scale: int | None = Field(None, ge=2, le=_MOST_GRADES)
    master_scale: MasterScale = {}
    floor: Annotated[float | None, AsShare, Field(ge=0)] = None
    margin: float | None = Field(None, ge=0)
    confidence: Annotated[float | None, AsShare, Field(ge=0.5)] = None
    correlation: Annotated[float, AsShare, Field(ge=0)] = 0
    confirm: bool = False
    since: Text | None = None

    def chosen(self, among: Iterable[str] = _POLICIES) -> list[str]:
        """The flags of those settings that the user has given."""
        return [f"--{key.replace('_', '-')}" for key in among if key in self.model_fields_set]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scale and self.master_scale:
            raise ValueError("--scale builds a scale, and --master-scale gives one. Remove one")
        if (self.margin or 0) > 1:
            raise ValueError(f"--margin is a share, so 10% is 0.1, but it is {self.margin:g}")
        return self
