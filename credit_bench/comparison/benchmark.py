"""A benchmark's evidence, as plain data. The engine fills it, tracking stores it, and the report reads it."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.periods import Calendar
from credit_bench.errors import InputError, suggest
from credit_bench.scoring.scorer import StoredModel
from credit_bench.validation.outcomes import Outcome, outcome_for
from credit_bench.validation.predictions import joined
from credit_bench.validation.scores import ModelScores

INCUMBENT = "incumbent"
_GRAVE = ("leak", "constant_label", "near_twins", "overlap")


@dataclass
class Result:
    """One model's work. `details` has its card, params, trials, curve, table, checks, fold metrics and warnings."""

    name: str
    status: str = "finished"
    reason: str | None = None
    seconds: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    scores: ModelScores | None = None  # absent from runs of version 0.1.0
    model: StoredModel | None = None
    run_id: str | None = None


@dataclass
class Benchmark:
    run_id: str
    experiment: Experiment
    facts: dict[str, Any]  # about the data: counts, features, classes, hash, audit and stability
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    results: dict[str, Result] = field(default_factory=dict)
    standings: dict[str, Any] = field(default_factory=dict)
    explanations: dict[str, Any] = field(default_factory=dict)
    lead_in: pd.DataFrame = field(default_factory=pd.DataFrame)  # out of time, the slots before the first fold

    @cached_property
    def outcome(self) -> Outcome:
        outcome = outcome_for(self.experiment, self.facts["classes"])
        if self.has_pooled_figures:
            outcome.pools_folds = True
        return outcome

    @property
    def has_pooled_figures(self) -> bool:
        """Version 0.1.0 pooled the folds. Its runs keep their figures, also when they are ranked anew."""
        return not self.facts.get("within_folds", False)

    @property
    def ranked(self) -> list[dict[str, Any]]:
        return [line for line in self.standings["leaderboard"] if line["status"] == "finished"]

    @property
    def warnings(self) -> list[str]:
        audit = [item["message"] for item in self.facts["audit"] if item["level"] == "warning"]
        return audit + self.standings.get("warnings", [])

    @property
    def grave_warnings(self) -> list[str]:
        """Those that could void the whole leaderboard, and so are worth repeating."""
        return [item["message"] for item in self.facts["audit"] if item["kind"] in _GRAVE]

    @property
    def calendar(self) -> Calendar | None:
        """None without a time column, and for runs of version 0.1.0."""
        stored = self.facts.get("calendar")
        return Calendar.model_validate(stored) if stored else None

    def table(self, name: str) -> pd.DataFrame:
        return joined(self.results[name].predictions, self.rows)

    def line_of(self, name: str | None) -> dict[str, Any]:
        """The leaderboard's line for a model that was stored: the named one, or the best."""
        lines = {line["model"]: line for line in self.standings["leaderboard"]}
        name = name or next((line["model"] for line in self.ranked if line["model"] != INCUMBENT), None)
        if name is None:
            raise InputError("No model finished in this benchmark. Run it again, or name another run.")
        if name not in lines:
            raise InputError(f"The benchmark has no model '{name}'. {suggest(name, lines)}")
        if name == INCUMBENT or lines[name]["status"] != "finished":
            state = "is a column of PDs" if name == INCUMBENT else f"is marked as {lines[name]['status']}"
            raise InputError(f"'{name}' {state}, so there is no model to use. Choose another.")
        return lines[name]

    def document(self) -> dict[str, Any]:
        """What --json prints."""
        facts = {key: self.facts[key] for key in ("rows", "defaults", "firms", "features", "classes", "audit")}
        document = {"run_id": self.run_id, "name": self.experiment.name, **facts, **self.standings}
        document["warnings"] = self.warnings
        document["recommended"] = document.pop("recommended", None)  # version 0.1.0 recommended none
        return plain(document)


def plain(value: Any) -> Any:
    """JSON's own types, with null for a figure that is not available."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False, default=str)
