"""Settles everything that comes before the first fit. All bad input is refused here."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credit_bench import __version__
from credit_bench.config.settings import Experiment
from credit_bench.data.dataset import Dataset, open_table, refuse_counted_rows
from credit_bench.data.findings import Findings
from credit_bench.data.protected import edges_in
from credit_bench.data.roles import class_weights
from credit_bench.errors import FORMAT, listing
from credit_bench.features.constraints import checked_bins, constrain_ratios, left_out_by
from credit_bench.features.recipe import Recipe, make_recipe
from credit_bench.files.layout import resolve
from credit_bench.judging.outcome import Outcome, outcome_for
from credit_bench.judging.schemes import make_plan, take_sample
from credit_bench.judging.scores import Step, cross_fitting, rows_tested_by, scored_rows
from credit_bench.judging.seen import hashes_of
from credit_bench.judging.splits import FINAL, Plan
from credit_bench.learners.cards import OWN_MODULES, code_hashes
from credit_bench.learners.entries import Entry, choose_entries
from credit_bench.learners.storage import requirements
from credit_bench.learners.thinning import kept_share
from credit_bench.metrics.weighting import Weights, mean, of_rows
from credit_bench.records import Facts, VariableFacts, digest
from credit_bench.scoring.drift import Histogram
from credit_bench.scoring.shapley import background_of
from credit_bench.training.inputs import TaskInputs

_ROWS_PER_SECOND = 50  # of the budget; with more, boosters at their usual pace crowd out the rest
_QUICKER = 2.5  # times the card's learning rate
_DRAWN_ROWS_PER_SECOND = 150_000  # of the budget
_FEWEST_DRAWS = 200
_BACKGROUND_ROWS = 20_000  # enough for 32 quantiles
_CELLS_OF_ANY_FIT = 25_000  # what a fit costs however few its rows are
_SMALL_JOB = 20_000_000  # cells times fits times the cards' cost; a few seconds of work
_PLACES = {"path", "performance"}  # of the data, whose content has a hash of its own
_SCREENED = (
    "In each fold, the models get only the columns that show a link to the target on their own. "
    "To give them all columns, set features.screen to false."
)


@dataclass
class Setup:
    """A benchmark's settings, data, models and splits."""

    experiment: Experiment
    outcome: Outcome
    entries: list[Entry]
    dataset: Dataset
    recipe: Recipe
    plan: Plan

    @classmethod
    def of(cls, experiment: Experiment, frame: Any = None) -> "Setup":
        """Reads and checks the data, which is `frame` if one is given, and plans the splits."""
        outcome = outcome_for(experiment)
        entries, notices = choose_entries(experiment, outcome.card_key)
        for entry in entries:
            entry.thin = entry.thin and outcome.is_plain_flag
        dataset = outcome.dataset(open_table(experiment.data, frame))
        dataset.findings.require_answers()
        refuse_counted_rows(dataset, outcome.bands(dataset.y))
        for notice in notices:
            dataset.findings.warn("models", notice)
        _economise(experiment, entries, len(dataset.y), dataset.findings)
        recipe = make_recipe(dataset.schema, experiment.features)
        if recipe.screens:
            dataset.findings.note("screen", _SCREENED)
        plan = _plan_of(experiment, outcome, dataset)
        _note_thinning(entries, plan, dataset.y, dataset.findings)
        if population_rate := experiment.validation.population_rate:
            train = plan.splits[FINAL].train
            sample_rate = mean(dataset.y[train], of_rows(dataset.weights, train))
            of_class = class_weights(dataset.y, sample_rate, population_rate)
            dataset.rows["weight"] = dataset.rows.get("weight", 1.0) * of_class
        constrain_ratios(recipe, dataset, plan.splits[FINAL].train)
        groups = variable_groups(experiment, dataset.schema.names)
        own_bins = checked_bins(experiment.features, dataset.schema, recipe, dataset.findings)
        for entry in entries:
            if entry.own_bins:
                entry.own_bins = own_bins
            entry.left_out = left_out_by(entry.drop, groups, dataset.schema, recipe)
        return cls(experiment, outcome, entries, dataset, recipe, plan)

    @property
    def is_small(self) -> bool:
        """Tells whether the job would be done before further workers have loaded their libraries.

        A budget and a user's own code need workers, since only those can be ended or may crash.
        """
        tuning = self.experiment.tuning
        if tuning.budget or not all(entry.is_own_code for entry in self.entries):
            return False
        trials = max(tuning.usual_trials, 1)
        cost = sum(entry.cost * (trials if entry.search else 1) for entry in self.entries)
        fits = len(self.plan.outer) + sum(map(len, self.plan.inner.values()))
        cells = self.dataset.x.size * self.outcome.steps_per_row
        return cost * fits * (cells + _CELLS_OF_ANY_FIT) < _SMALL_JOB

    def inputs(self) -> TaskInputs:
        y = self.dataset.y.copy()
        y[self.plan.splits[FINAL].test] = -1  # no worker learns the holdout's labels
        cuts_windows = self.outcome.cuts_windows
        return TaskInputs(
            x=self.dataset.x,
            y=y,
            firm=self.dataset.firm,
            amount=self.dataset.rows["amount"].to_numpy(),
            splits=self.plan.splits,
            recipe=self.recipe,
            objective=self.outcome.objective(),
            seed=self.experiment.seed,
            weights=self._weights_for_workers(),
            period=self.dataset.rows["period_number"].to_numpy() if cuts_windows else None,
            seen_for=self.outcome.seen_for if cuts_windows and self.plan.walks_forward else None,
        )

    def _weights_for_workers(self) -> Weights:
        """Returns the weights without those of the holdout, which could give its labels away."""
        if self.dataset.weights is None:
            return None
        weights = self.dataset.weights.copy()
        weights[self.plan.splits[FINAL].test] = np.nan
        return weights

    def tested_by(self, splits: list[str]) -> pd.DataFrame:
        return rows_tested_by(self.dataset.rows, self.plan, splits)

    def steps_of(self, splits: list[str]) -> list[Step]:
        return cross_fitting(self.tested_by(splits), self.experiment)

    @cached_property
    def scored(self) -> pd.DataFrame:
        return scored_rows(self.dataset.rows, self.plan)

    @cached_property
    def steps(self) -> int:
        """Counts the maps and cut-offs that a model gets: one per fold, and the final one."""
        return len(cross_fitting(self.scored, self.experiment))

    @cached_property
    def histograms(self) -> list[Histogram]:
        train = self.plan.splits[FINAL].train
        variables = self.dataset.schema.variables
        weights = of_rows(self.dataset.weights, train)
        return [
            Histogram.of(column[train], variable, weights, self.dataset.firm[train])
            for column, variable in zip(self.dataset.x.T, variables, strict=True)
        ]

    @cached_property
    def background(self) -> list[list[float | None]]:
        train = self.plan.splits[FINAL].train
        sample = train[:: len(train) // _BACKGROUND_ROWS + 1]
        return background_of(
            self.recipe.divided(self.dataset.x[sample]), of_rows(self.dataset.weights, sample)
        )

    @cached_property
    def _entries_with_code(self) -> dict[str, str]:
        """Gives for each entry a text that changes with the installed code that it runs."""
        libraries = requirements(OWN_MODULES - {"blend"})
        return {
            entry.name: repr([entry, libraries, code_hashes(entry.installed_modules)])
            for entry in self.entries
        }

    @property
    def fingerprint(self) -> str:
        """Returns a hash that is equal for benchmarks with the same results, wherever they run."""
        settings = self.experiment.model_dump(
            exclude={"jobs": True, "scheduler": True, "registry": True, "data": _PLACES}
        )
        return self._digest(settings, list(self._entries_with_code.values()))

    def fingerprint_of(self, entry: Entry) -> str:
        """Returns a hash that is equal for entries with the same result, whoever else competes."""
        if entry.is_blend or self.experiment.tuning.budget:  # then the others do matter
            return digest(self.fingerprint + entry.name)
        others = {"name", "models", "report", "jobs", "scheduler", "registry"}
        settings = self.experiment.model_dump(
            exclude={**dict.fromkeys(others, True), "data": _PLACES, "money": {"baseline"}}
        )
        return self._digest(settings, [self._entries_with_code[entry.name]])

    def _digest(self, settings: dict[str, Any], entries: list[str]) -> str:
        return digest(json.dumps([__version__, FORMAT, self.dataset.sha256, settings, entries]))

    def rows(self) -> pd.DataFrame:
        """Returns each row's fold and roles. Firms are numbers here, and no feature is stored."""
        unstored = ["marked", "named_firm", "incumbent", "stratum"]
        roles = self.dataset.rows.drop(columns=unstored, errors="ignore")
        return roles.assign(**self.plan.fold_columns(len(roles)))

    @cached_property
    def hashes(self) -> pd.DataFrame:
        return hashes_of(self.dataset, self.plan.splits[FINAL])

    def trained_on(self) -> pd.DataFrame:
        """Returns the hashes of the development rows."""
        return self.hashes.query("not is_holdout").drop(columns=["row", "is_holdout"])

    @cached_property
    def known_rows(self) -> bytes:
        return self.hashes.to_parquet(index=False)

    @cached_property
    def facts(self) -> Facts:
        dataset = self.dataset
        folds = [self.plan.splits[key] for key in self.plan.outer]
        tested = sum(len(fold.test) for fold in folds)
        trained = sum(len(fold.train) for fold in folds)
        facts = Facts(
            rows=len(dataset.rows),
            defaults=self.outcome.count_defaults(dataset.y),
            firms=int(dataset.firm.max() + 1),
            features=dataset.schema.names,
            variables=[self._variable_facts(position) for position in range(dataset.x.shape[1])],
            classes=dataset.classes,
            roles=dataset.roles,
            audit=dataset.findings.items,
            data_sha256=dataset.sha256,
            test_to_train=tested / trained,
            version=__version__,
            within_folds=True,
            calendar=dataset.calendar.model_dump() if dataset.calendar else None,
            target_values=dataset.target_values,
            in_percent=dataset.in_percent,
            other_labels=dataset.other_labels,
            workout_periods=dataset.workout_periods,
            term_form=dataset.term_form,
        )
        for name, groups in dataset.groups.items():
            if edges := edges_in(groups.categories):
                facts.bands = facts.bands | {name: edges}
        if dataset.weights is not None:
            facts.population = self.outcome.population(dataset.y, dataset.weights)
        return facts

    def _variable_facts(self, position: int) -> VariableFacts:
        variable = self.dataset.schema.variables[position]
        values = self.dataset.x[:, position]
        histogram = self.histograms[position]
        held = self.plan.splits[FINAL].test
        counts = histogram.count(values[held], of_rows(self.dataset.weights, held))
        return VariableFacts(
            name=variable.name,
            label=variable.label,
            levels=len(variable.levels) if variable.levels else None,
            missing=mean(np.isnan(values), self.dataset.weights),
            psi=histogram.psi(counts),
            is_scaled=position in self.recipe.scaled,
        )


def _plan_of(experiment: Experiment, outcome: Outcome, dataset: Dataset) -> Plan:
    """Plans the splits. Out of time, it also cuts development labels where the holdout begins."""
    y = dataset.y
    if experiment.validation.scheme == "out_of_time":  # no later period shapes the folds
        y = outcome.seen_for(y, np.array(1))
    banded = dataset.rows.assign(band=outcome.bands(y))
    plan = make_plan(banded, outcome.band_names, experiment, dataset.findings, outcome.cuts_windows)
    take_sample(plan, banded, experiment, dataset.findings)
    if outcome.cuts_windows and plan.walks_forward:
        development = plan.splits[FINAL].train
        periods = dataset.rows["period_number"].to_numpy()[development]
        known = outcome.seen_for(dataset.y[development], periods.max() - periods + 1)
        dataset.rows.loc[development, "y"] = known
    return plan


def variable_groups(experiment: Experiment, names: list[str]) -> dict[str, list[int]]:
    """Returns the positions in `names` of the members of each group in report.variable_groups."""
    return {
        group: [
            names.index(resolve(name, names, f"group '{group}', among the features"))
            for name in members
        ]
        for group, members in experiment.report.variable_groups.items()
    }


def _economise(experiment: Experiment, entries: list[Entry], rows: int, findings: Findings) -> None:
    """Makes a long table fit its budget. It changes only settings that the user has left open."""
    budget = experiment.tuning.budget
    if not budget:
        return
    boosters = [entry for entry in entries if _has_open_rate(entry)]
    if boosters and rows > _ROWS_PER_SECOND * budget:
        for entry in boosters:
            highest = entry.search["learning_rate"].high
            quicker = round(_QUICKER * entry.params["learning_rate"], 3)
            entry.params["learning_rate"] = min(quicker, highest or quicker)
        findings.note("budget", "To fit the budget, the boosters start at a higher learning rate.")
    validation = experiment.validation
    draws = max(int(round(_DRAWN_ROWS_PER_SECOND * budget / rows, -2)), _FEWEST_DRAWS)
    if draws < validation.bootstrap and "bootstrap" not in validation.model_fields_set:
        validation.bootstrap = draws
        findings.note(
            "budget",
            f"To fit the budget, the intervals come from {draws} draws. To have more, set "
            "validation.bootstrap.",
        )


def _has_open_rate(entry: Entry) -> bool:
    is_open = "learning_rate" in entry.search and "learning_rate" in entry.params
    return entry.early_stopping and is_open and not entry.search["learning_rate"].choices


def _note_thinning(entries: list[Entry], plan: Plan, y: np.ndarray, findings: Findings) -> None:
    names = [entry.name for entry in entries if entry.thin]
    fitted = plan.averaged or [*plan.tuning, FINAL]
    if names and any(kept_share(y[plan.splits[key].train]) < 1 for key in fitted):
        findings.note(
            "thin",
            "Defaults are rare, so these models learn from all defaults and a weighted sample of "
            f"the good borrowers: {listing(names)}. All rows are still scored. To learn from all "
            "rows, which is slower, set tuning.thin to false.",
        )
