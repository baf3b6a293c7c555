"""Reads a later file as a model's own table was read, and finds the rows that can test it."""

import io
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from credit_bench.config.settings import NO_GROUP, Data, Experiment, Features
from credit_bench.data.book import Book, read_book
from credit_bench.data.conformer import Conformer
from credit_bench.data.dataset import with_twins
from credit_bench.data.economy import check_later_economy
from credit_bench.data.findings import Findings
from credit_bench.data.matrix import matrix_of_source
from credit_bench.data.performance import load_tables
from credit_bench.data.targets import Labels, Learnt
from credit_bench.data.windows import OPEN_SHARE
from credit_bench.errors import InputError, listing, plural
from credit_bench.files.layout import matching
from credit_bench.files.table import Table
from credit_bench.judging.outcome import outcome_class
from credit_bench.judging.scores import with_scores
from credit_bench.judging.seen import Reach, Seen, before_its_level, seen_by
from credit_bench.scoring.policy import LevelledPolicy
from credit_bench.scoring.scorer import MOST_PREDICTIONS, Scorer, StoredModel

WHOLE_FILE = "all"  # the one period of a file with no time column
_WITHOUT = {
    "target": "only stability is tested",
    "group": "the borrowers that it trained on cannot be recognised by their ids",
    "time": "the whole file is one period",
    "weight": "each row counts as one borrower",
    "exit": "any loan whose rows end early counts as having left",
    "end": "each row is taken as one period of its loan",
    "term": "no loan is known to mature",
}
_BLOCK_ROWS = 100_000  # that are scored at once
_CHOSEN_LEVEL = 0.001  # of the test that rows were chosen by their outcome
_SAFE_SHARE = 1 / 3  # of the borrowers, who are taken as accepted


def with_learnt_roles(given: Data, learnt: Data, table: Table, findings: Findings) -> Data:
    """Gives the user's settings, and for the rest the model's, where the file has their columns."""
    taken = learnt.model_dump(include={"outcome", "event", "horizon", "period", "special"})
    if learnt.amount and matching(learnt.amount, table.frame):
        taken["amount"] = learnt.amount
    elsewhere = ""
    if learnt.follows_loans and not table.performance:
        elsewhere = " If it is in a table of payments, give that with --performance."
        if given.target and not matching(given.target, table.frame):
            raise InputError(f"The file lacks the target column '{given.target}'.{elsewhere}")
    for role, consequence in _WITHOUT.items():
        name = getattr(learnt, role)
        if name is None or getattr(given, role) or (role == "end" and table.performance):
            continue
        if matching(name, table.all_columns) or (role in ("group", "term") and name == NO_GROUP):
            taken[role] = name
        else:
            findings.warn(
                role,
                f"The file lacks the model's {role} column '{name}', so {consequence}. If it has "
                f"another name, give that with --{role}.{elsewhere if role == 'target' else ''}",
            )
    taken["protected"] = [name for name in learnt.protected if matching(name, table.frame)]
    protected = given.protected or taken["protected"]
    taken["bands"] = {key: each for key, each in learnt.bands.items() if matching(key, protected)}
    return given.model_copy(update=taken | given.model_dump(exclude_unset=True))


def later_book(
    table: Table, data: Data, rules: Features, labels: Labels, findings: Findings, learnt: Learnt
) -> Book:
    """Reads a book whose rows always have a period, and are marked as not `seen` by any model."""
    with findings.asking_first():
        book = read_book(table, data, rules, labels, findings, learnt)
    book.rows[["seen", "is_outdated"]] = 0, False
    if book.calendar is None:
        book.rows[["time", "period_number", "period"]] = 0.0, 0.0, WHOLE_FILE
    return book


def evaluate(
    model: StoredModel,
    source: Any,
    given: Data,
    findings: Findings,
    periods_left_out: int = 0,
    keeps_scores: bool = False,
    uses_economy: bool = False,
) -> Book:
    """Reads and scores a path or a table. `given` holds what the user has said about it.

    The book's rows gain the columns of the model's predictions, `risk` and `seen`. With a floor
    they also gain the risk without it, as `unfloored`, and with `keeps_scores` the raw scores.
    With `uses_economy`, the predictions but `risk` know the economy that came, if the model follows
    one. Any questions on the file are left in `findings`.
    """
    scorer = Scorer(model)
    for warning in scorer.warnings:
        findings.warn("model", warning)
    development = model.description.development
    learnt = development.learnt if development else Learnt()
    rules = Features.model_validate(development.rules if development else {})
    classes = development.classes if development else []
    outcome = outcome_class(scorer.policy.kind)(Experiment(data=learnt.data), classes)
    reading = given.model_copy(update={"missing": learnt.data.missing + given.missing})
    for role in ("group", "target", "time", "exit"):  # which a second table is read by
        setattr(reading, role, getattr(given, role) or getattr(learnt.data, role))
    table = load_tables(source, reading)
    data = with_learnt_roles(given, learnt.data, table, findings)
    if uses_economy and data.target:
        data.economy = {each.variable: each.worse for each in scorer.policy.effects}
    book = later_book(table, data, rules, outcome, findings, learnt)
    if book.economy:
        check_later_economy(book.economy, scorer.policy.effects, findings)
    outcome.keep_to_its_kind(book, findings)
    # From the raw cells, as `score` reads them. The table's types are those of this file alone.
    conformer = Conformer(scorer.inputs, given.decimal, given.missing)
    matrix = matrix_of_source(conformer, source, given)
    for warning in matrix.warnings + conformer.doubts.summaries:
        findings.warn("doubt", warning)
    book.variables = scorer.schema.variables
    book.x = matrix.x
    book.rows = pd.concat([book.rows, _answers(scorer, book, keeps_scores)], axis=1)
    if data.group != NO_GROUP and len(book.rows):
        x = book.x if len(book.rows) == len(book.x) else book.x[book.rows.index]
        book.rows["firm"] = with_twins(x, book.rows["firm"], book.variables, findings)
    if development and model.known_rows:
        known = pd.read_parquet(io.BytesIO(model.known_rows))
        ahead = development.periods_left_out if outcome.cuts_windows else book.horizon - 1
        reach = Reach(max(periods_left_out, book.horizon - 1), max(periods_left_out, ahead))
        book.rows["seen"] = seen_by(book, known, development, reach)
        book.rows["is_outdated"] = before_its_level(book, known, development)
        if data.end and not outcome.is_flag:
            _keep_periods_of_workouts_whole(book.rows, findings)
    return book


def _keep_periods_of_workouts_whole(rows: pd.DataFrame, findings: Findings) -> None:
    """Marks a period as seen if a part of it was. The rest are its slow workouts, and lose more."""
    period = rows["period_number"]
    of_period = rows["seen"].groupby(period).transform("max")
    is_rest = (rows["seen"] == Seen.NEW) & (of_period > Seen.NEW) & rows["is_known"]
    rows["seen"] = rows["seen"].mask(period.isin(period[is_rest]), of_period)
    message = "In periods that the model has seen, the slow workouts ({}) count as seen too."
    _note_rows(is_rest, "trained", message, findings)


def _answers(scorer: Scorer, book: Book, keeps_scores: bool) -> pd.DataFrame:
    """Scores the rows in blocks, and keeps only their answers, since a curve is many numbers."""
    policy, rows = scorer.policy, book.rows.index
    columns: dict[str, np.ndarray] = {}
    blocks = max(len(rows) // _BLOCK_ROWS, len(rows) * policy.work // MOST_PREDICTIONS) + 1
    for at in np.array_split(np.arange(len(rows)), blocks):
        score = scorer.score(book.x[rows[at]])
        risk = policy.risk(score)
        if book.economy:
            score = policy.in_economy(score, book.rows["period_number"].iloc[at], book.economy)
        block = policy.evidence(score).assign(risk=risk)
        if isinstance(policy, LevelledPolicy) and policy.floor:
            block["unfloored"] = policy.model_copy(update={"floor": 0.0}).risk(score)
        if keeps_scores:
            block = with_scores(block, score)
        for name in block:
            values = block[name].to_numpy()
            if name not in columns:
                columns[name] = np.empty(len(rows), values.dtype)
            columns[name][at] = values
    return pd.DataFrame(columns, rows, copy=False)


def set_aside_seen_rows(book: Book, has_history: bool, findings: Findings) -> None:
    """Drops the rows that cannot test the model. The holdout stays in periods with no others."""
    rows = book.rows
    is_trained = rows["seen"] == Seen.TRAINED
    has_set_level = rows["seen"] == Seen.LEVEL
    is_holdout = rows["seen"] == Seen.HOLDOUT
    overlap = ", or whose outcome its training labels look into" if book.horizon > 1 else ""
    message = "Set aside {} that the model trained on" + overlap + "."
    _note_rows(is_trained, "trained", message, findings)
    _note_rows(has_set_level, "level", "Set aside {} that the model was calibrated on.", findings)
    is_left = without_outdated(rows, ~is_trained & ~has_set_level, findings)
    if has_history:
        is_left &= has_earlier_period(rows, findings)
    message = "The holdout of the model's benchmark, {}, sets no light."
    _note_rows(is_holdout, "holdout", message, findings)
    has_new_rows = (is_left & ~is_holdout).groupby(rows["period_number"]).transform("any")
    book.rows = rows[is_left & ~(is_holdout & has_new_rows)]
    if book.rows.empty:
        raise InputError(
            "No row is left to test: the model trained on each, or its level was set on these "
            "periods or on later ones. Give a file of later periods or of other borrowers."
        )


def without_outdated(rows: pd.DataFrame, is_wanted: pd.Series, findings: Findings) -> pd.Series:
    """Unmarks the rows from before a new level. They only show that the old one suited them."""
    message = "Set aside {} from before the periods that set the model's level."
    _note_rows(is_wanted & rows["is_outdated"], "level", message, findings)
    return is_wanted & ~rows["is_outdated"]


def _note_rows(is_meant: pd.Series, kind: str, message: str, findings: Findings) -> None:
    """Notes the message with the count of these rows in its braces, if there are any."""
    if count := int(is_meant.sum()):
        findings.note(kind, message.format(plural(count, "row")))


def chosen_by_outcome(rows: pd.DataFrame, consequence: str, findings: Findings) -> pd.Series:
    """Marks the rows that development left, if it took so many defaults that these have too few."""
    was_taken = rows["seen"].isin([Seen.TRAINED, Seen.HOLDOUT])
    is_rest = ~was_taken & was_taken.groupby(rows["period_number"]).transform("any")
    taken, rest = (rows.loc[part & rows["is_known"], "y"] for part in (was_taken, is_rest))
    can_tell = len(rest) and taken.any()
    if not can_tell or bdtr(rest.sum(), len(rest), taken.mean() / 2) >= _CHOSEN_LEVEL:
        return pd.Series(False, rows.index)
    findings.note(
        "sampled",
        f"In its development periods the model's table had {taken.mean():.1%} defaults, and the "
        f"other rows have {rest.mean():.1%}. Those {plural(len(rest), 'row')} were chosen by their "
        f"outcome, so {consequence}.",
    )
    return is_rest


def has_earlier_period(rows: pd.DataFrame, findings: Findings) -> pd.Series:
    """Marks the rows whose period follows another. Without that, each borrower would look new."""
    number = rows["period_number"]
    has_earlier = (number - 1).isin(number)
    if not has_earlier.any():
        raise InputError(
            "The model was trained with --history, and no period of the file has the one before "
            "it. Add the rows of that period. Their outcomes may be blank."
        )
    names = ", ".join(rows.loc[~has_earlier, "period"].unique())
    findings.note("history", f"The rows of {names} serve only as the history of later ones.")
    return has_earlier


def new_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Gives the rows outside the holdout, unless there are no others."""
    is_holdout = rows["seen"] == Seen.HOLDOUT
    return rows[~is_holdout] if is_holdout.any() and not is_holdout.all() else rows


def forget_open_outcomes(book: Book, findings: Findings) -> None:
    """Forgets the outcomes of open periods, and of those where many good outcomes are blank."""
    rows = book.rows
    if "target" not in book.roles:
        return
    number = rows["period_number"]
    blank = _blank_shares(rows)
    usual = blank.min() if len(blank) > 1 else 0
    is_open = ~rows["is_closed"] | number.map(blank > 0.5)
    if book.data.outcomes_until is None:
        is_open |= number.map(blank > usual + OPEN_SHARE)
    if is_open.any():
        periods = rows[is_open].sort_values("period_number")["period"].unique()
        findings.note(
            "open",
            f"Only stability is tested where outcomes are open: {listing(periods, 24)}. If those "
            "that are blank will stay so, name the last complete period with --outcomes-until.",
        )
    message = (
        "The outcome of {} is not known. They count only in the tests of stability. If they were "
        "refused, the ranking is compared with the accepted part of the reference."
    )
    _note_rows(~rows["is_known"] & ~is_open, "label", message, findings)
    known = rows["is_known"] & ~is_open
    rows = rows.assign(is_flagged=rows["y"] == 1)  # or the migration would show these as exits
    book.rows = rows.assign(y=rows["y"].where(known, -1), is_known=known, is_closed=~is_open)


def _blank_shares(rows: pd.DataFrame) -> pd.Series:
    """Gives per period the blank share of the safest borrowers, as the refused have no outcome."""
    edge = rows.groupby("period_number")["risk"].transform("quantile", _SAFE_SHARE)
    safest = rows[rows["risk"] <= edge]
    return 1 - safest.groupby("period_number")["is_known"].mean()
