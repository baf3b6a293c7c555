"""Judges whether a challenger beats the champion, on firms or periods that neither trained on."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.fields import as_flag
from credit_bench.config.settings import HOW_A_FILE_IS_WRITTEN, Data
from credit_bench.config.sources import address_in_run
from credit_bench.data.book import Book
from credit_bench.data.findings import Findings
from credit_bench.data.roles import class_weights, read_weights
from credit_bench.data.simulate import simulate_panel
from credit_bench.data.twins import has_near_twins
from credit_bench.errors import InputError, ModelRefusedError, plural
from credit_bench.files.frames import is_table
from credit_bench.files.layout import matching
from credit_bench.files.source import is_openml
from credit_bench.judging.benchmark import Benchmark
from credit_bench.judging.gate import OutcomeMismatch, compare, on_one_table, outcome_differences
from credit_bench.judging.groups import swap_sentence, swap_sets
from credit_bench.judging.later_files import evaluate
from credit_bench.judging.levels import Fits
from credit_bench.judging.measures import FEWEST_EVENTS
from credit_bench.judging.outcome import outcome_class, outcome_for
from credit_bench.judging.recalibration import cross_fitted, levelled_policy
from credit_bench.judging.seen import Seen
from credit_bench.judging.splits import HOLDOUT, trained_rows
from credit_bench.metrics.weighting import mean, weights_in
from credit_bench.records import plain
from credit_bench.scoring.scorer import Description
from credit_bench.tracking.download import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.run_formats import keeps_twins_together

# What the gate has found, as --json prints it. It always has `better`, which is None where the two
# cannot be compared, and a `summary`. Its other keys depend on the test that was made.
Comparison = dict[str, Any]


_LABELLED = ["row", "y", "is_known", "firm", "period_number", "amount", "weight", "term"]
_ALL_OPEN = (
    "The rows that neither model trained on are not followed for long enough to compare the two. "
    "Give a file with later periods as --data."
)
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
    run_id: str  # that holds its stored model

    @property
    def is_changed(self) -> bool:
        """Tells whether it was calibrated or refitted, and so is not the benchmark's model."""
        return self.run_id != self.benchmark.line_of(self.name).run_id

    @property
    def table(self) -> pd.DataFrame:
        return self.benchmark.table(self.name)


@dataclass
class Terms:
    """What the user has said to the gate."""

    data: Any = None  # labelled rows, as a path or a table
    horizon: int | None = None
    same_outcome: bool = False
    confirmed: bool = False  # a policy is set or given up on purpose
    outcomes_until: str | None = None  # the last period of `data` whose outcomes are complete
    reading: dict[str, Any] = field(default_factory=dict)  # further keys of a data section

    def __post_init__(self) -> None:
        self.reading = {key: value for key, value in self.reading.items() if value is not None}
        if self.reading and self.data is None:
            flags = " and ".join(map(as_flag, self.reading))
            raise InputError(f"{flags} can only say how to read --data. Name that file too.")


@dataclass
class _Answers:
    """Both models' predictions of the same unseen rows, by role."""

    source: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    x: np.ndarray | None = None  # the challenger's features, where they may hold unjoined twins
    warnings: list[str] = field(default_factory=list)
    set_aside: list[str] = field(default_factory=list)  # why some rows of a file do not count


def judge(reader: Reader, challenger: Contender, champion: Contender, terms: Terms) -> Comparison:
    """Compares two models on the rows that are new to both, or says why that cannot be done."""
    benchmark = challenger.benchmark
    trained = challenger.trained, champion.trained
    differences = outcome_differences(benchmark, champion.benchmark, trained)
    if differences.causes and (differences.certain or not terms.same_outcome):
        return undecided(_other_outcome(differences))
    pair = {"challenger": challenger, "champion": champion}
    left_out = _periods_left_out(pair, terms)
    answers = _Answers("the holdouts of both")
    if terms.data is None and _stored_answers_will_do(challenger, champion):
        answers.tables = _shared_holdout(pair, left_out)
    if not answers.tables:
        answers = _on_a_file(reader, pair, terms, left_out)
    reader.warnings += answers.warnings
    if _may_know_the_borrowers(benchmark, answers):
        return undecided(_NEAR_TWINS)
    rows = answers.tables.get("challenger", pd.DataFrame())
    if rows.empty or benchmark.outcome.informative_firms(rows) < FEWEST_EVENTS:
        return undecided(" ".join([*answers.set_aside, _too_few(len(rows), left_out)]))
    reader.warnings += answers.set_aside
    swaps = _swaps(answers.tables, benchmark)
    outcome = outcome_for(benchmark.experiment, benchmark.facts.classes)  # with today's methods
    fits = Fits.of(benchmark.yardstick, rows, answers.tables["champion"])
    # Grade weights come from each model's development predictions.
    for role, contender in pair.items():
        development = contender.table.query(f"fold != {HOLDOUT}")
        if "weight" not in rows:
            development = development.drop(columns="weight", errors="ignore")
        elif "weight" not in development:
            development = development.assign(weight=1.0)
        answers.tables[role] = pd.concat([answers.tables[role], development], ignore_index=True)
    comparison = compare(outcome, answers.tables, fits, terms.confirmed)
    if comparison["challenger"] is None:  # as where no loan is followed up to the horizon
        return undecided(_ALL_OPEN)
    comparison["source"] = answers.source
    if differences.causes:
        comparison["confirmed_as_the_same"] = differences.causes
    return comparison | swaps


def undecided(summary: str) -> Comparison:
    """Returns the comparison of two models that cannot be compared. `summary` says why."""
    return {"better": None, "summary": summary}


def _stored_answers_will_do(challenger: Contender, champion: Contender) -> bool:
    """Tells whether the benchmarks' own predictions can be judged, with no file read again."""
    if challenger.is_changed or champion.is_changed:
        return False
    facts = challenger.benchmark.facts
    has_twins = any(each.kind == "twins" for each in facts.audit)
    if has_twins and not keeps_twins_together(champion.benchmark):
        return False  # the champion learnt from twins of its holdout
    # Stored answers do not show twins, so where the audit has not looked, the file is read.
    is_audited = facts.audit_sought_twins or "group" in facts.roles
    return is_audited or _own_source(challenger.benchmark) is None


def _swaps(tables: dict[str, pd.DataFrame], benchmark: Benchmark) -> dict[str, Any]:
    """Returns whom the challenger would treat differently, if the models make decisions."""
    if not benchmark.outcome.policy().decisions:
        return {}
    swaps = swap_sets(tables, "challenger", "champion")
    named = swaps.model_copy(update={"model": "the challenger"})
    sentence = swap_sentence(named, "amount" in benchmark.facts.roles)
    return {"swaps": plain(swaps), "swap_summary": sentence}


def _other_outcome(differences: OutcomeMismatch) -> str:
    found = f"The outcomes of the two models differ: {'; '.join(differences.causes)}."
    if differences.certain:
        return f"{found} Register this model under another --name, or use --force."
    return (
        f"{found} If they mean the same, confirm that with --same-outcome. If not, use another "
        "--name."
    )


def _too_few(rows: int, left_out: int) -> str:
    found = f"only {plural(rows, 'row')}, with too few defaults," if rows else "no rows"
    overlap = ""
    if left_out:
        overlap = f" The labels of their training rows reach {plural(left_out, 'period')} further."
    return (
        f"There are {found} that neither model trained on.{overlap} Give new labelled borrowers "
        "or periods with --data."
    )


def _periods_left_out(pair: dict[str, Contender], terms: Terms) -> int:
    """Counts the periods after training that a training label may look into.

    The two predict one outcome, so the longest horizon that anyone has stated holds for both.
    """
    horizon = terms.horizon or 1
    experiments = [each.benchmark.experiment for each in pair.values()]
    stated = [each.periods_left_out for each in experiments]
    if pair["challenger"].benchmark.outcome.cuts_windows:  # each model knows where its labels end
        stated = [each.validation.gap for each in experiments]
    if horizon > 1 and not all("time" in each.trained for each in pair.values()):
        raise InputError(
            "--horizon needs the periods that both models trained on. Run them with --time."
        )
    return max(horizon - 1, *stated)


def _may_know_the_borrowers(challenger: Benchmark, answers: _Answers) -> bool:
    """Tells whether the challenger may have trained on the borrowers that it is judged on.

    A champion that has is merely harder to replace.
    """
    if challenger.experiment.data.group:  # also where the user has said that there are no twins
        return False
    if any(finding.kind == "near_twins" for finding in challenger.facts.audit):
        return True
    return answers.x is not None and has_near_twins(answers.x)


def _shared_holdout(pair: dict[str, Contender], left_out: int) -> dict[str, pd.DataFrame]:
    """Returns the stored answers that two benchmarks of one table, with the same firms, share."""
    benchmarks = [each.benchmark for each in pair.values()]
    groups = {each.facts.roles.get("group") for each in benchmarks}
    if not on_one_table(*benchmarks) or len(groups) > 1:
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
    """Marks the holdout rows that a training label looks into. None means that it is unknown."""
    if not left_out or "time" not in held:
        return np.zeros(len(held), bool)
    if benchmark.calendar is None:
        return None
    trained = trained_rows(benchmark.rows)
    last = benchmark.calendar.period_numbers(np.array([trained["time"].max()]))[0]
    too_soon = (held["period_number"] <= last + left_out).to_numpy()
    if "group" in benchmark.facts.roles:
        return too_soon & held["firm"].isin(trained["firm"]).to_numpy()
    return too_soon


def _own_source(benchmark: Benchmark) -> Any:
    """Returns a benchmark's table or its path, or None if that is gone."""
    data = benchmark.experiment.data
    if data.simulate:
        return simulate_panel(data.simulate.firms, data.simulate.seed)
    is_there = is_openml(data.path) or (data.path and Path(data.path).exists())
    return data.path if is_there else None


def _on_a_file(reader: Reader, pair: dict[str, Contender], terms: Terms, left_out: int) -> _Answers:
    """Has both models answer the given file, or else the challenger's own if that is unchanged."""
    given = terms.data
    benchmark = pair["challenger"].benchmark
    source = _own_source(benchmark) if given is None else given
    answers = _Answers("no file")
    if source is None:
        return answers
    books = {}
    for role, contender in pair.items():
        model = download_model(address_in_run(contender.run_id))
        reader.complete(model)
        findings = Findings()
        reading = _reading_for(pair, role, source, terms)
        try:
            books[role] = evaluate(model, source, reading, findings, left_out, contender.is_changed)
            _require_a_plain_reading(findings, is_own_file=given is None)
        except InputError as error:
            if given is not None or isinstance(error, ModelRefusedError):
                raise
            return answers  # the challenger's file lacks what the champion reads
        if role == "challenger":
            _fit_its_level_by_folds(books[role], model.description)
        doubts = [each.message for each in findings.items if each.kind == "doubt"]
        answers.warnings += [f"For the {role}: {doubt}" for doubt in dict.fromkeys(doubts)]
        if given is not None and role == "challenger":
            answers.set_aside = [each.message for each in findings.items if each.kind == "open"]
    book = books["challenger"]
    if given is None and book.table.sha256 != benchmark.facts.data_sha256:
        return _Answers("no file")
    rows = _labelled_rows(pair, book, answers)
    # A champion whose level was set on these rows is merely harder to replace.
    for each in books.values():
        rows = rows[rows.index.isin(each.rows.index[each.rows["seen"] <= Seen.LEVEL])]
    for role, each in books.items():
        is_outdated = each.rows["is_outdated"].reindex(rows.index)
        if is_outdated.any():
            count = plural(int(is_outdated.sum()), "row")
            answers.set_aside.append(f"Set aside {count} from before the {role}'s new level.")
            rows = rows[~is_outdated]
    for role, each in books.items():
        predicted = each.rows.drop(columns=[*rows.columns, "weight", "risk"], errors="ignore")
        answers.tables[role] = rows.join(predicted).assign(repeat=0, fold=HOLDOUT)
    answers.source = f"data {book.table.sha256[:12]}"
    if given is not None or not keeps_twins_together(benchmark):
        answers.x = book.x
    return answers


def _fit_its_level_by_folds(book: Book, description: Description) -> None:
    """Predicts the rows that set the model's level again, so that none sets its own prediction.

    Those rows can then still judge the ranking.
    """
    has_set_level = (book.rows["seen"] == Seen.LEVEL) & book.rows["is_known"]
    if not has_set_level.any() or (description.lineage and description.lineage.long_run):
        return
    rows = book.rows[has_set_level]
    yardstick = outcome_class(description.policy.kind).yardstick(book.data, book.calendar)
    fitted = cross_fitted(rows, levelled_policy(description), yardstick.as_far_as(rows))
    book.rows = pd.concat([book.rows[~has_set_level], fitted]).loc[book.rows.index]


def _require_a_plain_reading(findings: Findings, is_own_file: bool) -> None:
    """Refuses a file that raises doubts, since `promote` has few flags to answer them with.

    The question of the borrower may stay open: the widest of several ids is a safe one.
    """
    warnings = [each for each in findings.items if each.level == "warning"]
    doubts = [each.message for each in warnings if each.kind == "rule"]
    if not is_own_file:
        doubts += [each.message for each in findings.questions if each.kind != "borrower"]
    if doubts:
        raise InputError(
            f"The gate cannot judge on this file. {' '.join(doubts)} Write it as the benchmark's "
            "table was, or give the label's length with --horizon, the last period whose "
            "outcomes are complete with --outcomes-until, or the period in which it was drawn with "
            "--as-of."
        )


def _reading_for(pair: dict[str, Contender], role: str, source: Any, terms: Terms) -> Data:
    """Says how to read a file: with the challenger's outcome and the model's firms and periods."""
    ours = pair["challenger"].benchmark.experiment.data
    keys = {"target", "amount", "max_columns", "max_megabytes"}
    # With the same ending, a file is probably written alike.
    if not is_table(source) and Path(source).suffix == Path(ours.path or "").suffix:
        keys |= HOW_A_FILE_IS_WRITTEN
    if terms.data is None:
        keys |= {"outcomes_until", "as_of", "performance"}
    own = pair[role].benchmark.experiment.data.model_dump(include={"group", "time"})
    settings = ours.model_dump(include=keys) | own
    if (terms.horizon or 0) > (ours.horizon or 0) and not ours.follows_loans:
        settings["horizon"] = terms.horizon
    if terms.outcomes_until:
        settings["outcomes_until"] = terms.outcomes_until
    settings |= terms.reading
    if role == "champion":  # only its answers are used, so its own labels need not be there
        settings |= dict.fromkeys(["target", "amount", "weight", "outcomes_until"])
    return Data.model_validate(settings)


def _labelled_rows(pair: dict[str, Contender], book: Book, answers: _Answers) -> pd.DataFrame:
    """Returns the labelled rows, weighted as the challenger's were, or else as the champion's."""
    rows = book.rows[book.rows["is_known"]].filter(_LABELLED)
    if "weight" in book.roles:
        return rows
    ours, theirs = (each.benchmark.experiment for each in pair.values())
    table = book.table
    rate = ours.validation.population_rate or theirs.validation.population_rate
    y = rows["y"].to_numpy()
    if theirs.data.weight and (found := matching(theirs.data.weight, table.frame)):
        is_used = table.frame.index.isin(rows.index)
        weights = read_weights(table.frame[found[0]], is_used, table.places, Findings())[is_used]
    elif rate and len(y) and 0 < y.mean() < 1:
        weights = class_weights(y, mean(y, weights_in(rows)), rate)
    else:
        if named := ours.data.weight or theirs.data.weight:
            answers.warnings.append(
                f"The data has no weight '{named}', so each row counts as one borrower."
            )
        return rows
    return rows.assign(weight=rows.get("weight", 1.0) * weights).query("weight > 0")
