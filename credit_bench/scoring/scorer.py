"""Stores and loads a finished model, which `score`, the served model and explanations all use."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, BeforeValidator, SerializeAsAny

from credit_bench.config.kinds import part_of
from credit_bench.data.conformer import ModelInputs
from credit_bench.data.schema import Schema
from credit_bench.errors import FORMAT, ModelRefusedError, listing
from credit_bench.features.recipe import Recipe
from credit_bench.learners.member import Member, mean_output
from credit_bench.learners.storage import install_sources, load_members, require_permission
from credit_bench.scoring.development import Development
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.policy import Calibration, Policy

KNOWN_ROWS = "known_rows.parquet"
MOST_PREDICTIONS = 3_000_000  # that are made at once, where a curve takes two for each step
_SAME_ANSWER = 1e-5  # machines differ by less, also in single precision


class Part(BaseModel):
    """Describes one card's members. Only a blend has several, each with its weight and map."""

    name: str
    stored_as: str
    modules: list[str]  # the packages that its estimators come from
    sources: dict[str, str] = {}
    weight: float = 1.0
    calibration: Calibration = Calibration()
    has_sql: bool = False  # as far as it was known when it was stored
    answers: list[list[float]] = []  # its output for the first made-up rows, when it was stored

    def members(self, content: bytes, moved_classes: Mapping[str, str] = {}) -> list[Member]:
        """Loads the fitted members from this part's file."""
        install_sources(self.sources)
        return load_members(self.stored_as, content, [*self.modules, *self.sources], moved_classes)


Unpack = Callable[[Part, bytes], list[Member]]


def _of_its_kind(policy: Any) -> Any:
    if isinstance(policy, dict):
        return part_of(policy["kind"], "policy").POLICY.model_validate(policy)
    return policy


class PeriodMeans(NamedTuple):
    """Holds one period's mean prediction and mean outcome, and its weight in the long run."""

    predicted: float
    observed: float
    weight: float


class LongRun(BaseModel):
    """Holds a level that is meant to last over a whole cycle."""

    rate: float
    periods: dict[str, PeriodMeans] = {}  # that it was set on


class Lineage(BaseModel):
    """Says where a model comes from that no benchmark has stored as it is."""

    change: Literal["calibrated", "refitted"]
    parent: str  # its address
    parent_run_id: str | None
    members_format: int  # that its fitted estimators were stored in
    margins: dict[str, float] = {}  # of conservatism, each as a share of a grade's PD
    confidence: float | None = None  # of the margin for the long-run rate's error
    long_run: LongRun | None = None
    has_own_scale: bool = False  # whether `calibrate` has built it, or was given it


class Description(BaseModel):
    """Holds all of a stored model but its fitted estimators. It is the content of model.json."""

    format: int = FORMAT
    name: str
    columns: Schema
    policy: Annotated[SerializeAsAny[Policy], BeforeValidator(_of_its_kind)]
    parts: list[Part]
    histograms: list[Histogram] = []  # of each variable on the development rows
    # Of the fold models' output, on rows that they had not seen.
    risk_histogram: Histogram | None = None
    # Of the final model's output, on its training rows.
    in_sample_histogram: Histogram | None = None
    background: list[list[float | None]] = []  # made-up rows that Shapley values are measured from
    has_points: bool = False  # whether it is a scorecard of whole points
    development: Development | None = None
    caveats: list[str] = []  # what its user should be warned of
    lineage: Lineage | None = None
    void: str | None = None  # why its benchmark is void

    def write(self, folder: Path) -> None:
        (folder / "model.json").write_text(self.model_dump_json(), "utf-8")

    @property
    def members_format(self) -> int:
        return self.lineage.members_format if self.lineage else self.format

    @property
    def output_histograms(self) -> list[Histogram]:
        """Gives the two references of the output, which has drifted only if it is far from both.

        A tree's few values differ from those of its fold models, and a forest scores its training
        rows unlike new ones.
        """
        return [each for each in (self.risk_histogram, self.in_sample_histogram) if each]


@dataclass
class StoredModel:
    """Holds model.json, and one file per part."""

    description: Description
    files: list[bytes]
    run_id: str | None = None  # of the run that logged it, where that is known
    known_rows: bytes | None = None  # the hashes of its benchmark's rows, as Parquet
    unpack: Unpack = field(default=Part.members)  # an earlier format has its own

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.description.write(folder)
        for number, part in enumerate(self.description.parts):
            (folder / f"part-{number}.{part.stored_as}").write_bytes(self.files[number])
        if self.known_rows:
            # Ids can be guessed from their hashes, and a model's folder goes wherever it is used.
            known = pd.read_parquet(io.BytesIO(self.known_rows))
            known.drop(columns="firm", errors="ignore").to_parquet(folder / KNOWN_ROWS, index=False)


class Scorer:
    """Loads a stored model, and scores rows of numbers.

    It refuses a model that may not be loaded here, or whose answers have changed. `is_trusted`
    skips both checks, for a model that has just been fitted or has passed them already.
    """

    def __init__(self, stored: StoredModel, is_trusted: bool = False) -> None:
        if not is_trusted:
            require_permission(part.stored_as for part in stored.description.parts)
        self.description = stored.description
        self.schema = stored.description.columns
        self.policy = stored.description.policy
        self.inputs = ModelInputs(self.schema)
        self.parts: list[tuple[Part, list[Any]]] = [
            (part, stored.unpack(part, content))
            for part, content in zip(stored.description.parts, stored.files, strict=True)
        ]
        _, members = self.parts[0]
        self.recipe: Recipe = members[0].preparation.recipe  # all members share it
        if not is_trusted:
            self._require_the_same_answers()

    @cached_property
    def warnings(self) -> list[str]:
        """Lists what its user should know before relying on it."""
        warnings = list(self.description.caveats)
        if self.description.void:
            warnings.append(
                "This model's benchmark is void, so do not rely on its answers. "
                f"{self.description.void}"
            )
        return warnings

    def _require_the_same_answers(self) -> None:
        changed = [part.name for part, members in self.parts if self._has_changed(part, members)]
        if changed:
            raise ModelRefusedError(
                f"The model was not loaded, because its stored answers have changed here "
                f"({listing(changed)}). A library is probably of another version. Install those in "
                "the model's requirements.txt, or run its benchmark again."
            )

    def _has_changed(self, part: Part, members: list[Any]) -> bool:
        if not part.answers:
            return False
        rows = np.array(self.description.background[: len(part.answers)], float)
        answers = mean_output(members, self.recipe.restored(rows))
        return not np.allclose(answers, part.answers, rtol=0, atol=_SAME_ANSWER)

    def part_score(self, members: list[Any], x: np.ndarray) -> np.ndarray:
        if not len(x):  # not every library takes no rows
            return self.part_score(members, np.full((1, x.shape[1]), np.nan))[:0]
        return self.policy.score_of(mean_output(members, x))

    def score(self, x: np.ndarray) -> np.ndarray:
        shares = [
            part.weight * part.calibration(self.part_score(members, x))
            for part, members in self.parts
        ]
        return np.sum(shares, axis=0)

    def risk(self, x: np.ndarray) -> np.ndarray:
        return self.policy.risk(self.score(x))

    @property
    def used_variables(self) -> list[int]:
        """Gives the positions of the variables that any member reads."""
        used = {j for _, members in self.parts for each in members for j in each.preparation.steps}
        if self.recipe.size is not None:
            used.add(self.recipe.size)
        return sorted(used)

    @property
    def scorecard(self) -> Member | None:
        """Gives the one member of a model that has points, and None for other models."""
        _, members = self.parts[0]
        return members[0] if self.description.has_points else None

    def points(self, x: np.ndarray) -> np.ndarray | None:
        scorecard = self.scorecard
        if scorecard is None:
            return None
        if not len(x):
            return np.empty(0, int)
        return scorecard.estimator.points(scorecard.preparation.transform(x)).astype(int)
