"""`credit-bench export`: writes a model as one SQL query or as PMML, with rows to test it."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

import pandas as pd

from credit_bench.commands.terminal import Document, say
from credit_bench.config.kinds import KINDS
from credit_bench.errors import InputError, RunError, describe, listing, plural
from credit_bench.files.output import check_destination, spreadsheet_safe, whole_file, write_table
from credit_bench.files.source import sha256
from credit_bench.judging.benchmark import INCUMBENT
from credit_bench.judging.outcome import outcome_class
from credit_bench.learners.families import SQL_FAMILIES
from credit_bench.scoring.answers import checked_reasons
from credit_bench.scoring.pmml import PmmlScorecard
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql import Sql
from credit_bench.scoring.sql_proof import TABLE, check_parity, probe_rows
from credit_bench.scoring.sql_query import header, write_query
from credit_bench.tracking.download import download_model
from credit_bench.tracking.reader import Reader

_USUAL_REASONS = 4  # as many as a notice of refusal commonly gives


def export_model(
    uri: str,
    out: Path,
    dialect: str | None,
    table: str | None,
    keep: list[str],
    reasons: int | None,
) -> Document:
    """Writes a model in the format that the file's name ends in. A flag not given is None."""
    check_destination(out)
    suffix = out.suffix.lower()
    if suffix == ".sql":
        if reasons is not None:
            raise InputError(
                "--reasons is only for PMML, since a query gives no reasons. Leave it out, or "
                "name a file that ends in .pmml."
            )
        dialect = "postgres" if dialect is None else dialect
        return _export_sql(uri, out, dialect, TABLE if table is None else table, keep)
    if suffix != ".pmml":
        raise InputError(
            f"The model goes into a file that ends in .sql or .pmml, and --out is '{out}'. Name "
            "another."
        )
    for flag, value in {"--dialect": dialect, "--table": table, "--keep": keep or None}.items():
        if value is not None:
            raise InputError(
                f"{flag} is only for SQL, and '{out}' is PMML. Leave it out, or name a file that "
                "ends in .sql."
            )
    return _export_pmml(uri, out, _USUAL_REASONS if reasons is None else checked_reasons(reasons))


def _export_pmml(uri: str, out: Path, reasons: int) -> Document:
    """Writes a scorecard and its test rows. No engine runs them here, since that needs Java."""
    stored = download_model(uri)
    scorer = Scorer(stored)
    _refuse_what_pmml_cannot_do(scorer, stored.run_id)
    scorecard = PmmlScorecard(scorer, reasons)
    rows = probe_rows(scorer, scorecard.edges)
    tests = _with_answers(rows, scorecard.expected(rows))
    test_file = _write_with_tests(out, tests, scorecard.text)
    return {
        "model": scorer.description.name,
        "format": "pmml",
        "out": str(out),
        "test_file": str(test_file),
        "test_rows": len(tests),
        "warnings": scorecard.warnings,
    }


def _export_sql(uri: str, out: Path, dialect: str, table: str, keep: list[str]) -> Document:
    """Writes the query and its test rows, once SQLite has given the model's answers with it."""
    if not all(table.split(".")):
        raise InputError(
            f"'{table}' is not a valid name for a table. Give one such as borrowers or "
            "risk.borrowers."
        )
    dialect = Sql(dialect).dialect
    stored = download_model(uri)
    scorer = Scorer(stored)
    _refuse_what_sql_cannot_do(scorer, stored.run_id)
    ids = list(dict.fromkeys(scorer.schema.ids + keep))
    try:
        tried = write_query(scorer, "sqlite", TABLE, ids)
    except (KeyError, ValueError) as error:  # such as a booster whose trees have another form
        raise InputError(
            f"'{scorer.description.name}' has a setting that cannot be written as SQL "
            f"({describe(error)}). Export another model."
        ) from None
    rows = probe_rows(scorer, tried.edges)
    for name in reversed([name for name in ids if name not in rows]):
        rows.insert(0, name, range(1, len(rows) + 1))
    parity = check_parity(scorer, tried.text, rows)
    tests = _with_answers(rows, parity.answers)
    query = write_query(scorer, dialect, table, ids).text
    opening = partial(header, scorer, dialect, table, ids)
    test_file = _write_with_tests(out, tests, lambda name, digest: opening(name, digest) + query)
    return {
        "model": scorer.description.name,
        "format": "sql",
        "dialect": dialect,
        "out": str(out),
        "test_file": str(test_file),
        "test_rows": len(tests),
        "largest_difference": parity.largest_difference,
        "warnings": scorer.warnings + _warnings(dialect, ids),
    }


def _with_answers(rows: pd.DataFrame, answers: pd.DataFrame) -> pd.DataFrame:
    expected = answers.add_prefix("expected_")
    inputs = rows.rename(columns={name: f"{name}_input" for name in expected})
    return inputs.join(expected, how="right")


def _write_with_tests(out: Path, tests: pd.DataFrame, text_of: Callable[[str, str], str]) -> Path:
    """Writes the test rows, and the model's text, which holds their file's name and SHA-256."""
    test_file = _test_file(out, tests)
    with whole_file(out) as unfinished:
        write_table([tests], test_file)
        unfinished.write_text(text_of(test_file.name, sha256(test_file)), "utf-8")
    return test_file


def _test_file(out: Path, tests: pd.DataFrame) -> Path:
    """Names the test rows' file: a free name, or that of the rows of the model that is replaced.

    They are CSV, unless making their text safe for a spreadsheet would change a level or a name.
    """
    suffix = ".csv" if spreadsheet_safe(tests).equals(tests) else ".parquet"
    earlier = out.read_text("utf-8", "replace") if out.is_file() else ""
    path = out.with_name(f"{out.stem}_test{suffix}")
    numbers = count(2)
    while os.path.lexists(path) and not (path.is_file() and sha256(path) in earlier):
        path = out.with_name(f"{out.stem}_test_{next(numbers)}{suffix}")
    return path


def _warnings(dialect: str, ids: list[str]) -> list[str]:
    warnings = []
    if not Sql(dialect).engine.is_tested:
        warnings.append(
            f"The dialect {dialect} is untested. Run the test rows through the query before you "
            "use it."
        )
    if not ids:
        warnings.append(
            "The model knows no id column, so the answers cannot be matched to borrowers. Name "
            "one with --keep."
        )
    return warnings


def _refuse_what_pmml_cannot_do(scorer: Scorer, run_id: str | None) -> None:
    name = scorer.description.name
    outcome = outcome_class(scorer.policy.kind)
    advice = ""
    if scorer.policy.kind != KINDS["default"].key:
        cause = (
            f"PMML is written only for a scorecard, and '{name}' predicts {outcome.plural_name}."
        )
    elif scorer.schema.history:
        cause = f"'{name}' was trained with --history, and a PMML engine sees no earlier rows."
    elif scorer.scorecard is None:
        cause = f"PMML is written only for a scorecard of whole points, and '{name}' is not one."
        with suppress(InputError, RunError):  # the model may have come without its store
            advice = _scorecard_beside(run_id) if run_id else ""
    else:
        return
    ways = "Score a file with `credit-bench score`, or serve the model with `mlflow models serve`."
    if outcome.has_sql and not scorer.schema.history and not _without_sql(scorer):
        ways += " It can also be exported as SQL, to a file that ends in .sql."
    raise InputError(f"{cause} {ways} {advice}".strip())


def _scorecard_beside(run_id: str) -> str:
    """Names the best scorecard of a model's benchmark."""
    reader = Reader()
    benchmark = reader.benchmark(run_id)
    reader.load_results(benchmark)
    for line in benchmark.ranked:
        if line.model != INCUMBENT and benchmark.results[line.model].details.scorecard:
            return (
                f"Its benchmark has the scorecard '{line.model}', which you can export with "
                f"--model runs:/{line.run_id}/model."
            )
    return "To get a scorecard, run the benchmark again with scorecard among the models."


def _refuse_what_sql_cannot_do(scorer: Scorer, run_id: str | None) -> None:
    name = scorer.description.name
    outcome = outcome_class(scorer.policy.kind)
    if not outcome.has_sql:
        raise InputError(
            f"`credit-bench export` does not take what predicts {outcome.plural_name}. Use "
            "`credit-bench score`, or serve the model."
        )
    if scorer.schema.history:
        raise InputError(
            f"'{name}' was trained with --history, which cannot be exported, so no model of its "
            "benchmark can. Run it again without that."
        )
    others = _without_sql(scorer)
    if not others:
        return
    cause = f"'{name}' cannot be exported"
    advice = ""
    if others != [name]:
        cause += f", because it blends {listing(others)}"
        advice = " Or run it again with blend_exportable among the models."
    if any(not each.learner.is_plain for _, members in scorer.parts for each in members):
        cause += ". A booster's params give it a link or a kind of tree that SQL cannot follow"
    best = "Run one of those."
    with suppress(InputError, RunError):  # the model may have come without its store
        best = _best_exportable(name, run_id) if run_id else best
    raise InputError(f"{cause}. SQL can hold {SQL_FAMILIES} and their blends. {best}{advice}")


def _best_exportable(refused: str, run_id: str) -> str:
    """Says which is the best model of the benchmark that SQL can hold, and how far it trails."""
    reader = Reader()
    benchmark = reader.benchmark(run_id)
    for best in benchmark.ranked:
        if best.model == INCUMBENT:
            continue
        if not _without_sql(Scorer(reader.model_of(benchmark, best.model))):
            break
    else:
        return "Its benchmark has none of those. Add one to --models."
    metric = benchmark.outcome.ranked_by
    key = f"cv_{benchmark.outcome.metric}"
    ours, theirs = best.figures[key], benchmark.line_of(refused).figures[key]
    gap = None if ours is None or theirs is None else ours - theirs
    return (
        f"The best of those in its benchmark is {best.model}, with a cross-validated "
        f"{metric.label} of {metric.show(ours)} against {metric.show(theirs)}, a gap of "
        f"{metric.show(gap)}. Export it with --model runs:/{best.run_id}/model."
    )


def _without_sql(scorer: Scorer) -> list[str]:
    """Names the parts of a model that SQL cannot hold."""
    return [
        part.name for part, members in scorer.parts if not all(each.sql_form for each in members)
    ]


def show_export(document: Document) -> None:
    if document["format"] == "pmml":
        say(f"Wrote {document['model']} as PMML 4.4 to {document['out']}.")
        say(
            f"No PMML engine has run this file. {document['test_file']} has "
            f"{plural(document['test_rows'], 'made-up row')} with the model's own answers. Run "
            "them through your engine before you use the file."
        )
        return
    say(f"Wrote {document['model']} as SQL for {document['dialect']} to {document['out']}.")
    say(
        f"In SQLite it gave the model's answers on {plural(document['test_rows'], 'made-up row')}, "
        f"to within {document['largest_difference']:.1g}. Those rows and their answers are "
        f"in {document['test_file']}."
    )
