"""Holds a benchmark's evidence, which training fills, tracking stores and the report reads."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.periods import Calendar
from credit_bench.errors import FORMAT, InputError, suggest
from credit_bench.judging.outcome import Outcome, outcome_for
from credit_bench.judging.predictions import all_joined, joined
from credit_bench.judging.scores import ModelScores
from credit_bench.judging.splits import charted_rows
from credit_bench.judging.yardstick import Yardstick
from credit_bench.records import Details, Facts, Figures, Line, Standings, Status, plain
from credit_bench.scoring.scorer import StoredModel

INCUMBENT = "incumbent"
_GRAVE = ("leak", "constant_label", "near_twins", "overlap")
_PRINTED_FACTS = ("rows", "defaults", "firms", "features", "classes", "audit")


@dataclass
class Result:
    """Holds one model's work in a benchmark."""

    name: str
    status: Status = "finished"
    reason: str | None = None
    seconds: float = 0.0
    details: Details = field(default_factory=Details)
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    scores: ModelScores | None = None  # they are read back only to decide anew
    model: StoredModel | None = None
    run_id: str | None = None

    @property
    def complexity(self) -> tuple[float, bool]:
        """Orders models from the simplest. Sampling makes a model a little more complex."""
        card = self.details.card
        return card.get("complexity", 0), bool(card.get("sampling"))


class Version(NamedTuple):
    """Describes a form of a benchmark's model that a report is about."""

    name: str  # such as "version 2 of firms"
    is_refitted: bool
    floor: float = 0.0  # its lowest prediction
    # The model's figures in the benchmark, if the version has replaced them with another level's.
    figures_before: Figures | None = None


@dataclass
class Benchmark:
    """Holds one run: its settings, its data's facts, each model's result, and the standings."""

    run_id: str
    experiment: Experiment
    facts: Facts
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    results: dict[str, Result] = field(default_factory=dict)
    standings: Standings = field(default_factory=Standings)
    explanations: dict[str, Any] = field(default_factory=dict)
    # Out of time, the rows before the first fold, which maps and cut-offs learn from.
    untested: pd.DataFrame = field(default_factory=pd.DataFrame)
    format: int = FORMAT  # that it was stored in
    chosen: str | None = None  # the model that the user has asked about
    version: Version | None = None  # of that model, if the user has asked about one

    @property
    def subject(self) -> str:
        """Names the model that pages are about, and that commands take when none is named.

        It is the recommended one. A void run recommends none, and is about its leader.
        """
        return self.chosen or self.standings.recommended or self.leader

    @property
    def leader(self) -> str:
        return min(self.ranked, key=lambda line: line.rank or 0).model

    @property
    def baseline(self) -> str:
        """Names the model that leads are measured from: the user's, the incumbent or the first."""
        if self.experiment.money.baseline:
            return self.experiment.money.baseline
        return INCUMBENT if INCUMBENT in self.results else next(iter(self.results))

    @cached_property
    def outcome(self) -> Outcome:
        outcome = outcome_for(self.experiment, self.facts.classes)
        outcome.pools_folds |= not self.facts.within_folds
        return outcome

    @property
    def ranked(self) -> list[Line]:
        return [line for line in self.standings.leaderboard if line.status == "finished"]

    @property
    def warnings(self) -> list[str]:
        return self.facts.messages("warning") + self.model_warnings

    @property
    def model_warnings(self) -> list[str]:
        """Lists the warnings that are known only once the models are fitted."""
        return [*filter(None, [self.standings.void]), *self.standings.warnings]

    @property
    def grave_warnings(self) -> list[str]:
        """Lists why it is void, and what an earlier version only warned of but we would now ask."""
        found = [finding.message for finding in self.facts.audit if finding.kind in _GRAVE]
        return [*found, *filter(None, [self.standings.void])]

    @property
    def calendar(self) -> Calendar | None:
        """Gives its periods' calendar, or None without a time column or if none was stored."""
        if self.facts.calendar is None:
            return None
        return Calendar.model_validate(self.facts.calendar)

    @property
    def yardstick(self) -> Yardstick:
        return self.outcome.yardstick(self.experiment.data, self.calendar)

    def table(self, name: str) -> pd.DataFrame:
        """Gives a model's predictions, joined to the rows' roles."""
        return joined(self.results[name].predictions, self.rows)

    def judged(self, name: str) -> tuple[pd.DataFrame, str]:
        """Gives the predictions that a model's charts rest on, and says which those are."""
        return charted_rows(self.table(name))

    def finished_tables(self) -> dict[str, pd.DataFrame]:
        names = [name for name, result in self.results.items() if result.status == "finished"]
        return self.tables(names)

    def tables(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Gives what `table` gives for several models, which share one copy of the roles."""
        tables = all_joined([self.results[name].predictions for name in names], self.rows)
        return dict(zip(names, tables, strict=True))

    def line_of(self, name: str | None) -> Line:
        """Finds the line of a model that was stored: the named one, or else the subject."""
        name = name or self._stored_subject()
        lines = {line.model: line for line in self.standings.leaderboard}
        if name not in lines:
            raise InputError(f"The benchmark has no model '{name}'. {suggest(name, lines)}")
        line = lines[name]
        if name == INCUMBENT or line.status != "finished":
            state = "is a column of PDs" if name == INCUMBENT else f"is marked as {line.status}"
            raise InputError(f"'{name}' {state}, so there is no model to use. Choose another.")
        return line

    @property
    def stored_models(self) -> list[str]:
        """Lists the models that can score, with the subject first and the others in rank order."""
        names = [line.model for line in self.ranked if line.model != INCUMBENT]
        return sorted(names, key=lambda name: name != self.subject)

    def _stored_subject(self) -> str:
        if not self.stored_models:
            raise InputError(
                "No model finished in this benchmark. Run it again, or name another run."
            )
        first = self.stored_models[0]
        if self.standings.recommended == INCUMBENT:
            raise InputError(
                "The benchmark recommends keeping your incumbent, which is a column of PDs and no "
                f"stored model. To use a new model all the same, name it, as in --model {first}."
            )
        return first

    def document(self) -> dict[str, Any]:
        """Gives what --json prints."""
        document: dict[str, Any] = {"run_id": self.run_id, "name": self.experiment.name}
        for key in _PRINTED_FACTS:
            document[key] = getattr(self.facts, key)
        document |= plain(self.standings)
        document["warnings"] = self.warnings
        document["recommended"] = self.standings.recommended
        document["fairness"] = self.standings.fairness
        if self.facts.population:
            document["population"] = self.facts.population
        for key in ("void", "opening"):  # new keys come last
            document.pop(key, None)
            document[key] = getattr(self.standings, key)
        return plain(document)
