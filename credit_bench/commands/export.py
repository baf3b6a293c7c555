"""`credit-bench export`: writes a model as one SQL query, with the rows that prove it."""

import os
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd

from credit_bench.commands.terminal import Document, say
from credit_bench.errors import InputError, RunError, describe, listing, plural
from credit_bench.files.output import check_destination, spreadsheet_safe, whole_file, write_table
from credit_bench.files.source import sha256
from credit_bench.judging.benchmark import INCUMBENT
from credit_bench.judging.outcome import outcome_class
from credit_bench.learners.families import SQL_FAMILIES
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql import Sql
from credit_bench.scoring.sql_proof import TABLE, check_parity, probe_rows
from credit_bench.scoring.sql_query import header, write_query
from credit_bench.tracking.download import download_model
from credit_bench.tracking.reader import Reader


def export_model(uri: str, out: Path, dialect: str, table: str, keep: list[str]) -> Document:
    """Writes the query and its test rows, once SQLite has given the model's answers with it."""
    check_destination(out)
    if out.suffix.lower() != ".sql":
        raise InputError(
            f"The query goes into a file that ends in .sql, and --out is '{out}'. Name another."
        )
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
    expected = parity.answers.add_prefix("expected_")
    inputs = rows.rename(columns={name: f"{name}_input" for name in expected})
    tests = inputs.join(expected, how="right")
    test_file = _test_file(out, tests)
    query = write_query(scorer, dialect, table, ids).text
    with whole_file(out) as partial:
        write_table([tests], test_file)
        opening = header(scorer, dialect, table, ids, test_file.name, sha256(test_file))
        partial.write_text(opening + query, "utf-8")
    return {
        "model": scorer.description.name,
        "dialect": dialect,
        "out": str(out),
        "test_file": str(test_file),
        "test_rows": len(tests),
        "largest_difference": parity.largest_difference,
        "warnings": scorer.warnings + _warnings(dialect, ids),
    }


def _test_file(out: Path, tests: pd.DataFrame) -> Path:
    """Names the test rows' file: a free name, or that of the rows of the query that is replaced.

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
    say(f"Wrote {document['model']} as SQL for {document['dialect']} to {document['out']}.")
    say(
        f"In SQLite it gave the model's answers on {plural(document['test_rows'], 'made-up row')}, "
        f"to within {document['largest_difference']:.1g}. Those rows and their answers are "
        f"in {document['test_file']}."
    )
