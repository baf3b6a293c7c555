"""Whether a challenger beats the champion, on firms or periods that neither trained on."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.comparison.definitions import Differences, on_one_table, outcome_differences
from credit_bench.comparison.gate import compare
from credit_bench.comparison.seen_rows import last_period, unseen_rows
from credit_bench.comparison.swaps import swap_sentence, swap_sets
from credit_bench.config.settings import Features
from credit_bench.data.conformer import Conformer
from credit_bench.data.dataset import Dataset, open_table
from credit_bench.data.matrix import matrix_of_rows
from credit_bench.data.panels import has_near_twins
from credit_bench.data.weights import class_weights
from credit_bench.errors import InputError, plural
from credit_bench.files.frames import is_table
from credit_bench.files.layout import matching
from credit_bench.files.table import Table
from credit_bench.records import plain
from credit_bench.scoring.scorer import Scorer
from credit_bench.tracking.reader import Reader
from credit_bench.validation.splits import HOLDOUT, UNUSED

_FEWEST_FIRMS = 5  # in each of two classes; under that a bootstrap interval means nothing
_NOT_NEEDED: dict[str, Any] = {
    **dict.fromkeys(("holdout_column", "incumbent", "stratify", "segment", "weight")),
    **{key: [] for key in ("only", "drop", "keep", "protected")},
    "labels": {},
    "bands": {},
}
_NEAR_TWINS = (
    "Many rows have near twins, as the rows of one borrower do, and the challenger ran without "
    "--group. It may have trained on the very borrowers that it would be judged on. Run it again "
    "with --group, or use --force."
)


@dataclass
class Contender:
    """One model of a stored benchmark, with the hashes of its training rows."""

    benchmark: Benchmark
    name: str
    trained: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self.benchmark.table(self.name)


@dataclass
class Terms:
    """What the user has told the gate."""

    data: Any = None  # labelled rows, as a path or a table
    horizon: int | None = None
    same_outcome: bool = False


@dataclass
class _Answers:
    """Both models' predictions of the same unseen rows, by role."""

    source: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    x: np.ndarray | None = None  # the challenger's features of the whole file, where it was read
    warnings: list[str] = field(default_factory=list)


def judge(
    reader: Reader, challenger: Contender, champion: Contender, terms: Terms
) -> dict[str, Any]:
    """The comparison. Its `better` is None where the two cannot be compared."""
    differences = outcome_differences(
        challenger.benchmark, champion.benchmark, (challenger.trained, champion.trained)
    )
    if differences.causes and (differences.certain or not terms.same_outcome):
        return {"better": None, "summary": _other_outcome(differences)}
    pair = {"challenger": challenger, "champion": champion}
    left_out = _periods_left_out(pair, terms)
    answers = _Answers("the holdouts of both")
    if terms.data is None:
        answers.tables = _shared_holdout(pair, left_out)
    if not answers.tables:
        scorers = {
            role: Scorer(reader.model_of(each.benchmark, each.name)) for role, each in pair.items()
        }
        table = _open(challenger.benchmark, terms.data, scorers["challenger"].schema.known_text)
        if table:
            reader.warnings += table.remarks.file_warnings
            answers = _unseen(scorers, pair, table, left_out, asked_for=terms.data is not None)
    reader.warnings += answers.warnings
    if _may_know_the_borrowers(challenger.benchmark, answers):
        return {"better": None, "summary": _NEAR_TWINS}
    rows = answers.tables.get("challenger", pd.DataFrame({"y": [], "firm": []}))
    if (rows.groupby("y")["firm"].nunique() >= _FEWEST_FIRMS).sum() < 2:
        return {"better": None, "summary": _too_few(len(rows), left_out)}
    swaps = _swaps(answers.tables, challenger.benchmark)
    # Grade weights come from each model's development predictions.
    for role, contender in pair.items():
        development = contender.table.query(f"fold != {HOLDOUT}")
        if "weight" not in rows:
            development = development.drop(columns="weight", errors="ignore")
        elif "weight" not in development:
            development = development.assign(weight=1.0)
        answers.tables[role] = pd.concat([answers.tables[role], development], ignore_index=True)
    comparison = compare(challenger.benchmark.outcome, answers.tables) | {"source": answers.source}
    if differences.causes:
        comparison["confirmed_as_the_same"] = differences.causes
    return comparison | swaps


def _swaps(tables: dict[str, pd.DataFrame], benchmark: Benchmark) -> dict[str, Any]:
    """Models of rating grades accept no one, and so have no swap sets."""
    if "declined" not in tables["champion"]:
        return {}
    swaps = swap_sets(tables, "challenger", "champion")
    named = swaps.model_copy(update={"model": "the challenger"})
    sentence = swap_sentence(named, "amount" in benchmark.facts.roles)
    return {"swaps": plain(swaps), "swap_summary": sentence}


def _other_outcome(differences: Differences) -> str:
    found = f"The outcomes of the two models differ: {'; '.join(differences.causes)}."
    if differences.certain:
        return f"{found} Register this model under another --name, or use --force."
    return (
        f"{found} If they mean the same, confirm that with --same-outcome. If not, use another "
        "--name."
    )


def _too_few(rows: int, left_out: int) -> str:
    found = f"only {plural(rows, 'row')}, with too few defaults," if rows else "no rows"
    if left_out:
        overlap = f" The labels of their training rows reach {plural(left_out, 'period')} further."
    else:
        overlap = ""
    return (
        f"There are {found} that neither model trained on.{overlap} Give new labelled firms or "
        "periods with --data."
    )


def _periods_left_out(pair: dict[str, Contender], terms: Terms) -> int:
    """The two predict one outcome, so the longest horizon that anyone has stated holds for both."""
    horizon = terms.horizon or 1
    stated = [each.benchmark.experiment.periods_left_out for each in pair.values()]
    if horizon > 1 and not all("time" in each.trained for each in pair.values()):
        raise InputError(
            "--horizon needs the periods that both models trained on. Run them with --time."
        )
    return max(horizon - 1, *stated)


def _may_know_the_borrowers(challenger: Benchmark, answers: _Answers) -> bool:
    """Only the challenger matters: a champion that knows the borrowers is merely harder
    to replace.
    """
    if "group" in challenger.facts.roles:
        return False
    if any(finding.kind == "near_twins" for finding in challenger.facts.audit):
        return True
    x = answers.x
    if x is None and challenger.has_pooled_figures and (table := _open(challenger, None)):
        x = _labelled(challenger, table).x  # the audit of version 0.1.0 did not look for twins
    return x is not None and has_near_twins(x)


def _shared_holdout(pair: dict[str, Contender], left_out: int) -> dict[str, pd.DataFrame]:
    """Two benchmarks of one table, with the same firms, have their answers stored."""
    benchmarks = [each.benchmark for each in pair.values()]
    if (
        not on_one_table(*benchmarks)
        or len({each.facts.roles.get("group") for each in benchmarks}) > 1
    ):
        return {}
    held = {}
    for role, contender in pair.items():
        table = contender.table.query(f"fold == {HOLDOUT}")
        overlapping = _overlapping(contender.benchmark, table, left_out)
        if overlapping is None:
            return {}
        held[role] = table[~overlapping]
    ours = held["challenger"][held["challenger"]["row"].isin(held["champion"]["row"])]
    theirs = held["champion"][held["champion"]["row"].isin(ours["row"])]
    roles = {name: ours[name].to_numpy() for name in ("y", "firm", "amount")}
    for table in (theirs, ours):  # the rows were sampled in one way, whichever run says so
        if "weight" in table:
            roles["weight"] = table["weight"].to_numpy()
    return {"challenger": ours.assign(**roles), "champion": theirs.assign(**roles)}


def _overlapping(benchmark: Benchmark, held: pd.DataFrame, left_out: int) -> np.ndarray | None:
    """The holdout rows that a training label looks into; None if only the file can tell."""
    if not left_out or "time" not in held:
        return np.zeros(len(held), bool)
    if benchmark.calendar is None:
        return None
    trained = benchmark.rows[~benchmark.rows["fold"].isin([HOLDOUT, UNUSED])]
    too_soon = (
        held["period_number"] <= last_period(benchmark.calendar, trained["time"]) + left_out
    ).to_numpy()
    if "group" in benchmark.facts.roles:
        return too_soon & held["firm"].isin(trained["firm"]).to_numpy()
    return too_soon


def _open(benchmark: Benchmark, given: Any, known: Collection[str] = ()) -> Table | None:
    """The file given, or else the challenger's own, if it is still as it was."""
    data = benchmark.experiment.data
    if is_table(given):
        return open_table(data, given)
    if given is not None:
        path = str(given)
        changes = {"path": path, "simulate": None}
        # With the same ending, it is probably written alike.
        if Path(path).suffix != Path(data.path or "").suffix:
            changes |= dict.fromkeys(("sheet", "separator", "decimal", "encoding", "header"))
        return open_table(data.model_copy(update=changes), known=known)
    if not (data.simulate or (data.path and Path(data.path).exists())):
        return None
    table = open_table(data)
    return table if table.sha256 == benchmark.facts.data_sha256 else None


def _labelled(benchmark: Benchmark, table: Table, weight: str | None = None) -> Dataset:
    """The table under the benchmark's definition of the outcome, and its rules."""
    experiment = benchmark.experiment.model_copy()
    experiment.data = experiment.data.model_copy(update=_NOT_NEEDED | {"weight": weight})
    experiment.features = Features(
        rules=experiment.features.rules, tolerance=experiment.features.tolerance
    )
    return type(benchmark.outcome)(experiment, benchmark.outcome.classes).labelled(table)


def _weighted_rows(pair: dict[str, Contender], table: Table, answers: _Answers) -> pd.DataFrame:
    """The labelled rows, weighted as the challenger's were, or else as the champion's."""
    experiments = [each.benchmark.experiment for each in pair.values()]
    named = [each.data.weight for each in experiments if each.data.weight]
    weight = next((name for name in named if matching(name, table.frame)), None)
    rows = _labelled(pair["challenger"].benchmark, table, weight).rows
    rates = [
        each.validation.population_rate for each in experiments if each.validation.population_rate
    ]
    y = rows["y"].to_numpy()
    if weight is None and rates and 0 < y.mean() < 1:
        rows["weight"] = class_weights(y, y.mean(), rates[0])
    elif weight is None and named:
        answers.warnings.append(
            f"The data has no weight '{named[0]}', so each row counts as one borrower."
        )
    return rows


def _unseen(
    scorers: dict[str, Scorer],
    pair: dict[str, Contender],
    table: Table,
    left_out: int,
    asked_for: bool,
) -> _Answers:
    answers = _Answers(f"data {table.sha256[:12]}")
    rows = _weighted_rows(pair, table, answers)
    frame = table.frame.iloc[rows["row"]]
    unseen = np.ones(len(rows), bool)
    evidence = {}
    for role, contender in pair.items():
        scorer = scorers[role]
        conformer = Conformer(scorer.inputs)
        try:
            matrix = matrix_of_rows(conformer, table, rows["row"].to_numpy())
            x = matrix.x
            unseen &= unseen_rows(
                contender.benchmark, contender.trained, frame, x, rows["firm"].to_numpy(), left_out
            )
        except InputError:
            if asked_for:
                raise
            return answers  # the challenger's file lacks what the champion reads
        evidence[role] = scorer.policy.evidence(scorer.score(x))
        answers.warnings += [
            f"For the {role}: {summary}" for summary in matrix.warnings + conformer.doubts.summaries
        ]
        if role == "challenger":
            answers.x = x
    labelled = rows.filter(["row", "y", "firm", "amount", "weight"]).assign(repeat=0, fold=HOLDOUT)
    answers.tables = {role: labelled.join(found)[unseen] for role, found in evidence.items()}
    return answers
