"""How a setting is declared, and the forms that its value may take.

Each setting is declared once, as a field of a block. That gives its key in a file and its keyword
in Python. `flag` makes it a flag too, and the field's docstring is its line in the manual.
"""

from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from credit_bench.config.objects import is_description
from credit_bench.config.sources import InMemory, is_path
from credit_bench.errors import suggest

EVERY_COLUMN = "*"


def _as_text(value: Any) -> Any:
    is_period = hasattr(value, "start_time")  # of pandas, which is slow to import
    if isinstance(value, Real | date) or is_period or hasattr(value, "__fspath__"):
        return str(value)
    return value


def as_list(value: Any) -> Any:
    """Returns any value as a list. None is an empty one, and a single value is one item."""
    if value is None:
        return []
    if isinstance(value, str | dict) or not hasattr(value, "__iter__"):
        return [value]
    return list(value)


def _as_codes(value: Any) -> Any:
    """Keeps one list of codes for all numeric columns under the name `*`."""
    if isinstance(value, dict):
        return value
    codes = as_list(value)
    return {EVERY_COLUMN: codes} if codes else {}


def _as_source(value: Any) -> Any:
    if value is None or isinstance(value, InMemory):
        return value
    return str(value) if is_path(value) else InMemory(value)


def _as_directions(value: Any) -> Any:
    """Reads items such as unemployment:up."""
    if isinstance(value, dict):
        return value
    directions = {}
    for item in value.split(",") if isinstance(value, str) else as_list(value):
        name, _, worse = str(item).rpartition(":")
        if not name.strip() or worse.strip().lower() not in ("up", "down"):
            raise ValueError(
                "each column needs the direction that is worse, as in unemployment:up or "
                f"house_prices:down, but it has '{item}'"
            )
        directions[name.strip()] = worse.strip().lower()
    return directions


def _a_sampler(value: Any) -> Any:
    own = ("undersample", "oversample", "smote", "robrose")
    if value in own or is_description({"class": value} if isinstance(value, str) else value):
        return value
    raise ValueError(
        f"sampling is one of {', '.join(own)}, a class such as imblearn.combine.SMOTEENN, "
        "or {class: ..., params: ...}"
    )


def _rising(edges: list[float]) -> list[float]:
    if not edges or any(low >= high for low, high in pairwise(edges)):
        raise ValueError("the edges must rise, such as 25, 40, 60")
    return edges


def _a_master_scale(scale: dict[str, float]) -> dict[str, float]:
    bounds = list(scale.values())
    if bounds and (bounds[-1] != 1 or any(low >= high for low, high in pairwise(bounds))):
        raise ValueError(
            "master_scale gives each grade's highest PD, rising to 1, such as {A: 0.01, B: 1}"
        )
    return scale


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(as_list)]
# A file's path, or in Python a table.
Source = Annotated[Any, BeforeValidator(_as_source), PlainSerializer(str, when_used="unless-none")]
Codes = Annotated[list[float], BeforeValidator(as_list)]
SpecialCodes = Annotated[dict[Text, Codes], BeforeValidator(_as_codes)]
Directions = Annotated[dict[Text, Literal["up", "down"]], BeforeValidator(_as_directions)]
Edges = Annotated[Codes, AfterValidator(_rising)]
Share = Annotated[float, Field(gt=0, lt=1)]
Encoder = Literal[
    "rank_gauss", "uniform", "copula", "logistic", "winsorise", "log", "woe", "standard", "none"
]
Sampling = Annotated[str | dict[str, Any], AfterValidator(_a_sampler)]
Method = Literal["bayes", "tpe", "random", "grid"]
MasterScale = Annotated[
    dict[Text, Annotated[float, Field(gt=0, le=1)]], AfterValidator(_a_master_scale)
]


class Settings(BaseModel):
    """A block of keys, where a misspelt one is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if values is None:
            return {}
        if not isinstance(values, dict):
            return values
        for key in values:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return values


class Topic(Enum):
    """A group of flags. A command takes whole groups, and `run --help` has a heading for each."""

    LABEL = auto()
    OUTCOME = auto()
    COLUMNS = auto()
    GROUPS = auto()
    TYPES = auto()
    READING = auto()
    BENCHMARK = auto()  # columns that only a benchmark has a use for
    MODELS = auto()
    OWN = auto()  # of the one command that these settings are for


@dataclass(frozen=True)
class Flag:
    """How the command line offers a setting."""

    topic: Topic
    help: str
    takes: str  # what the help calls its value


def flag(default: Any, topic: Topic, help: str, takes: str = "COLUMN", **limits: Any) -> Any:
    """Declares a setting that is also a flag."""
    field = Field(default, **limits)
    field.metadata.append(Flag(topic, help, takes))
    return field


def as_flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


class Declared(NamedTuple):
    """One setting of a block, or of one of the block's sections."""

    key: str
    section: str | None
    default: Any
    flag: Flag | None

    def is_about(self, *topics: object) -> bool:
        return self.flag is not None and self.flag.topic in topics

    @property
    def as_flag(self) -> str:
        return as_flag(self.key)


def declared(block: type[Settings]) -> list[Declared]:
    """Lists the settings of a block, with those of each section in the section's place."""
    found = []
    for key, field in block.model_fields.items():
        inner = field.annotation
        if isinstance(inner, type) and issubclass(inner, Settings):
            found += [each._replace(section=key) for each in declared(inner)]
        else:
            own_flag = next((each for each in field.metadata if isinstance(each, Flag)), None)
            found.append(Declared(key, None, field.default, own_flag))
    return found
