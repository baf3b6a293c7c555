"""Reads the folder of a logged model of any format. It needs no MLflow."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from credit_bench.config.kinds import part_of
from credit_bench.errors import InputError, check_format
from credit_bench.learners.member import Member
from credit_bench.models.protocols import Pointed
from credit_bench.scoring.development import Norm, Ranking
from credit_bench.scoring.scorer import KNOWN_ROWS, Description, Part, StoredModel

FOLDER = "credit_bench"  # inside the model's data
# A stored model names the module of each class that it holds. To move such a class, add it here.
MOVED_CLASSES = {
    "credit_bench.catalog.boosters.CatBoost": "credit_bench.learners.catboost",
    "credit_bench.catalog.boosters.LightGBM": "credit_bench.learners.lightgbm",
    "credit_bench.catalog.boosters.XGBoost": "credit_bench.learners.xgboost",
    "credit_bench.catalog.fitting.Member": "credit_bench.learners.member",
    "credit_bench.features.categories.Lookup": "credit_bench.features.encoders",
    "credit_bench.features.preparation.Recipe": "credit_bench.features.recipe",
    "credit_bench.learners.regression.RateMember": "credit_bench.learners.fitting",
    "credit_bench.models._splines.Spline": "credit_bench.models._bgeva",
}
OLD_LEVEL = (
    "An earlier version fitted this model out of time, so the level of its PDs and its cut-off may "
    "be off. Set the level with `credit-bench calibrate --data FILE`, or run its benchmark again."
)


def read_logged(folder: Path, uri: str) -> StoredModel:
    """Reads the folder that MLflow has logged. `uri` names it in a message."""
    if not (folder / "MLmodel").exists():  # MLflow puts some sources one folder deeper
        folder = next(folder.glob("*/MLmodel"), folder / "MLmodel").parent
    if not (folder / "data" / FOLDER / "model.json").is_file():
        raise InputError(
            f"'{uri}' is not a model that credit-bench logged. Give one that `run` or "
            "`promote` named."
        )
    model = read_model(folder / "data" / FOLDER)
    with suppress(OSError):
        model.run_id = yaml.safe_load((folder / "MLmodel").read_bytes()).get("run_id")
    return model


def read_model(folder: Path) -> StoredModel:
    """Reads our own files of a model, and brings an earlier format up to date."""
    values = json.loads((folder / "model.json").read_text("utf-8"))
    check_format(values.get("format"), "The model")
    part_of(values["policy"]["kind"], "policy")  # pydantic would hide the error for an unknown one
    description = Description.model_validate(values)
    if description.format < 4:
        _keep_unpooled_ranking(description, values)
    parts = enumerate(description.parts)
    files = [(folder / f"part-{k}.{part.stored_as}").read_bytes() for k, part in parts]
    model = StoredModel(description, files, unpack=_moved_members)
    if (folder / KNOWN_ROWS).is_file():
        model.known_rows = (folder / KNOWN_ROWS).read_bytes()
    if description.members_format == 1:
        _infer_blanks(description)
        model.unpack = _members_of_format_1
    return model


def _keep_unpooled_ranking(description: Description, values: dict[str, Any]) -> None:
    """Keeps a ranking of up to format 3 as a reference, unless it pooled several periods."""
    development = description.development
    if development is None or "time" in development.settings:
        return
    found = values["development"].get("discrimination", {})
    ranking = Ranking(value=found.get("auc"), error=found.get("error"), firms=found.get("firms", 0))
    if firms := (figures := values["development"].get("figures", {})).get("firms"):
        ranking = Ranking(value=figures["spearman"], error=firms**-0.5, firms=firms)
    development.norm = Norm(ranking=ranking, grade_auc=found.get("grade_auc"))


class BenchmarkBehind(NamedTuple):
    """What only the store knows of an earlier model's benchmark."""

    scheme: str | None = None
    void: str | None = None


def add_caveats(model: StoredModel, ask_store: Callable[[str], BenchmarkBehind]) -> None:
    """Adds to a model of an earlier format what today's would say of itself.

    `ask_store` takes the id of the model's run.
    """
    description = model.description
    if description.format > 3 or not model.run_id:
        return
    known = ask_store(model.run_id)
    description.void = known.void
    is_early = description.format < 3 and description.policy.kind == "defaults"
    if is_early and known.scheme == "out_of_time":
        description.caveats = [*description.caveats, OLD_LEVEL]
        if description.format == 1:  # it is of the folds' PDs, whose level the model does not have
            description.risk_histogram = None


def _infer_blanks(description: Description) -> None:
    """Works out from the histograms whether training had blanks, which format 1 did not store."""
    schema = description.columns
    histograms = zip(schema.names, description.histograms, strict=False)
    blanks = {name: histogram.counts[-1] > 0 for name, histogram in histograms}
    for variable in [*schema.inputs, *schema.variables]:
        if variable.had_blanks is None:
            variable.had_blanks = blanks.get(variable.name)


def _moved_members(part: Part, content: bytes) -> list[Member]:
    return part.members(content, MOVED_CLASSES)


def _members_of_format_1(part: Part, content: bytes) -> list[Member]:
    """Loads members whose scorecards have fractions of points, and take a new level for a blank."""
    members = _moved_members(part, content)
    for member in members:
        scorecard = member.estimator
        if isinstance(scorecard, Pointed) and not hasattr(scorecard, "left_out_"):
            earlier: dict[str, object] = {"left_out_": {}, "_forced_in": [], "_calibration": None}
            earlier |= {"_is_whole": False, "_other_rank": float("nan")}
            vars(scorecard).update(vars(type(scorecard)()) | earlier | vars(scorecard))
    return members
