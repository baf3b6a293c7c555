"""Defines the work of a benchmark as pure tasks: plain data in and out, on any machine."""

import pickle
import time
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.features.encoders import slope_of
from credit_bench.features.preparation import Number
from credit_bench.judging.splits import FINAL
from credit_bench.learners.entries import Entry
from credit_bench.learners.fitting import Job, build
from credit_bench.learners.member import Member, mean_output
from credit_bench.learners.storage import dump_members, install_sources
from credit_bench.learners.thinning import fit_thinned
from credit_bench.models.protocols import PointsTable, Tabulated
from credit_bench.records import Row
from credit_bench.scoring.policy import Calibration
from credit_bench.scoring.scorer import Part
from credit_bench.training.inputs import Task, TaskInputs

_Z_95 = 1.959964
_IN_SAMPLE_ROWS = 10_000
_PROBE_ROWS = 50  # on which a stored model must give what the fitted one gives


def _seed(inputs: TaskInputs, split: str) -> int:
    """Returns a seed of the fold's own, so that averaged fold models differ in their draws too."""
    return zlib.crc32(f"{inputs.seed}/{split}".encode()) % 2**31


def in_sample_rows(train: np.ndarray) -> np.ndarray:
    """Picks the training rows whose scores a model keeps, for its training figures and drift."""
    return train[:: len(train) // _IN_SAMPLE_ROWS + 1]


def _pack(member: Member) -> bytes:
    """Turns a member into bytes, so that the driver never has to import a model's library."""
    import cloudpickle

    return cloudpickle.dumps(member)


@dataclass
class Fitted:
    """A fit's answer. The member and the validation curve are there only where they are needed."""

    output: np.ndarray = field(default_factory=lambda: np.empty(0))  # for the split's test rows
    member: bytes = b""
    curve: np.ndarray | None = None
    seconds: float = 0.0  # inside the learner's own fit
    warnings: list[str] = field(default_factory=list)


@dataclass
class FirstStage(Task):
    """Fits the costly half of a two-stage model, which its variants and trials share."""

    entry: Entry = field(repr=False)
    params: dict[str, Any] = field(repr=False)
    shared: str
    split: str

    def run(self, inputs: TaskInputs) -> Any:
        seed = _seed(inputs, self.split)
        rows = inputs.prepared(self.entry, self.split, seed)
        return build(self.entry, self.params, seed).first_stage(
            rows.x, rows.y, rows.amount, rows.weights
        )


@dataclass
class Fit(Task):
    """Fits one model on one split.

    With `watch`, a booster stops early on the split's test rows. Otherwise it runs for `rounds`.
    With `keep`, a fold's model comes back too.
    """

    entry: Entry
    params: dict[str, Any]
    split: str
    watch: bool = False
    rounds: int | None = None
    keep: bool = False
    first_stage: Any = field(default=None, repr=False)

    def run(self, inputs: TaskInputs) -> Fitted:
        seed = _seed(inputs, self.split)
        rows = inputs.prepared(self.entry, self.split, seed)
        may_be_stored = self.keep or self.split == FINAL
        job = Job(
            self.entry, self.params, seed, self.watch, self.rounds, may_be_stored, self.first_stage
        )
        started = time.perf_counter()
        if self.entry.thin:
            member, curve = fit_thinned(inputs.objective, job, rows)
        else:
            member, curve = inputs.objective.fit(job, rows)
        fitted = Fitted(curve=curve, seconds=time.perf_counter() - started)
        if curve is None and self.split != FINAL:  # the others are scored later, by Cut or Finish
            fitted.output = member.from_prepared(rows.tested.x)
        if may_be_stored or self.watch:
            fitted.member = _pack(member)
        return fitted


@dataclass
class Cut(Task):
    """Scores a fold's test rows with its booster's first `rounds` rounds, or with all."""

    fit: Fit
    rounds: int | None
    member: bytes = field(repr=False)

    def run(self, inputs: TaskInputs) -> Fitted:
        member = pickle.loads(self.member).cut(self.rounds)
        return Fitted(member.predict(inputs.x[inputs.splits[self.fit.split].test]))


@dataclass
class BinnedRows:
    """A final scorecard and the bins of its rows. Only the driver has the labels to count by."""

    scorecard: PointsTable
    names: list[str]  # of its columns
    development: np.ndarray  # one bin number per row and column
    holdout: np.ndarray


@dataclass
class Finished:
    """A final model as it is stored, with its predictions and what can be read from it."""

    holdout: np.ndarray
    in_sample: np.ndarray  # the output for some training rows
    part: Part
    content: bytes
    table: list[Row] | None
    gain: list[float | None] | None
    binned: BinnedRows | None


@dataclass
class Finish(Task):
    """Scores the holdout with the final members, and stores them."""

    entry: Entry
    params: dict[str, Any]
    rounds: int | None
    members: list[bytes] = field(repr=False)
    calibration: Calibration | None = None  # for a scorecard's points to hold
    made_up: list[list[float | None]] = field(default_factory=list, repr=False)  # rows to answer

    def run(self, inputs: TaskInputs) -> Finished:
        install_sources(self.entry.sources)
        members = [pickle.loads(member).cut(self.rounds) for member in self.members]
        is_scorecard = len(members) == 1 and members[0].sql_form == "points"
        if is_scorecard and self.calibration and self.calibration.kind == "platt":
            members[0].estimator.hold_calibration(
                self.calibration.intercept, self.calibration.slope
            )
        final = inputs.splits[FINAL]
        in_sample = mean_output(members, inputs.x[in_sample_rows(final.train)])
        holdout = mean_output(members, inputs.x[final.test]) if len(final.test) else in_sample[:0]
        stored_as, content = dump_members(
            members, inputs.x[final.train[:_PROBE_ROWS]], self.entry.modules
        )
        part = Part(
            name=self.entry.name,
            stored_as=stored_as,
            modules=_modules(self.entry, members[0]),
            sources=self.entry.sources,
            has_sql=all(member.sql_form for member in members),
        )
        if self.made_up:
            rows = inputs.recipe.restored(np.array(self.made_up, float))
            part.answers = mean_output(members, rows).tolist()
        binned = _binned(members[0], inputs) if is_scorecard else None
        return Finished(holdout, in_sample, part, content, _table(members), _gain(members), binned)


def _binned(member: Member, inputs: TaskInputs) -> BinnedRows:
    final = inputs.splits[FINAL]
    rows = member.preparation.transform(inputs.x[np.r_[final.train, final.test]])
    numbers = member.estimator.bin_numbers(rows).astype(np.int16)
    development, holdout = np.split(numbers, [len(final.train)])
    return BinnedRows(member.estimator.card(), member.preparation.names, development, holdout)


def _modules(entry: Entry, member: Member) -> list[str]:
    """Lists the packages that the stored model needs."""
    estimator = member.estimator
    names = {getattr(estimator, "library", type(estimator).__module__).split(".")[0]}
    names |= set(entry.modules[1:])
    if entry.sources:
        names |= {*entry.needs, *entry.imported}
    return sorted(names - set(entry.sources))


def _table(members: list[Member]) -> list[Row] | None:
    """Returns the coefficients or points. A mean of several fits has no one table."""
    estimator = members[0].estimator
    if len(members) > 1 or not isinstance(estimator, Tabulated):
        return None
    table = estimator.summary(members[0].column_names).reset_index()
    if getattr(estimator, "is_logit", False) and "standard_error" in table:
        table = _with_odds_ratios(table, members[0])
    return table.to_dict("records")


def _with_odds_ratios(table: pd.DataFrame, member: Member) -> pd.DataFrame:
    """Adds odds ratios. They are blank where the encoder bends a variable, as none then holds."""
    slopes: dict[str, float] = {}
    for step in member.preparation.steps.values():
        slopes |= dict.fromkeys(step.names, 1.0)  # indicators
        if isinstance(step, Number):
            slopes[step.names[0]] = slope_of(step.code)
        elif step.uses_labels:
            slopes[step.names[0]] = np.nan
    for position in member.fading:  # its ratio is another in each step
        slopes[member.preparation.names[position]] = np.nan
    slope = table["term"].map(slopes)
    if slope.isna().all():
        return table
    margin = _Z_95 * table["standard_error"]
    with np.errstate(over="ignore"):
        return table.assign(
            odds_ratio=np.exp(slope * table["estimate"]),
            odds_ratio_low=np.exp(slope * (table["estimate"] - margin)),
            odds_ratio_high=np.exp(slope * (table["estimate"] + margin)),
        )


def _gain(members: list[Member]) -> list[float | None] | None:
    """Returns each variable's share of the trees' gain."""
    gains = np.zeros(len(members[0].preparation.recipe.names))
    for member in members:
        found = getattr(member.estimator, "feature_importances_", None)
        if found is None or np.shape(found) != (len(member.preparation.names),):
            return None
        gains += member.preparation.by_variable(np.asarray(found, float)) / (np.sum(found) or 1)
    return (gains / len(members)).tolist()
